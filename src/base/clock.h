/* Monotonic time in nanoseconds. */
#ifndef CGC_BASE_CLOCK_H
#define CGC_BASE_CLOCK_H

#include "base/base.h"

#include <time.h>

#define MICROSECOND ((uint64_t)1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

typedef uint64_t Deadline;
#define NO_DEADLINE UINT64_MAX

static inline uint64_t clock_read(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static inline uint64_t clock_now(void) { return clock_read(CLOCK_MONOTONIC); }

/* Up to a scheduler tick behind clock_now, and several times cheaper. */
static inline uint64_t clock_coarse(void) { return clock_read(CLOCK_MONOTONIC_COARSE); }

static inline bool clock_passed(Deadline deadline) {
    return deadline != NO_DEADLINE && clock_now() >= deadline;
}

#endif
