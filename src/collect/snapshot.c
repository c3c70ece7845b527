#include "collect/snapshot.h"

#include "base/os.h"
#include "base/process.h"
#include "base/sys.h"
#include "collect/allocator.h"
#include "collect/arenas.h"
#include "collect/collection.h"
#include "heap/chunks.h"

#include <linux/futex.h>

/* Shared with the child. For each span: the index of its record, then a word for each group. */
typedef struct Verdict {
    atomic_uint ready;
    atomic_bool lacks_arenas;
    atomic_size_t marked_bytes;
    uint64_t marking_ns;
    size_t length;
    uint64_t words[];
} Verdict;

/* How often the child looks whether its parent is alive, and a waiting parent whether it is. */
static const uint64_t WATCH_NS = 5 * MILLISECOND;

static atomic_bool out;
static int child;
static size_t merged;

static Verdict *verdict(void) { return extent_base(EXTENT_SNAPSHOT); }

static void mark_in_child(Trace *trace) {
    trace_after_fork(trace, 1);
    for (;;) {
        marker_join(collector_marker, trace, true);
        bool more_roots = arenas_scan_some(collector_marker);
        Progress progress = marker_work(collector_marker, clock_now() + WATCH_NS);
        verdict()->marked_bytes = trace->marked_bytes;
        process_exit_if_orphaned();
        if (progress != TRACE_DRAINED || more_roots) continue;
        if (!trace->overflowed) return;
        trace_begin_round(trace, &(size_t){0}, NO_DEADLINE);
    }
}

/* What is free or cached now may be allocated by the time that the parent sweeps. */
static _Noreturn void run_child(Trace *trace) {
    uint64_t start = clock_now();
    verdict()->lacks_arenas = !arenas_are_in_snapshot();
    if (verdict()->lacks_arenas) SYS(exit_group, 0);
    mark_in_child(trace);
    sweep_spare_cached(trace->set);
    uint64_t *word = verdict()->words;
    EACH_SPAN(span, MAP_FIRST) {
        *word++ = (uint64_t)(span - heap.records);
        for (size_t i = 0; i < span_groups(span); i++)
            *word++ = span->groups[i].marks[trace->set] | span->groups[i].free;
    }
    verdict()->length = (size_t)(word - verdict()->words);
    verdict()->marking_ns = clock_now() - start;
    verdict()->ready = true;
    SYS(futex, &verdict()->ready, FUTEX_WAKE, 1);
    for (;;) SYS(exit_group, 0);
}

static void set_out(bool now_out) {
    out = heap.born_marked = now_out;
    allocator_update_paths();
}

bool snapshot_start(Trace *trace) {
    /* A record has four words for each that is handed back. */
    size_t bytes = sizeof(Verdict) + extent_mapped(EXTENT_SPANS) / 4;
    if (child != 0 || !extent_map_shared(EXTENT_SNAPSHOT, bytes)) return false;
    long pid = process_clone_hidden();
    if (pid == 0) run_child(trace);
    if (pid < 0) {
        extent_unmap_shared(EXTENT_SNAPSHOT);
        return false;
    }
    child = (int)pid;
    merged = 0;
    set_out(true);
    return true;
}

/* A record that has gone to a new span since has all of these marks already. */
static bool merge(unsigned set, Deadline deadline) {
    const uint64_t *words = verdict()->words;
    for (size_t spans = 1; merged < verdict()->length; spans++) {
        Span *span = heap.records + words[merged++];
        for (size_t i = 0; i < span_groups(span); i++)
            span->groups[i].marks[set] |= words[merged++];
        if (spans % 64 == 0 && clock_passed(deadline)) return false;
    }
    return true;
}

SnapshotState snapshot_collect(Trace *trace, bool wait, Deadline deadline) {
    while (!verdict()->ready) {
        snapshot_reap(false);
        if (verdict()->lacks_arenas) arenas_never_put_off();
        if (child == 0 && !verdict()->ready) return SNAPSHOT_FAILED;
        uint64_t now = clock_now();
        if (!wait || now >= deadline) return SNAPSHOT_MARKING;
        struct timespec limit = {0, (long)min_size(deadline - now, WATCH_NS)};
        SYS(futex, &verdict()->ready, FUTEX_WAIT, 0, &limit);
    }
    if (!merge(trace->set, deadline)) return SNAPSHOT_MARKING;
    trace_reset(trace, trace->set);
    trace->marked_bytes = verdict()->marked_bytes;
    return SNAPSHOT_MERGED;
}

size_t snapshot_marked_bytes(void) { return verdict()->marked_bytes; }
uint64_t snapshot_marking_ns(void) { return verdict()->marking_ns; }
bool snapshot_is_out(void) { return out; }

void snapshot_reap(bool block) {
    if (child != 0 && process_reap_hidden(child, block, &(int){0})) child = 0;
}

void snapshot_end(void) {
    if (!out) return;
    snapshot_reap(false); /* if it is still ours after this, its id is not another's */
    if (child != 0 && !verdict()->ready) SYS(kill, child, SIGKILL);
    extent_unmap_shared(EXTENT_SNAPSHOT);
    set_out(false);
}

void snapshot_after_fork(void) {
    child = 0;
    snapshot_end();
}
