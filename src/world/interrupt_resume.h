/* Finishes a system call that the stop signal interrupted.
 *
 * This code runs in the middle of the program's own, where a system call is expected to preserve
 * every register, so it is compiled for the general registers alone and calls nothing in libc.
 * All signals are blocked, except inside interrupt_attempt. */
#ifndef CGC_WORLD_INTERRUPT_RESUME_H
#define CGC_WORLD_INTERRUPT_RESUME_H

#include "base/clock.h"
#include "world/interrupt.h"

#include <errno.h>

typedef struct Arguments {
    long at[6];
} Arguments;

/* As interrupt_entry lays it out. */
typedef struct Interrupted {
    Arguments arguments;
    int32_t result, number;
    uint64_t mask; /* the thread's signal mask outside the call */
} Interrupted;

typedef struct Attempt {
    long result;
    unsigned long events;
} Attempt;

/* Events. Once a handler of the program has run, the call is over. */
enum { ATTEMPT_STOPPED = 1, ATTEMPT_SIGNALLED = 2 };

/* Makes a system call under `mask`. If a handler of the program runs before the call has begun,
 * the result is -EINTR and the call is not made. */
Attempt interrupt_attempt(long number, const Arguments *arguments, uint64_t mask);

static inline bool attempt_was_only_stopped(Attempt attempt) {
    return attempt.result == -EINTR && attempt.events == ATTEMPT_STOPPED;
}

/* Both return what the call would have. `announced` may be null. */
long resume_wait(const Interrupted *call, const BlockingCall *announced, uint64_t stopped_ns);
long resume_transfer(const Interrupted *call, const BlockingCall *announced, uint64_t stopped_ns);

/* Calls that only wait, and calls on descriptors, which may also come back short. */
bool is_wait(long number);
bool is_transfer(long number);

/* Saturates, for timeouts that mean "for ever". */
static inline uint64_t add_ns(uint64_t a, uint64_t b) { return a + b < a ? UINT64_MAX : a + b; }

static inline uint64_t join_ns(long seconds, long nanoseconds) {
    if ((uint64_t)seconds >= UINT64_MAX / SECOND) return UINT64_MAX;
    return (uint64_t)seconds * SECOND + nanoseconds;
}

static inline struct timespec split_ns(uint64_t ns) {
    return (struct timespec){.tv_sec = ns / SECOND, .tv_nsec = ns % SECOND};
}

static inline uint64_t resume_clock_ns(clockid_t clock) {
    struct timespec time = {0};
    SYS(clock_gettime, clock, &time);
    return join_ns(time.tv_sec, time.tv_nsec);
}

#endif
