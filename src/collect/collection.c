#include "collect/collection.h"

#include "base/log.h"
#include "base/stats.h"
#include "collect/doubt.h"
#include "collect/guards.h"
#include "collect/hooks.h"
#include "collect/nursery.h"
#include "collect/pacer.h"
#include "collect/probation.h"
#include "collect/startup.h"
#include "heap/chunks.h"
#include "mark/verify.h"
#include "world/roots.h"

#include <inttypes.h>

CollectorHooks collector_hooks;
Marker *collector_marker;
uintptr_t collector_stack_pointer;

static Collection being_swept;
static bool sweeping;
static atomic_bool pausing;

Collection collection_new(bool major, const char *cause) {
    return (Collection){.major = major,
                        .cause = cause,
                        .may_end_probation = major && probation_is_ripe(),
                        .used_at_start = heap.used};
}

bool pause_begin(Pause *pause, Collection *collection) {
    pause->collection = collection;
    pause->put_off = NULL;
    pause->start = clock_now();
    Doubt doubt = world_stop(&pause->world, collector_stack_pointer);
    if (doubt.reason != NULL) doubt_report(doubt);
    else guards_refresh(&pause->world);
    pausing = doubt.reason == NULL;
    return doubt.reason == NULL;
}

bool pause_is_on(void) { return pausing; }

void pause_end(Pause *pause) {
    pausing = false;
    world_resume(&pause->world);
    uint64_t length = clock_now() - pause->start;
    Collection *collection = pause->collection;
    collection->pauses++;
    collection->paused_ns += length;
    collection->longest_pause_ns = max_size(collection->longest_pause_ns, length);
    stats.pauses++;
    stats.total_pause_us += length / MICROSECOND;
    stats.max_pause_us = max_size(stats.max_pause_us, length / MICROSECOND);
}

static void visit_root(void *marker, Range range) {
    marker_scan_roots(marker, range);
    if (options.verify) verify_scan_roots(range);
}

static void mark_uncollectable(Marker *marker) {
    EACH_SPAN(span, MAP_ROOT) {
        for (size_t i = 0; i < span_groups(span); i++) {
            uint64_t blocks = span_taken(span, i) & ~span->groups[i].marks[marker->set];
            for (; blocks != 0; blocks &= blocks - 1)
                marker_mark(marker, span_block(span, i * WORD_BITS + lowest_bit(blocks)).address);
        }
    }
}

bool pause_mark_roots(const Pause *pause) {
    if (options.verify) verify_start();
    Doubt doubt =
        roots_scan(&pause->world, (RootVisitor){visit_root, collector_marker, pause->put_off});
    if (doubt.reason != NULL) {
        doubt_report(doubt);
        return false;
    }
    mark_uncollectable(collector_marker);
    if (collector_hooks.mark_roots != NULL) collector_hooks.mark_roots(collector_marker);
    return true;
}

void collection_conclude(Pause *pause, Trace *trace) {
    Collection *collection = pause->collection;
    Marker *marker = collector_marker;
    collection->marked_bytes = trace->marked_bytes;
    collection->cards_scanned = trace->cards_scanned;
    collection->used_at_verdict = heap.used;
    sweep_spare_cached(trace->set);
    if (options.verify) {
        if (!heap.born_marked) verify_trace(); /* a snapshot's was traced when it was taken */
        verify_check(trace->set, collection->major ? "major" : "minor");
    }

    marker_join(marker, trace, true);
    if (collector_hooks.before_sentence != NULL && options.mode != MODE_AUDIT)
        collector_hooks.before_sentence(marker, collection->major);
    probation_pass_sentence(collection, marker);
    if (collector_hooks.after_mark != NULL && options.mode != MODE_AUDIT) {
        collector_hooks.after_mark(marker, collection->major);
        marker_drain(marker);
    }
    marker_leave(marker);

    heap.sticky = trace->set;
    sweep_begin((SweepPlan){
        collection->sentence, collection->major, collection->major ? 100 : nursery_retire_percent(),
        options.verify ? verify_note_reclaimed : NULL, startup_hooks.note_reclaimed});
    doubt_clear();
    sweeping = true;
    /* The rest of the pause is still to be added to the record, so it moves to where it will stay.
     */
    being_swept = *collection;
    pause->collection = &being_swept;
}

bool collection_is_sweeping(void) { return sweeping; }

static void account(const Collection *done) {
    stats.major_collections += done->major;
    stats.minor_collections += !done->major;
    stats.concurrent_majors += done->major && done->concurrent;
    stats.cards_scanned += done->cards_scanned;
    stats.reclaimed_bytes += done->swept.reclaimed;
    stats.reappeared_bytes += done->swept.acquitted;
    probation_note_swept(done);
    size_t live = excess(done->used_at_verdict, done->swept.reclaimed + stats.condemned_bytes);
    stats.live_bytes = done->major ? min_size(live, done->marked_bytes) : live;
    log_line("collection kind=%s cause=%s concurrent=%d pauses=%u pause_us=%" PRIu64
             " max_pause_us=%" PRIu64 " marking_us=%" PRIu64
             " cards=%zu heap_bytes=%zu live_bytes=%" PRIu64
             " reclaimed_bytes=%zu condemned_bytes=%" PRIu64,
             done->major ? "major" : "minor", done->cause, done->concurrent, done->pauses,
             done->paused_ns / MICROSECOND, done->longest_pause_ns / MICROSECOND,
             done->marking_ns / MICROSECOND, done->cards_scanned, done->used_at_verdict,
             stats.live_bytes, done->swept.reclaimed, stats.condemned_bytes);
    stats.allocated_bytes = heap.claimed;
    stats_write_interim();
    pacer_note_collection(done);
    nursery_note_collection(done);
}

bool collection_sweep(Deadline deadline) {
    if (!sweeping) return true;
    SweepResult result;
    if (!sweep_advance(deadline, &result)) return false;
    sweeping = false;
    /* A shield has counted the condemned already. */
    being_swept.swept.reclaimed = result.reclaimed;
    being_swept.swept.retired = result.retired;
    being_swept.swept.condemned += result.condemned;
    being_swept.swept.newly_condemned += result.newly_condemned;
    being_swept.swept.acquitted += result.acquitted;
    account(&being_swept);
    return true;
}
