#include "collect/minor.h"

#include "base/stats.h"
#include "cards/cards.h"
#include "cards/heat.h"
#include "collect/collection.h"
#include "collect/major.h"

/* Only the collecting thread works in it, so it is always held. Unfinished work stays in it. */
static Trace trace = {.table = CARDS_MINOR, .round = CARDS_MINOR_ROUND, .holds = 1};
static Collection collection;
static bool unfinished;

static bool mark_until(Deadline deadline) {
    while (marker_work(collector_marker, deadline) == TRACE_DRAINED) {
        if (!trace.overflowed) return true;
        trace_begin_round(&trace, &(size_t){0}, NO_DEADLINE);
        marker_join(collector_marker, &trace, true);
    }
    return false;
}

static MinorOutcome mark_in_pause(Pause *pause, uint64_t budget_ns) {
    /* Open pages count as written each time, so one that overran would never get through them. */
    if (unfinished) cards_protect_heap(&(size_t){0}, NO_DEADLINE);
    else {
        cards_harvest();
        if (cards_are_tracked()) collection.faults += heat_protect_cold();
    }
    trace_begin_round(&trace, &(size_t){0}, NO_DEADLINE);
    marker_join(collector_marker, &trace, true);
    if (!pause_mark_roots(pause)) {
        marker_leave(collector_marker);
        return MINOR_DOUBTED;
    }
    uint64_t start = clock_now();
    bool finished = mark_until(budget_ns != 0 ? start + budget_ns : NO_DEADLINE);
    collection.marking_ns += clock_now() - start;
    return finished ? MINOR_DONE : MINOR_OVERRAN;
}

MinorOutcome minor_collect(const char *cause, uint64_t budget_ns) {
    if (!unfinished) {
        collection = collection_new(false, cause);
        trace.marked_bytes = 0;
        trace.cards_scanned = 0;
    }
    Pause pause;
    if (!pause_begin(&pause, &collection)) return MINOR_DOUBTED;
    MinorOutcome outcome = mark_in_pause(&pause, budget_ns);
    if (outcome == MINOR_DONE) collection_conclude(&pause, &trace);
    pause_end(&pause);
    unfinished = outcome != MINOR_DONE;
    stats.overrun_pauses += outcome == MINOR_OVERRAN;
    stats.minors_during_major += outcome == MINOR_DONE && major_phase() != MAJOR_IDLE;
    return outcome;
}

void minor_forget(void) {
    trace_reset(&trace, heap.sticky);
    unfinished = false;
}
