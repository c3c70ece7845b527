#include "collect/schedule.h"

#include "base/stats.h"
#include "base/sys.h"
#include "cards/cards.h"
#include "collect/doubt.h"
#include "collect/minor.h"
#include "collect/nursery.h"
#include "collect/pacer.h"
#include "collect/tracker.h"
#include "collect/upkeep.h"
#include "heap/caches.h"
#include "heap/pool.h"

#include <sys/resource.h>

/* What one turn may take for each step of allocation since the last. */
static const uint64_t SLICE_NS = 500 * MICROSECOND, OVER_LIMIT_SLICE_NS = 2 * MILLISECOND;
static const size_t STEP_BYTES = 256 * KIB;

/* A program that allocates seldom gives few turns, so each may take this part of the time since. */
enum { IDLE_SHARE = 32 };
static const uint64_t LONGEST_IDLE_SLICE_NS = 100 * MILLISECOND;

/* Memory that has been free for one to two of these goes back to the system. */
static const uint64_t IDLE_NS = 2 * SECOND;
static const uint64_t BUSY_TURN_NS = 8 * MILLISECOND, QUIET_TURN_NS = 500 * MILLISECOND;

/* A thread thrashes if faults take more than one part in so many of its time. */
enum { THRASH_SHARE = 4, THRASH_MIN_FAULTS = 32 };

static bool configured, purging, thrashing, tidy = true;
static uint64_t last_turn, last_turn_ns, last_aging;
static size_t claimed_at_last_turn;

bool schedule_collects(void) {
    return (options.mode == MODE_COLLECT || options.mode == MODE_AUDIT) && !doubt_has_stopped();
}

static void configure(void) {
    if (!configured) pacer_configure();
    configured = true;
}

static void give_back_idle(uint64_t now, Deadline deadline) {
    if (last_aging == 0) last_aging = now;
    if (!purging && now < last_aging + IDLE_NS) return;
    if (!purging) caches_flush_idle(pool_warm_bytes() > heap.used);
    /* With no turn for that long, what is free now has been so all the while. */
    if (!purging && now >= last_turn + IDLE_NS) pool_age();
    purging = !pool_purge(false, deadline);
    if (purging) return;
    pool_age();
    last_aging = now;
}

/* A program that writes all over a protected heap spends its time in faults, and dirties cards as
 * fast as they are cleaned. That time is better spent marking. Gives the time that it has run. */
static uint64_t time_if_thrashing(uint64_t now) {
    static _Thread_local struct {
        long faults;
        uint64_t time;
    } last;
    struct rusage usage = {0};
    if (!cards_are_tracked() || SYS(getrusage, RUSAGE_THREAD, &usage) != 0) return 0;
    uint64_t faults = (uint64_t)(usage.ru_minflt - last.faults);
    uint64_t ran = excess(now, last.time + last_turn_ns);
    last.faults = usage.ru_minflt;
    last.time = now;
    return faults >= THRASH_MIN_FAULTS && faults * cards_fault_ns() * THRASH_SHARE > ran ? ran : 0;
}

static void drive_major(uint64_t now, size_t steps, uint64_t idle_slice) {
    Help help = pacer_help_owed();
    uint64_t slice = steps * (help == HELP_OR_WAIT ? OVER_LIMIT_SLICE_NS : SLICE_NS);
    uint64_t ran = time_if_thrashing(now);
    thrashing = ran != 0;
    if (thrashing) {
        help = HELP_OR_WAIT;
        slice = max_size(slice, min_size(THRASH_SHARE * ran, options.pause_ns));
    } else if (help == HELP_NOT && idle_slice >= SLICE_NS / 2) help = HELP_IF_POSSIBLE;
    Deadline deadline = now + max_size(slice, idle_slice);
    while (major_advance(help, deadline) && !clock_passed(deadline)) {
    }
}

static void collect_turn(uint64_t now, size_t steps, uint64_t idle_slice) {
    Deadline deadline = now + max_size(steps * SLICE_NS, idle_slice);
    if (!collection_sweep(deadline)) return;
    const char *cause;
    if (major_phase() == MAJOR_IDLE && (cause = pacer_major_cause()) != NULL) {
        pacer_note_major_start();
        major_begin(cause, pacer_major_style());
    } else if (major_phase() != MAJOR_IDLE && pacer_major_is_moot()) {
        major_abandon();
        major_want_open_heap();
    } else {
        /* The major comes first, or a minor that is due at every turn would starve it. */
        if (major_phase() != MAJOR_IDLE) drive_major(now, steps, idle_slice);
        if (!collection_is_sweeping() && nursery_bytes_until_minor() == 0) nursery_collect();
    }
    collection_sweep(max_size(deadline, clock_now() + SLICE_NS));
}

