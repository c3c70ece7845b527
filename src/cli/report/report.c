#include "cli/report/report.h"

#include "cli/support.h"

#include <stdlib.h>

/* Enough to cover what matters in a diff, and few enough to resolve in a moment. */
enum { REACHABLE_SITES_MAX = 500 };

typedef enum Verdict { VERDICT_DIRECT, VERDICT_INDIRECT, VERDICT_SUPPRESSED } Verdict;

static const Stack *stack_of(Report *report, size_t site) {
    Stack *stack = &report->stacks[site];
    if (!stack->frames) *stack = symbols_resolve(report->symbols, &report->findings->sites[site]);
    return stack;
}

static bool is_suppressed(const Stack *stack, const Suppressions *suppressions) {
    for (size_t i = 0; i < stack->depth; i++) {
        const Frame *frame = &stack->frames[i];
        if (frame->is_allocator) continue;
        if (suppressions_match(suppressions, frame->function) ||
            suppressions_match(suppressions, frame->file) ||
            suppressions_match(suppressions, frame->module))
            return true;
    }
    return false;
}

/* Returns a flag for each site. */
static bool *find_suppressed_sites(Report *report, const Suppressions *suppressions) {
    const Findings *findings = report->findings;
    bool *flags = allocate_zeroed(findings->site_count, sizeof *flags);
    for (size_t i = 0; i < findings->block_count; i++)
        flags[findings->blocks[i].record.site] = true;
    for (size_t i = 0; i < findings->site_count; i++)
        if (flags[i] || findings->sites[i].record.reclaimed.blocks)
            flags[i] = is_suppressed(stack_of(report, i), suppressions);
    return flags;
}

static size_t edges_begin(const Findings *findings, size_t block) {
    return block ? findings->blocks[block - 1].edges_end : 0;
}

/* A suppressed block covers all that it reaches. */
static void suppress_blocks(const Findings *findings, const bool *sites, uint8_t *verdicts) {
    size_t *pending = allocate_zeroed(findings->block_count, sizeof *pending), count = 0;
    for (size_t i = 0; i < findings->block_count; i++) {
        if (!sites[findings->blocks[i].record.site]) continue;
        verdicts[i] = VERDICT_SUPPRESSED;
        pending[count++] = i;
    }
    while (count) {
        size_t block = pending[--count];
        for (size_t i = edges_begin(findings, block); i < findings->blocks[block].edges_end; i++) {
            size_t target = findings->edges[i];
            if (verdicts[target] == VERDICT_SUPPRESSED) continue;
            verdicts[target] = VERDICT_SUPPRESSED;
            pending[count++] = target;
        }
    }
    free(pending);
}

/* As in LeakSanitizer, a leak is indirect if another one points to it: so is all of a cycle. */
static void find_indirect(const Findings *findings, uint8_t *verdicts) {
    for (size_t block = 0; block < findings->block_count; block++)
        for (size_t i = edges_begin(findings, block); i < findings->blocks[block].edges_end; i++) {
            size_t target = findings->edges[i];
            if (target != block && verdicts[target] == VERDICT_DIRECT)
                verdicts[target] = VERDICT_INDIRECT;
        }
}

static void add_group(Report *report, Kind kind, size_t site, Tally tally) {
    if (tally.blocks)
        APPEND(report->groups, report->group_count, (Group){kind, tally, stack_of(report, site)});
}

static void group_leaks(Report *report, const Suppressions *suppressions) {
    const Findings *findings = report->findings;
    bool *suppressed = find_suppressed_sites(report, suppressions);
    uint8_t *verdicts = allocate_zeroed(findings->block_count, sizeof *verdicts);
    suppress_blocks(findings, suppressed, verdicts);
    find_indirect(findings, verdicts);

    Tally(*tallies)[VERDICT_SUPPRESSED + 1] =
        allocate_zeroed(findings->site_count, sizeof *tallies);
    for (size_t i = 0; i < findings->block_count; i++) {
        const BlockRecord *block = &findings->blocks[i].record;
        tally_add(&tallies[block->site][verdicts[i]], (Tally){block->size, 1});
        report->resident.leaked += block->resident_bytes;
    }
    for (size_t site = 0; site < findings->site_count; site++) {
        add_group(report, KIND_DIRECT, site, tallies[site][VERDICT_DIRECT]);
        add_group(report, KIND_INDIRECT, site, tallies[site][VERDICT_INDIRECT]);
        tally_add(&report->suppressed, tallies[site][VERDICT_SUPPRESSED]);
        Tally reclaimed = findings->sites[site].record.reclaimed;
        if (suppressed[site]) tally_add(&report->suppressed, reclaimed);
        else add_group(report, KIND_RECLAIMED, site, reclaimed);
    }
    free(tallies);
    free(verdicts);
    free(suppressed);
}

