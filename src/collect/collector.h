/* The way into the collector. It has no thread that drives it: allocating threads give it turns,
 * one at a time, under its lock, on its own stack and with signals blocked. None of this may be
 * called in a critical section. */
#ifndef CGC_COLLECT_COLLECTOR_H
#define CGC_COLLECT_COLLECTOR_H

#include "base/clock.h"
#include "base/signals.h"
#include "heap/layout.h"
#include "world/world.h"

typedef struct Polling {
    atomic_size_t used;
    _Atomic uint64_t time;
    atomic_size_t limit;
} Polling;

extern HIDDEN Polling polling;

void collector_start(void);

void collector_take_turn(void);

/* For the slow paths of malloc and free. */
static inline void collector_poll(void) {
    if (LOAD_RELAXED(&heap.used) >= LOAD_RELAXED(&polling.used) ||
        clock_coarse() >= LOAD_RELAXED(&polling.time))
        collector_take_turn();
}

/* From any thread: the next slow path is to give a turn. */
static inline void collector_request_poll(void) { polling.used = 0; }

/* Runs `body` as the collector. Returns false if it cannot: in a child that shares its parent's
 * memory, from within the collector, or with no memory for its stack. */
bool collector_run(void (*body)(void *), void *argument);

/* The same for a signal handler, which must not wait: also false if the collector is busy. */
bool collector_try_run(void (*body)(void *), void *argument);

/* These return when the collection is done; false if there was none. */
bool collector_collect(const char *cause);
bool collector_collect_minor(const char *cause);

/* After an allocation has failed. Returns whether it is worth trying again. */
bool collector_relieve(void);

void collector_stress(void);

/* Gives all free memory back to the system. Returns whether there was any. */
bool collector_trim(void);

/* While there are more disables than enables, no collection starts or ends. */
void collector_disable(void);
bool collector_enable(void); /* false if it was not disabled */

/* Waits for the verdict of a snapshot that is out. A weak reference must not be read before it. */
void collector_settle_snapshot(void);

/* Calls `change` under the lock, and then goes by `options` as they now are. */
bool collector_reconfigure(void (*change)(void *), void *argument);

/* From such a body: calls `inspect` in a pause. Gives NULL, or why the world could not be stopped.
 */
const char *collector_inspect(void (*inspect)(const StoppedWorld *, void *), void *argument);

/* Between these there is no pause, marker thread or snapshot. They nest, signals stay as they are,
 * and in a child that shares its parent's memory they do nothing. */
void collector_suspend(void);
void collector_resume(void);

/* The lock alone, for a short stretch with signals blocked. These nest too. */
typedef struct CollectorHold {
    SignalSet mask;
} CollectorHold;
CollectorHold collector_hold(void);
void collector_release(CollectorHold hold);

void collector_before_fork(void);
void collector_after_fork(bool in_child);

/* At exit: ends our threads and children, and brings the stats up to date. */
void collector_finish(void);

/* Brings the stats up to date, without waiting for anything. */
void collector_refresh_stats(void);

#endif
