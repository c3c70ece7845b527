/* Resumes calls that only wait: they are made again with what is left of their timeout. */
#include "world/interrupt_resume.h"

#include <linux/futex.h>
#include <sys/time.h>

#ifndef SYS_epoll_pwait2
#define SYS_epoll_pwait2 441
#endif
#ifndef SYS_io_uring_enter
#define SYS_io_uring_enter 426
#endif

typedef enum Unit { UNIT_NONE, UNIT_MILLISECONDS, UNIT_TIMESPEC, UNIT_TIMEVAL } Unit;

/* Where a call has what. Arguments count from 1, and 0 means that there is none. */
typedef struct Wait {
    uint16_t number;
    uint8_t unit, timeout;
    uint8_t remainder; /* where the kernel writes the time that was left */
    uint8_t mask;      /* signals that are not delivered during the call */
} Wait;

static const Wait waits[] = {
    {SYS_epoll_wait, UNIT_MILLISECONDS, 4, 0, 0},
    {SYS_epoll_pwait, UNIT_MILLISECONDS, 4, 0, 5},
    {SYS_epoll_pwait2, UNIT_TIMESPEC, 4, 0, 5},
    {SYS_futex, UNIT_TIMESPEC, 4, 0, 0},
    {SYS_poll, UNIT_MILLISECONDS, 3, 0, 0},
    {SYS_ppoll, UNIT_TIMESPEC, 3, 3, 4},
    {SYS_select, UNIT_TIMEVAL, 5, 5, 0},
    {SYS_pselect6, UNIT_TIMESPEC, 5, 5, 6},
    {SYS_nanosleep, UNIT_TIMESPEC, 1, 2, 0},
    {SYS_clock_nanosleep, UNIT_TIMESPEC, 3, 4, 0},
    {SYS_pause, UNIT_NONE, 0, 0, 0},
    {SYS_rt_sigsuspend, UNIT_NONE, 0, 0, 1},
    {SYS_rt_sigtimedwait, UNIT_TIMESPEC, 3, 0, 1},
    {SYS_semop, UNIT_NONE, 0, 0, 0},
    {SYS_semtimedop, UNIT_TIMESPEC, 4, 0, 0},
    {SYS_msgsnd, UNIT_NONE, 0, 0, 0},
    {SYS_msgrcv, UNIT_NONE, 0, 0, 0},
    {SYS_io_getevents, UNIT_TIMESPEC, 5, 0, 0},
    {SYS_io_pgetevents, UNIT_TIMESPEC, 5, 0, 0},
    {SYS_io_uring_enter, UNIT_NONE, 0, 0, 0},
    {SYS_ioctl, UNIT_NONE, 0, 0, 0}, /* only as tcdrain */
};

static const Wait *find_wait(long number) {
    for (size_t i = 0; i < COUNT(waits); i++)
        if (waits[i].number == number) return &waits[i];
    return NULL;
}

bool is_wait(long number) { return find_wait(number) != NULL; }

static long argument(const Interrupted *call, unsigned position) {
    return position ? call->arguments.at[position - 1] : 0;
}

static bool has_relative_timeout(const Interrupted *call, const Wait *wait) {
    long timeout = argument(call, wait->timeout);
    if (wait->unit == UNIT_MILLISECONDS) return (int)timeout >= 0;
    if (timeout == 0) return false;
    if (call->number == SYS_futex) return (argument(call, 2) & FUTEX_CMD_MASK) == FUTEX_WAIT;
    return call->number != SYS_clock_nanosleep || !(argument(call, 2) & TIMER_ABSTIME);
}

/* CPU-time clocks, whose ids may be negative, are the only ones that run at another rate. */
static clockid_t clock_of(const Interrupted *call) {
    if (call->number != SYS_clock_nanosleep) return CLOCK_MONOTONIC;
    clockid_t clock = (clockid_t)argument(call, 1);
    return clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID ? clock : CLOCK_MONOTONIC;
}

/* A timeval has the layout of a timespec. */
static long ns_per_fraction(Unit unit) { return unit == UNIT_TIMEVAL ? MICROSECOND : 1; }

static uint64_t read_time(Unit unit, long value) {
    if (unit == UNIT_MILLISECONDS) return (uint64_t)(int)value * MILLISECOND;
    const struct timespec *time = (const struct timespec *)value;
    return add_ns(join_ns(time->tv_sec, 0), time->tv_nsec * ns_per_fraction(unit));
}

static struct timespec time_left(Unit unit, clockid_t clock, uint64_t deadline) {
    struct timespec left = split_ns(excess(deadline, resume_clock_ns(clock)));
    left.tv_nsec = (left.tv_nsec + ns_per_fraction(unit) - 1) / ns_per_fraction(unit);
    return left;
}

static uint64_t first_deadline(const Interrupted *call, const Wait *wait,
                               const BlockingCall *announced, uint64_t stopped_ns) {
    long remainder = argument(call, wait->remainder);
    uint64_t from = stopped_ns;
    if (clock_of(call) != CLOCK_MONOTONIC) from = resume_clock_ns(clock_of(call));
    else if (!remainder && announced && announced->start_ns) from = announced->start_ns;
    return add_ns(from,
                  read_time(wait->unit, remainder ? remainder : argument(call, wait->timeout)));
}

/* What the call keeps from being delivered must not be delivered between its attempts either. */
static uint64_t mask_between_attempts(const Interrupted *call, const Wait *wait) {
    long held = argument(call, wait->mask);
    if (held && call->number == SYS_pselect6) held = *(const long *)held;
    return call->mask | (held ? *(const uint64_t *)held & ~SIGNAL_BIT(STOP_SIGNAL) : 0);
}

long resume_wait(const Interrupted *call, const BlockingCall *announced, uint64_t stopped_ns) {
    const Wait *wait = find_wait(call->number);
    bool timed = has_relative_timeout(call, wait);
    uint64_t deadline = timed ? first_deadline(call, wait, announced, stopped_ns) : 0;
    uint64_t mask = mask_between_attempts(call, wait);
    Arguments arguments = call->arguments;
    struct timespec left;
    Attempt attempt;
    do {
        if (timed) {
            left = time_left(wait->unit, clock_of(call), deadline);
            long milliseconds = left.tv_sec * 1000 + (left.tv_nsec + MILLISECOND - 1) / MILLISECOND;
            arguments.at[wait->timeout - 1] = wait->unit == UNIT_MILLISECONDS
                                                  ? (long)min_size(milliseconds, INT32_MAX)
                                                  : (long)&left;
        }
        attempt = interrupt_attempt(call->number, &arguments, mask);
    } while (attempt_was_only_stopped(attempt));

    struct timespec *remainder = (struct timespec *)argument(call, wait->remainder);
    if (timed && remainder) *remainder = time_left(wait->unit, clock_of(call), deadline);
    return attempt.result;
}