static int compare_reachable(const void *left, const void *right) {
    const FoundSite *a = *(const FoundSite *const *)left, *b = *(const FoundSite *const *)right;
    return COMPARE(b->record.reachable.bytes, a->record.reachable.bytes);
}

static void group_reachable(Report *report, size_t limit) {
    const Findings *findings = report->findings;
    const FoundSite **sites = allocate_zeroed(findings->site_count, sizeof *sites);
    size_t count = 0;
    for (size_t i = 0; i < findings->site_count; i++) {
        tally_add(&report->totals[KIND_REACHABLE], findings->sites[i].record.reachable);
        if (findings->sites[i].record.reachable.blocks) sites[count++] = &findings->sites[i];
    }
    sort(sites, count, sizeof *sites, compare_reachable);
    for (size_t i = 0; i < min_size(count, limit); i++)
        add_group(report, KIND_REACHABLE, (size_t)(sites[i] - findings->sites),
                  sites[i]->record.reachable);
    report->reachable_complete = count <= limit;
    free(sites);
}

static int compare_by_stack(const void *left, const void *right) {
    const Group *a = left, *b = right;
    return a->kind != b->kind ? COMPARE(a->kind, b->kind) : stack_compare(a->stack, b->stack);
}

static int compare_by_size(const void *left, const void *right) {
    const Group *a = left, *b = right;
    if (a->kind != b->kind || a->tally.bytes == b->tally.bytes) return compare_by_stack(a, b);
    return COMPARE(b->tally.bytes, a->tally.bytes);
}

/* A library that was loaded twice gives two sites for one stack. */
static void merge_and_sort(Report *report) {
    Group *groups = report->groups;
    sort(groups, report->group_count, sizeof *groups, compare_by_stack);
    size_t kept = 0;
    for (size_t i = 0; i < report->group_count; i++) {
        if (kept && compare_by_stack(&groups[kept - 1], &groups[i]) == 0)
            tally_add(&groups[kept - 1].tally, groups[i].tally);
        else groups[kept++] = groups[i];
    }
    report->group_count = kept;
    sort(groups, kept, sizeof *groups, compare_by_size);
}

static void add_up(Report *report) {
    for (size_t i = 0; i < report->group_count && report->groups[i].kind != KIND_REACHABLE; i++) {
        tally_add(&report->totals[report->groups[i].kind], report->groups[i].tally);
        tally_add(&report->leaked, report->groups[i].tally);
        report->leak_count++;
    }

    const ProcessRecord *process = &report->findings->process;
    Residence *resident = &report->resident;
    resident->leaked += process->garbage_resident_bytes;
    resident->reachable = process->reachable_resident_bytes;
    resident->slack = excess(process->heap_resident_bytes, resident->leaked + resident->reachable);
    uint64_t heap = resident->leaked + resident->reachable + resident->slack;
    resident->other = excess(process->resident_bytes, heap);
    resident->total = heap + resident->other;
}

void report_build(Report *report, const Findings *findings, const Suppressions *suppressions,
                  pid_t pid, bool with_reachable) {
    *report = (Report){.findings = findings,
                       .symbols = symbols_open(findings, pid),
                       .stacks = allocate_zeroed(findings->site_count, sizeof(Stack))};
    group_leaks(report, suppressions);
    group_reachable(report, with_reachable ? REACHABLE_SITES_MAX : 0);
    merge_and_sort(report);
    add_up(report);
}

void report_free(Report *report) {
    for (size_t i = 0; i < report->findings->site_count; i++) free(report->stacks[i].frames);
    free(report->stacks);
    free(report->groups);
    symbols_close(report->symbols);
}
