/* The findings of a leak check, as the command holds them. They may come from another user's
 * process, so nothing in them is trusted. */
#ifndef CGC_CLI_REPORT_FINDINGS_H
#define CGC_CLI_REPORT_FINDINGS_H

#include "leaks/findings.h"

#include <stdio.h>

typedef struct FoundModule {
    ModuleRecord record;
    char *path;
} FoundModule;

typedef struct FoundSite {
    SiteRecord record;
    size_t depth;
    uint64_t frames[STACK_FRAMES_MAX];
} FoundSite;

typedef struct FoundBlock {
    BlockRecord record;
    size_t edges_end; /* its edges start where those of the block before it end */
} FoundBlock;

typedef struct Findings {
    ProcessRecord process;
    char *failure, *doubt, *program, *suppressions_path, *suppressions_text; /* each may be NULL */
    FoundModule *modules;
    FoundSite *sites;
    FoundBlock *blocks;
    uint64_t *edges; /* indices of blocks */
    size_t module_count, site_count, block_count, edge_count;
} Findings;

/* Returns NULL, or why there are no findings. Either way, findings_free follows. */
const char *findings_read(Findings *findings, FILE *in);
void findings_free(Findings *findings);

#endif
