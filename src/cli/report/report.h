/* A leak report: the findings with suppressions applied, grouped by stack and sorted. */
#ifndef CGC_CLI_REPORT_REPORT_H
#define CGC_CLI_REPORT_REPORT_H

#include "base/options.h"
#include "cli/report/suppressions.h"
#include "cli/report/symbols.h"

#define REPORT_SCHEMA "cgc-leak-report"
enum { REPORT_SCHEMA_VERSION = 1 };

/* In the order of the report. */
typedef enum Kind { KIND_DIRECT, KIND_INDIRECT, KIND_RECLAIMED, KIND_REACHABLE, KIND_COUNT } Kind;

typedef struct Group {
    Kind kind;
    Tally tally;
    const Stack *stack;
} Group;

/* The parts add up to the total. */
typedef struct Residence {
    uint64_t total, leaked, reachable, slack, other;
} Residence;

typedef struct Report {
    const Findings *findings;
    Symbols *symbols;
    Stack *stacks; /* one for each site, resolved when it is needed */
    Group *groups; /* by kind, then largest first */
    size_t group_count;
    size_t leak_count; /* of the groups before the reachable ones */
    Tally totals[KIND_COUNT], leaked, suppressed;
    bool reachable_complete; /* whether every reachable site has its group */
    Residence resident;
} Report;

/* Reachable sites are resolved only `with_reachable`. */
void report_build(Report *report, const Findings *findings, const Suppressions *suppressions,
                  pid_t pid, bool with_reachable);
void report_free(Report *report);

void report_write_text(const Report *report, FILE *out);
void report_write_json(const Report *report, FILE *out);
void report_write_folded(const Report *report, FILE *out);

/* One numbered line of a stack, in LeakSanitizer's layout. */
void frame_write_text(const Frame *frame, size_t number, FILE *out);

#endif
