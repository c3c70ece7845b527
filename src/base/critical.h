/* Stretches of the allocator in which a thread must not be stopped, because it holds a heap lock or
 * blocks that are on no list. A stop request that arrives inside one is honoured on the way out, so
 * a pause finds the heap consistent and all of its locks free. Never wait for the collector inside
 * one. The state belongs to the thread and to its signal handler. */
#ifndef CGC_BASE_CRITICAL_H
#define CGC_BASE_CRITICAL_H

#include "base/base.h"

typedef struct Critical {
    volatile unsigned depth;
    volatile uint64_t deferred_request; /* 0 for none */
} Critical;

extern HIDDEN _Thread_local Critical critical;

/* Sends a thread the stop signal with `request` as its value. Gives 0 or a negated error. */
long stop_request_send(int pid, int tid, uint64_t request);
enum { STOP_REQUEST_MARK = 0x636763 }; /* in si_errno, which no other sender sets */

void critical_stop_now(void);

static inline void critical_enter(void) {
    critical.depth++;
    SIGNAL_FENCE();
}

static inline void critical_leave(void) {
    SIGNAL_FENCE();
    if (--critical.depth == 0 && UNLIKELY(critical.deferred_request != 0)) critical_stop_now();
}

/* Makes the compiler hold `pointer` itself from here on, and not the parts that it is made of. */
#define MATERIALIZE(pointer) __asm__ volatile("" : "+r"(pointer) : : "memory")

#endif