void schedule_turn(void) {
    uint64_t now = clock_now();
    if (last_turn == 0) last_turn = now;
    size_t steps = max_size((heap.claimed - claimed_at_last_turn) / STEP_BYTES, 1);
    uint64_t idle_slice = min_size((now - last_turn) / IDLE_SHARE, LONGEST_IDLE_SLICE_NS);
    /* Between collections turns are far apart by design, which says nothing of the program. */
    if (major_phase() == MAJOR_IDLE && !collection_is_sweeping()) steps = 1;
    if (now - last_turn < 2 * QUIET_TURN_NS && major_phase() == MAJOR_IDLE && !purging)
        idle_slice = 0;

    if (schedule_collects()) {
        configure();
        collect_turn(now, caches_are_shared() ? min_size(steps, 4) : steps, idle_slice);
    } else {
        major_abandon();
        collection_sweep(NO_DEADLINE);
        if (configured) major_want_open_heap();
        configured = false;
    }
    Deadline deadline = clock_now() + max_size(SLICE_NS, idle_slice);
    tidy = major_tidy(deadline);
    give_back_idle(now, deadline);
    if (schedule_collects() && upkeep_plan(now, pacer_goal_bytes())) major_call_for_upkeep();
    claimed_at_last_turn = heap.claimed;
    last_turn = clock_now();
    last_turn_ns = last_turn - now;
}

NextTurn schedule_next_turn(void) {
    bool marking = major_phase() != MAJOR_IDLE;
    bool busy = marking || collection_is_sweeping() || purging || !tidy;
    NextTurn next = {SIZE_MAX, clock_coarse() + (busy ? BUSY_TURN_NS : QUIET_TURN_NS), SIZE_MAX};
    if (!schedule_collects()) return next;
    size_t bytes = marking ? pacer_step_bytes() : pacer_bytes_until_major();
    if (marking && thrashing) bytes = STEP_BYTES / 16;
    bytes = min_size(min_size(bytes, nursery_bytes_until_minor()), upkeep_bytes_until_plan());
    if (collection_is_sweeping()) bytes = STEP_BYTES / 4;
    else if (!tidy) bytes = min_size(bytes, STEP_BYTES);
    next.used = major_phase() == MAJOR_READY ? 0 : heap.used + bytes;
    next.limit = max_size(pacer_limit_bytes(), doubt_retry_bytes());
    return next;
}

void schedule_finish_major(void) {
    collection_sweep(NO_DEADLINE);
    while (major_phase() != MAJOR_IDLE && schedule_collects())
        major_advance(HELP_OR_WAIT, NO_DEADLINE);
    major_abandon();
    collection_sweep(NO_DEADLINE);
}

/* A mark that is under way may have marked what has died since, so it does not count. */
bool schedule_full_major(const char *cause) {
    if (!schedule_collects()) return false;
    configure();
    major_abandon();
    collection_sweep(NO_DEADLINE);
    uint64_t before = stats.major_collections;
    pacer_note_major_start();
    major_begin(cause, caches_are_shared() ? pacer_major_style() : STYLE_IN_PAUSE);
    schedule_finish_major();
    return stats.major_collections != before;
}

bool schedule_full_minor(const char *cause) {
    if (!schedule_collects()) return false;
    configure();
    if (major_phase() == MAJOR_SNAPSHOT) schedule_finish_major();
    collection_sweep(NO_DEADLINE);
    if (major_phase() == MAJOR_IDLE) tracker_prepare();
    return minor_collect(cause, 0) == MINOR_DONE && collection_sweep(NO_DEADLINE);
}

/* A minor, the start of a major, a minor during it, and its end. With no cards, only majors. */
void schedule_stress(void) {
    static unsigned count;
    if (!schedule_collects() || !doubt_allows_attempt()) return;
    configure();
    collection_sweep(NO_DEADLINE);
    if (major_phase() == MAJOR_IDLE) tracker_prepare();
    bool has_cards = stats.tracker == TRACKER_UFFD;
    if (has_cards && count++ % 2 == 0) {
        if (major_phase() < MAJOR_READY) major_advance(HELP_IF_POSSIBLE, clock_now() + SLICE_NS);
        schedule_full_minor("stress");
        return;
    }
    bool was_marking = major_phase() != MAJOR_IDLE;
    schedule_finish_major();
    if (was_marking && has_cards) return;
    pacer_note_major_start();
    major_begin("stress", STYLE_CONCURRENT);
    collection_sweep(NO_DEADLINE);
}

bool schedule_trim(void) {
    collection_sweep(NO_DEADLINE);
    caches_flush_idle(true);
    pool_age();
    size_t warm = pool_warm_bytes();
    pool_purge(true, NO_DEADLINE);
    return pool_warm_bytes() < warm;
}
