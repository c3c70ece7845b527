#include "collect/major.h"

#include "base/stats.h"
#include "cards/cards.h"
#include "collect/arenas.h"
#include "collect/collection.h"
#include "collect/collector.h"
#include "collect/doubt.h"
#include "collect/hooks.h"
#include "collect/minor.h"
#include "collect/nursery.h"
#include "collect/snapshot.h"
#include "collect/tracker.h"
#include "collect/upkeep.h"
#include "collect/workers.h"
#include "mark/verify.h"

enum {
    MAX_ROUNDS = 8, /* of precleaning before one try at the final pause */
    MAX_TRIES = 16, /* the last finishes in its pause, however long that takes */
    MAX_FAILED_SNAPSHOTS = 3,
};

/* Below this a pause is over before another thread has woken to help. */
static const size_t PARALLEL_MIN_BYTES = 4 * MIB;

/* Held except in MAJOR_TRACE and while a pause marks. */
static Trace trace = {.table = CARDS_UNION, .round = CARDS_MAJOR_ROUND, .holds = 1};
static bool trace_is_open;

/* Guards the phase's changes and what follows. A pause holds it throughout. */
static Lock step_lock;
static _Atomic MajorPhase phase;
static size_t cursor;
static unsigned rounds;
static uint64_t round_start, last_round_ns;

static atomic_bool marking_in_pause, wants_open_heap;
static _Atomic uint64_t marking_ns;

static Collection collection;
static unsigned tries, helpers, failed_snapshots;
static bool stale_marks; /* the second set is not empty */

MajorPhase major_phase(void) { return phase; }
unsigned major_overruns(void) { return tries; }
void major_hold_markers(void) { trace_hold(&trace); }

void major_release_markers(void) {
    trace_release(&trace);
    if (phase != MAJOR_IDLE) workers_wake();
}

size_t major_marked_bytes(void) {
    return phase == MAJOR_SNAPSHOT ? snapshot_marked_bytes() : trace.marked_bytes;
}

static void set_trace_open(bool open) {
    if (open == trace_is_open) return;
    trace_is_open = open;
    if (open) trace_release(&trace);
    else trace_hold(&trace);
}

static void enter(MajorPhase next) {
    set_trace_open(next == MAJOR_TRACE);
    cursor = 0;
    round_start = clock_now();
    phase = next;
    if (next == MAJOR_READY) collector_request_poll();
    else if (next != MAJOR_IDLE && next != MAJOR_SNAPSHOT) workers_wake();
}

static Progress mark(Marker *marker, Deadline deadline) {
    uint64_t start = clock_now();
    Progress progress = marker_work(marker, deadline);
    marking_ns += clock_now() - start;
    return progress;
}

/* --- Between the pauses, on any thread --- */

/* A short round leaves few cards behind. One that is no shorter than the last never will. */
static void after_round(void) {
    uint64_t length = clock_now() - round_start;
    bool enough = (rounds > 0 && length < options.pause_ns / 4) || rounds == MAX_ROUNDS ||
                  (rounds > 2 && length > last_round_ns - last_round_ns / 8);
    last_round_ns = length;
    rounds++;
    cards_set_coarse(false);
    enter(enough || !cards_are_tracked() ? MAJOR_READY : MAJOR_PROTECT);
}

static bool is_drained(Marker *marker) {
    return marker_join(marker, &trace, false) && marker_work(marker, 0) == TRACE_DRAINED;
}

/* Returns false if there was nothing that this thread could do. */
static bool step(Marker *marker, Deadline deadline) {
    if (phase == MAJOR_TRACE || marking_in_pause) {
        if (!marker_join(marker, &trace, false)) return false;
        if (mark(marker, deadline) != TRACE_DRAINED) return true;
    }
    if (!lock_try(&step_lock)) return false;
    MajorPhase was = phase;
    if (was == MAJOR_PROTECT && cards_protect_heap(&cursor, deadline)) enter(MAJOR_FILTER);
    if (was == MAJOR_FILTER && trace_begin_round(&trace, &cursor, deadline)) enter(MAJOR_TRACE);
    if (was == MAJOR_TRACE && is_drained(marker)) after_round();
    if (was == MAJOR_IDLE && wants_open_heap && cards_open_heap(deadline)) {
        wants_open_heap = false;
        upkeep_note_heap_open();
    }
    bool more = phase == MAJOR_IDLE ? wants_open_heap : phase < MAJOR_READY;
    lock_release(&step_lock);
    return more;
}

