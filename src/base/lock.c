#include "base/lock.h"

#include "base/sys.h"

#include <limits.h>
#include <linux/futex.h>

void futex_wait(atomic_uint *word, unsigned value, Deadline deadline) {
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    SYS(futex, word, FUTEX_WAIT_BITSET_PRIVATE, value, deadline == NO_DEADLINE ? NULL : &until,
        NULL, FUTEX_BITSET_MATCH_ANY);
}

void futex_wake(atomic_uint *word, int count) { SYS(futex, word, FUTEX_WAKE_PRIVATE, count); }

void futex_wake_all(atomic_uint *word) { futex_wake(word, INT_MAX); }

void sleep_until(Deadline deadline) {
    atomic_uint never = 0;
    while (!clock_passed(deadline)) futex_wait(&never, 0, deadline);
}

/* Most holders are done within a few microseconds, which is what a sleep would cost. */
enum { SPINS_BEFORE_SLEEP = 128 };

void lock_acquire_contended(Lock *lock) {
    for (int spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
        if (LOAD_RELAXED(&lock->state) == LOCK_FREE && lock_try(lock)) return;
        __builtin_ia32_pause();
    }
    while (atomic_exchange(&lock->state, LOCK_CONTENDED) != LOCK_FREE)
        futex_wait(&lock->state, LOCK_CONTENDED, NO_DEADLINE);
}

/* One that is woken may not take the lock, and then wakes no other: so none sleeps for long. */
static const uint64_t LONGEST_WAIT = 2 * MILLISECOND;

void lock_wait(Lock *lock, Deadline deadline) {
    unsigned state = LOCK_HELD;
    if (atomic_compare_exchange_strong(&lock->state, &state, LOCK_CONTENDED) || state != LOCK_FREE)
        futex_wait(&lock->state, LOCK_CONTENDED, min_size(deadline, clock_now() + LONGEST_WAIT));
}
