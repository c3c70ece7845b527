/* Turns return addresses into functions, files and lines, with libdw. */
#ifndef CGC_CLI_REPORT_SYMBOLS_H
#define CGC_CLI_REPORT_SYMBOLS_H

#include "cli/report/findings.h"

#include <sys/types.h>

/* Any of the names may be NULL. */
typedef struct Frame {
    uint64_t address, offset; /* of the call: in the process, and as the module's file counts */
    const char *module, *build_id, *function, *file;
    unsigned line;
    bool inlined;      /* into the next frame */
    bool is_allocator; /* stands for cgc's own frames */
} Frame;

typedef struct Stack {
    Frame *frames; /* innermost first */
    size_t depth;
} Stack;

typedef struct Symbols Symbols;

/* `pid` is the process as we see it: its files may have been replaced, or lie in a container. */
Symbols *symbols_open(const Findings *findings, pid_t pid);
void symbols_close(Symbols *symbols);

/* The caller frees `frames`. The names in them last until symbols_close. */
Stack symbols_resolve(Symbols *symbols, const FoundSite *site);

/* Orders stacks by their code, wherever it was loaded. */
int stack_compare(const Stack *a, const Stack *b);

#endif
