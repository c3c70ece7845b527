#include "collect/collector.h"

#include "base/critical.h"
#include "base/os.h"
#include "base/pagemap.h"
#include "base/process.h"
#include "base/stats.h"
#include "base/thread.h"
#include "cards/cards.h"
#include "collect/allocator.h"
#include "collect/guards.h"
#include "collect/hooks.h"
#include "collect/nursery.h"
#include "collect/pacer.h"
#include "collect/probation.h"
#include "collect/schedule.h"
#include "collect/snapshot.h"
#include "collect/tracker.h"
#include "heap/heap.h"

#include <errno.h>

/* The first turn only reads the limits, which may be lower than the first trigger. */
static const size_t FIRST_TURN_BYTES = 4 * MIB;
static const uint64_t FIRST_TURN_NS = 2 * SECOND;

/* How long a thread that is over the limit waits for its turn before it allocates all the same.
 * Many threads that each do so outrun the one that marks, so the wait doubles with every 128th of
 * the limit by which the heap is over it. */
static const uint64_t TURN_PATIENCE = 4 * MILLISECOND;
enum { OVERSHOOT_STEPS = 128, MAX_PATIENCE_DOUBLINGS = 7 };

Polling polling = {SIZE_MAX, UINT64_MAX, SIZE_MAX};

static Lock lock;
static _Thread_local unsigned held; /* how many times, by this thread */
static char *stack;
static unsigned disables;
static bool finished;

void collector_start(void) {
    process_claim();
    polling.time = clock_coarse() + FIRST_TURN_NS;
    polling.used = min_size(FIRST_TURN_BYTES, options.max_heap ? options.max_heap / 2 : SIZE_MAX);
}

static void adopt_copy(void) {
    process_claim();
    allocator_after_fork();
    pagemap_close();
    world_after_fork();
    cards_after_fork();
    major_after_fork();
    nursery_after_fork();
    tracker_forget();
}

/* Waits with signals as they were, since the holder may be waiting for this thread to answer one.
 * On success they are blocked. */
static bool acquire(Deadline deadline, SignalSet *mask) {
    for (;;) {
        *mask = signals_set_mask(ALL_SIGNALS);
        if (process_is_new_copy()) { /* made without libc's fork, and still with one thread */
            lock.state = held != 0 ? LOCK_HELD : LOCK_FREE;
            adopt_copy();
        }
        if (held != 0 || lock_try(&lock)) break;
        signals_set_mask(*mask);
        if (clock_passed(deadline)) return false;
        lock_wait(&lock, deadline);
    }
    held++;
    return true;
}

static void release(SignalSet mask) {
    if (--held == 0) lock_release(&lock);
    signals_set_mask(mask);
}

CollectorHold collector_hold(void) {
    CollectorHold hold;
    acquire(NO_DEADLINE, &hold.mask);
    return hold;
}

void collector_release(CollectorHold hold) { release(hold.mask); }

static bool can_run(void) {
    if (!process_owns_memory()) return false;
    if (stack == NULL) stack = os_map_own(RAW_STACK_BYTES);
    if (collector_marker == NULL) collector_marker = marker_new();
    return stack != NULL && collector_marker != NULL;
}

static bool may_collect(void) { return disables == 0 && !finished; }

static void publish_next_turn(void) {
    NextTurn next = {SIZE_MAX, UINT64_MAX, SIZE_MAX};
    if (may_collect()) next = schedule_next_turn();
    polling.limit = next.limit;
    polling.time = next.time;
    polling.used = next.used;
    /* A marker thread may have asked just before that. */
    if (may_collect() && major_phase() == MAJOR_READY) collector_request_poll();
}

/* On its own stack the collector leaves no stale pointer on the program's, nor overflows it. */
static bool run_until(Deadline patience, void (*body)(void *), void *argument) {
    SignalSet mask;
    if (held != 0 || critical.depth != 0 || !acquire(patience, &mask)) return false;
    int saved_errno = errno;
    uint64_t pauses = stats.pauses;
    bool runs = can_run();
    if (runs) {
        unsigned rights = protection_keys_open();
        call_on_stack(body, argument, stack + RAW_STACK_BYTES, &collector_stack_pointer);
        protection_keys_restore(rights);
        publish_next_turn();
    }
    bool paused = stats.pauses != pauses;
    release(mask);
    if (paused && collector_hooks.after_collection != NULL) collector_hooks.after_collection();
    errno = saved_errno;
    return runs;
}

bool collector_run(void (*body)(void *), void *argument) {
    return allocator_init() && run_until(NO_DEADLINE, body, argument);
}

bool collector_try_run(void (*body)(void *), void *argument) {
    return heap.bytes != 0 && run_until(0, body, argument);
}

static void take_turn(void *unused) {
    (void)unused;
    bool due = heap.used >= polling.used || clock_coarse() >= polling.time;
    if (due && may_collect()) schedule_turn();
}

static uint64_t turn_patience(size_t limit) {
    size_t steps = excess(heap.used, limit) / max_size(limit / OVERSHOOT_STEPS, 1);
    return TURN_PATIENCE << min_size(steps, MAX_PATIENCE_DOUBLINGS);
}

void collector_take_turn(void) {
    size_t limit = polling.limit;
    bool over_limit = heap.used >= limit;
    if (lock.state != LOCK_FREE && !over_limit && !process_is_new_copy()) return;
    run_until(over_limit ? clock_now() + turn_patience(limit) : 0, take_turn, NULL);
}

