/* A mutex and the futex calls under it. All zero is unlocked. */
#ifndef CGC_BASE_LOCK_H
#define CGC_BASE_LOCK_H

#include "base/clock.h"

typedef struct Lock {
    atomic_uint state;
} Lock;

enum { LOCK_FREE, LOCK_HELD, LOCK_CONTENDED };

/* Sleeps while `word` holds `value`, or less: callers check their condition again. */
void futex_wait(atomic_uint *word, unsigned value, Deadline deadline);
void futex_wake(atomic_uint *word, int count);
void futex_wake_all(atomic_uint *word);
void sleep_until(Deadline deadline);

void lock_acquire_contended(Lock *lock);

/* Sleeps until the lock may be free, and does not take it. */
void lock_wait(Lock *lock, Deadline deadline);

static inline bool lock_try(Lock *lock) {
    unsigned expected = LOCK_FREE;
    return atomic_compare_exchange_strong(&lock->state, &expected, LOCK_HELD);
}

static inline void lock_acquire(Lock *lock) {
    if (UNLIKELY(!lock_try(lock))) lock_acquire_contended(lock);
}

static inline void lock_release(Lock *lock) {
    if (UNLIKELY(atomic_exchange(&lock->state, LOCK_FREE) == LOCK_CONTENDED))
        futex_wake(&lock->state, 1);
}

/* For the child of a fork, where the holder does not exist. */
static inline void lock_reset(Lock *lock) { lock->state = LOCK_FREE; }

#endif