static bool serve(Marker *marker, Deadline deadline) {
    if (step(marker, deadline)) return true;
    return phase != MAJOR_READY && !pause_is_on() && upkeep_step(phase == MAJOR_IDLE);
}

void major_call_for_upkeep(void) { workers_start(serve); }

/* --- The pauses --- */

/* With the collector's marker joined. Returns false if the budget ran out. */
static bool mark_in_pause(uint64_t budget_ns) {
    Deadline deadline = budget_ns != 0 ? clock_now() + budget_ns : NO_DEADLINE;
    Progress progress;
    marking_in_pause = true;
    for (;;) {
        set_trace_open(true);
        if (helpers != 0) workers_wake();
        collector_marker->alone = false;
        progress = mark(collector_marker, deadline);
        if (progress != TRACE_DRAINED) break;
        set_trace_open(false);
        if (!trace.overflowed) break;
        trace_begin_round(&trace, &(size_t){0}, NO_DEADLINE);
        marker_join(collector_marker, &trace, true);
    }
    marking_in_pause = false;
    return progress == TRACE_DRAINED;
}

static bool take_roots(const Pause *pause) {
    marker_join(collector_marker, &trace, true);
    if (pause_mark_roots(pause)) return true;
    marker_leave(collector_marker);
    return false;
}

static void conclude(Pause *pause) {
    collection.marking_ns += marking_ns;
    collection_conclude(pause, &trace);
    minor_forget();
    stale_marks = false;
    enter(MAJOR_IDLE);
}

/* What is left in the trace is finished after the heap has been protected. Even the first round
 * takes its cards: a marked block may have been allocated, or grown in place, since the pause. */
static void go_on_beside_program(void) {
    collection.concurrent = true;
    rounds = 0;
    /* The major rescans an opened page once, but minors would each time. */
    cards_set_coarse(tries == 0 && nursery_bytes_until_minor() == SIZE_MAX);
    enter(MAJOR_PROTECT);
}

static bool go_on_in_snapshot(void) {
    set_trace_open(false);
    if (options.verify) verify_trace();
    if (hooks_forbid_snapshot() || !snapshot_start(&trace)) return false;
    collection.concurrent = true;
    enter(MAJOR_SNAPSHOT);
    return true;
}

static void mark_from_roots(Pause *pause, MajorStyle style, Tracker tracker) {
    if (style == STYLE_CONCURRENT) marker_leave(collector_marker);
    else if (mark_in_pause(style == STYLE_TRY_PAUSE ? options.pause_ns : 0)) {
        conclude(pause);
        return;
    }
    if (tracker == TRACKER_UFFD) go_on_beside_program();
    else if (!go_on_in_snapshot()) {
        marker_join(collector_marker, &trace, true);
        while (arenas_scan_some(collector_marker)) {
        }
        mark_in_pause(0);
        conclude(pause);
    }
}

bool major_begin(const char *cause, MajorStyle style) {
    snapshot_reap(true);
    bool has_arenas = style != STYLE_IN_PAUSE && !options.verify && arenas_are_large();
    Tracker tracker = has_arenas ? tracker_prepare_for_arenas() : tracker_prepare();
    if (has_arenas && tracker == TRACKER_FORK) style = STYLE_CONCURRENT;
    if (tracker == TRACKER_NONE) style = STYLE_IN_PAUSE;
    bool wants_helpers =
        style == STYLE_CONCURRENT ? tracker == TRACKER_UFFD : heap.used >= PARALLEL_MIN_BYTES;
    helpers = wants_helpers ? workers_start(serve) : 0;

    lock_acquire(&step_lock);
    collection = collection_new(true, cause);
    tries = 0;
    marking_ns = 0;
    wants_open_heap = false;
    Pause pause;
    bool sure = pause_begin(&pause, &collection);
    if (sure) {
        if (stale_marks) sweep_clear_other_marks();
        stale_marks = true;
        trace_reset(&trace, !heap.sticky);
        arenas_forget();
        if (tracker == TRACKER_FORK && style == STYLE_CONCURRENT && !options.verify)
            pause.put_off = arenas_put_off;
        sure = take_roots(&pause);
        if (sure) mark_from_roots(&pause, style, tracker);
        pause_end(&pause);
    }
    lock_release(&step_lock);
    if (phase == MAJOR_PROTECT) helpers = workers_start(serve);
    return sure;
}