typedef struct Order {
    bool (*collect)(const char *cause);
    const char *cause;
    bool done;
} Order;

static void carry_out(void *argument) {
    Order *order = argument;
    order->done = may_collect() && order->collect(order->cause);
}

static bool place_order(bool (*collect)(const char *cause), const char *cause) {
    Order order = {collect, cause, false};
    return collector_run(carry_out, &order) && order.done;
}

bool collector_collect(const char *cause) { return place_order(schedule_full_major, cause); }
bool collector_collect_minor(const char *cause) { return place_order(schedule_full_minor, cause); }

/* Probation takes a second major to agree with the first. */
static bool relieve(const char *cause) {
    size_t before = heap.used;
    schedule_trim();
    if (schedule_full_major(cause) && stats.condemned_bytes != 0) {
        probation_note_memory_short();
        schedule_full_major(cause);
    }
    return heap.used < before;
}

bool collector_relieve(void) { return place_order(relieve, "memory"); }

static bool stress(const char *cause) {
    (void)cause;
    schedule_stress();
    return true;
}

void collector_stress(void) { place_order(stress, NULL); }

static void trim(void *released) { *(bool *)released = schedule_trim(); }

bool collector_trim(void) {
    bool released = false;
    collector_run(trim, &released);
    return released;
}

static void settle_snapshot(void *unused) {
    (void)unused;
    if (major_phase() != MAJOR_SNAPSHOT) return;
    if (may_collect()) schedule_finish_major();
    else major_abandon();
}

void collector_settle_snapshot(void) { collector_run(settle_snapshot, NULL); }

static void disable(void *unused) {
    (void)unused;
    collection_sweep(NO_DEADLINE);
    disables++; /* a mark may go on, but no pause can end it */
}

void collector_disable(void) { collector_run(disable, NULL); }

static void enable(void *was_disabled) {
    *(bool *)was_disabled = disables != 0;
    disables -= disables != 0;
    /* The next turn is counted from here, so frequent calls would put it off for ever. */
    if (may_collect() && major_phase() != MAJOR_IDLE) schedule_turn();
}

bool collector_enable(void) {
    bool was_disabled = false;
    collector_run(enable, &was_disabled);
    return was_disabled;
}

typedef struct Call {
    void (*change)(void *);
    void *argument;
} Call;

static void reconfigure(void *argument) {
    Call *call = argument;
    collection_sweep(NO_DEADLINE);
    major_abandon();
    major_dismiss_helpers();
    call->change(call->argument);
    tracker_forget();
    pacer_configure();
    allocator_update_paths();
}

bool collector_reconfigure(void (*change)(void *), void *argument) {
    return collector_run(reconfigure, &(Call){.change = change, .argument = argument});
}

const char *collector_inspect(void (*inspect)(const StoppedWorld *, void *), void *argument) {
    StoppedWorld world;
    collection_sweep(NO_DEADLINE);
    const char *failure = world_stop(&world, collector_stack_pointer).reason;
    if (failure != NULL) return failure;
    guards_refresh(&world);
    inspect(&world, argument);
    world_resume(&world);
    return NULL;
}

void collector_suspend(void) {
    if (!process_is_new_copy() && !process_owns_memory()) return;
    /* A program that comes here often would never let a snapshot end. */
    static atomic_bool cost_a_snapshot;
    if (cost_a_snapshot && snapshot_is_out()) collector_settle_snapshot();
    CollectorHold hold = collector_hold();
    if (snapshot_is_out()) cost_a_snapshot = true;
    major_dismiss_helpers();
    if (collector_hooks.dismiss != NULL) collector_hooks.dismiss();
    signals_set_mask(hold.mask);
}

void collector_resume(void) {
    if (held != 0 && (process_is_new_copy() || process_owns_memory()))
        release(signals_set_mask(ALL_SIGNALS));
}

/* A handler that forks from inside malloc would wait for its own thread. */
static _Thread_local bool fork_took_locks;

void collector_before_fork(void) {
    fork_took_locks = critical.depth == 0;
    if (!fork_took_locks) return;
    signals_set_mask(collector_hold().mask);
    heap_lock_for_fork();
}

void collector_after_fork(bool in_child) {
    if (!fork_took_locks) return;
    heap_unlock_after_fork(in_child);
    SignalSet mask = signals_set_mask(ALL_SIGNALS);
    if (in_child && heap.bytes != 0) adopt_copy();
    else if (in_child) process_claim();
    release(mask);
}

void collector_refresh_stats(void) {
    stats.allocated_bytes = heap.claimed;
    stats.heap_bytes = heap.used;
    stats.reclaiming = options.mode == MODE_COLLECT && stats.stop_reason == NULL;
}

/* Another thread may be stuck holding the lock, and the process must end all the same. */
static const uint64_t EXIT_PATIENCE = 2 * SECOND;

void collector_finish(void) {
    SignalSet mask;
    if (critical.depth == 0 && process_owns_memory() &&
        acquire(clock_now() + EXIT_PATIENCE, &mask)) {
        finished = true;
        if (options.stats[0] != '\0' || options.log[0] != '\0') collection_sweep(NO_DEADLINE);
        major_dismiss_helpers();
        if (options.stats[0] != '\0') tracker_describe();
        release(mask);
    }
    collector_refresh_stats();
}
