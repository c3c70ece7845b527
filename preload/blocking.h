/* Tells the stop handler about a blocking call. The call itself is libc's, so it stays a
 * cancellation point, and one that is not interrupted pays for a few stores and at most one look at
 * the clock. world/interrupt.h says how a call is resumed. */
#ifndef CGC_PRELOAD_BLOCKING_H
#define CGC_PRELOAD_BLOCKING_H

#include "base/clock.h"
#include "next.h"
#include "world/interrupt.h"

#include <signal.h>
#include <sys/syscall.h>
#include <time.h>

/* Start times. Socket timeouts are counted in ticks, so the cheaper clock is enough for them. */
#define NO_START 0
#define WAIT_START(has_timeout) ((has_timeout) ? clock_now() : NO_START)
#define TRANSFER_START clock_coarse()

static ALWAYS_INLINE const BlockingCall *announce(BlockingCall *call) {
    const BlockingCall *outer = announced_call;
    call->seal = ~(uintptr_t)call;
    SIGNAL_FENCE();
    announced_call = call;
    SIGNAL_FENCE();
    return outer;
}

static ALWAYS_INLINE void withdraw(const BlockingCall *const *outer) {
    SIGNAL_FENCE();
    announced_call = *outer;
}

/* Holds to the end of the enclosing block. `first` is the first argument of the system call that
 * libc will make. */
#define ANNOUNCE_NUMBER(system_call, first, start, control)                                        \
    BlockingCall announced = {0, system_call, (long)(first), start, control};                      \
    __attribute__((cleanup(withdraw), unused)) const BlockingCall *const outer_call =              \
        announce(&announced)
#define ANNOUNCE(name, first, start) ANNOUNCE_NUMBER(SYS_##name, first, start, 0)

/* sigfillset leaves STOP_SIGNAL out, but a set filled by hand has it. */
static inline const sigset_t *without_stop_signal(const sigset_t *set, sigset_t *copy) {
    if (!set || !(set->__val[0] & SIGNAL_BIT(STOP_SIGNAL))) return set;
    *copy = (sigset_t){{set->__val[0] & ~SIGNAL_BIT(STOP_SIGNAL)}}; /* all that the kernel reads */
    return copy;
}

#endif