/* If the budget runs out, marking goes on beside the program and this is tried again. */
static void try_final_pause(void) {
    bool last_try = ++tries >= MAX_TRIES || !cards_are_tracked();
    helpers = workers_start(serve);
    lock_acquire(&step_lock);
    Pause pause;
    if (pause_begin(&pause, &collection)) {
        cards_harvest();
        trace_begin_round(&trace, &(size_t){0}, NO_DEADLINE);
        if (!take_roots(&pause)) enter(MAJOR_IDLE);
        else if (mark_in_pause(last_try ? 0 : options.pause_ns)) conclude(&pause);
        else {
            stats.overrun_pauses++;
            phase = MAJOR_TRACE; /* so that no marker need be waited for in the pause */
        }
        pause_end(&pause);
        if (phase == MAJOR_TRACE) go_on_beside_program();
    } else enter(MAJOR_IDLE);
    lock_release(&step_lock);
    if (phase == MAJOR_PROTECT) workers_wake();
}

static void close_snapshot(void) {
    failed_snapshots = 0;
    marking_ns += snapshot_marking_ns();
    lock_acquire(&step_lock);
    Pause pause;
    if (pause_begin(&pause, &collection)) {
        conclude(&pause);
        snapshot_end();
        pause_end(&pause);
    }
    lock_release(&step_lock);
    major_abandon(); /* if the pause failed */
}

static void advance_snapshot(bool wait, Deadline deadline) {
    SnapshotState state = snapshot_collect(&trace, wait, deadline);
    if (state == SNAPSHOT_MERGED) close_snapshot();
    if (state != SNAPSHOT_FAILED) return;
    major_abandon();
    doubt_report((Doubt){"the snapshot's process ended early", false});
    if (++failed_snapshots == MAX_FAILED_SNAPSHOTS)
        tracker_give_up_snapshots("the snapshot's process keeps being killed");
}

static bool lend_a_hand(Help help, Deadline deadline) {
    if (helpers == 0 && options.threads != 0) helpers = workers_start(serve);
    if (help == HELP_NOT) return false;
    if (help == HELP_IF_POSSIBLE && phase == MAJOR_TRACE && !trace_offers_work(&trace))
        return false;
    bool more = step(collector_marker, deadline);
    if (helpers != 0) workers_wake();
    if (more || phase == MAJOR_READY) return true;
    if (help == HELP_OR_WAIT) lock_wait(&step_lock, deadline); /* a marker thread has the step */
    return help == HELP_OR_WAIT;
}

bool major_advance(Help help, Deadline deadline) {
    if (phase == MAJOR_SNAPSHOT) advance_snapshot(help == HELP_OR_WAIT, deadline);
    else if (phase == MAJOR_READY) try_final_pause();
    else if (phase != MAJOR_IDLE) return lend_a_hand(help, deadline);
    return false;
}

void major_abandon(void) {
    if (phase == MAJOR_IDLE) return;
    lock_acquire(&step_lock);
    enter(MAJOR_IDLE);
    lock_release(&step_lock);
    snapshot_end();
}

void major_want_open_heap(void) {
    wants_open_heap = collection.concurrent || wants_open_heap || cards_are_tracked();
    if (wants_open_heap && helpers != 0) workers_wake();
}

bool major_tidy(Deadline deadline) {
    snapshot_reap(false);
    if (wants_open_heap && phase == MAJOR_IDLE && deadline != 0) step(collector_marker, deadline);
    return !wants_open_heap;
}

void major_dismiss_helpers(void) {
    if (phase == MAJOR_SNAPSHOT) major_abandon();
    snapshot_reap(true);
    workers_stop();
    helpers = 0;
}

void major_after_fork(void) {
    workers_after_fork();
    upkeep_after_fork();
    snapshot_after_fork();
    lock_reset(&step_lock);
    trace_after_fork(&trace, 1);
    trace_is_open = false;
    marking_in_pause = false;
    wants_open_heap = false;
    helpers = 0;
    phase = MAJOR_IDLE;
}
