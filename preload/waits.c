/* Calls that only wait. */
#include "blocking.h"

#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <threads.h>
#include <unistd.h>

#ifndef SYS_epoll_pwait2
#define SYS_epoll_pwait2 441
#endif

/* A stop has the kernel write what is left, but a sleep that ends must leave `left` as it was. */
WRAPPER int nanosleep(const struct timespec *duration, struct timespec *left) {
    struct timespec own_left;
    ANNOUNCE(clock_nanosleep, CLOCK_REALTIME, NO_START);
    int result = NEXT(nanosleep)(duration, &own_left);
    if (result != 0 && errno == EINTR && left) *left = own_left;
    return result;
}

/* The kernel's own count of what is left serves every clock. */
WRAPPER int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time,
                            struct timespec *left) {
    struct timespec own_left;
    ANNOUNCE(clock_nanosleep, clock, NO_START);
    int error = NEXT(clock_nanosleep)(clock, flags, time, &own_left);
    if (error == EINTR && left && !(flags & TIMER_ABSTIME)) *left = own_left;
    return error;
}

WRAPPER int thrd_sleep(const struct timespec *duration, struct timespec *left) {
    struct timespec own_left;
    ANNOUNCE(clock_nanosleep, CLOCK_REALTIME, NO_START);
    int result = NEXT(thrd_sleep)(duration, &own_left);
    if (result == -1 && left) *left = own_left;
    return result;
}

WRAPPER int usleep(useconds_t microseconds) {
    ANNOUNCE(clock_nanosleep, CLOCK_REALTIME, WAIT_START(true));
    return NEXT(usleep)(microseconds);
}

WRAPPER unsigned sleep(unsigned seconds) {
    ANNOUNCE(clock_nanosleep, CLOCK_REALTIME, NO_START);
    return NEXT(sleep)(seconds);
}

WRAPPER int poll(struct pollfd *fds, nfds_t count, int timeout) {
    ANNOUNCE(poll, fds, WAIT_START(timeout > 0));
    return NEXT(poll)(fds, count, timeout);
}

WRAPPER int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room) {
    ANNOUNCE(poll, fds, WAIT_START(timeout > 0));
    return NEXT(__poll_chk)(fds, count, timeout, room);
}

WRAPPER int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                  const sigset_t *mask) {
    sigset_t copy;
    ANNOUNCE(ppoll, fds, NO_START);
    return NEXT(ppoll)(fds, count, timeout, without_stop_signal(mask, &copy));
}

WRAPPER int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                        const sigset_t *mask, size_t room) {
    sigset_t copy;
    ANNOUNCE(ppoll, fds, NO_START);
    return NEXT(__ppoll_chk)(fds, count, timeout, without_stop_signal(mask, &copy), room);
}

WRAPPER int select(int count, fd_set *readable, fd_set *writable, fd_set *exceptional,
                   struct timeval *timeout) {
    ANNOUNCE(pselect6, count, NO_START);
    return NEXT(select)(count, readable, writable, exceptional, timeout);
}

WRAPPER int pselect(int count, fd_set *readable, fd_set *writable, fd_set *exceptional,
                    const struct timespec *timeout, const sigset_t *mask) {
    sigset_t copy;
    ANNOUNCE(pselect6, count, NO_START);
    return NEXT(pselect)(count, readable, writable, exceptional, timeout,
                         without_stop_signal(mask, &copy));
}

WRAPPER int epoll_wait(int poller, struct epoll_event *events, int count, int timeout) {
    ANNOUNCE(epoll_wait, poller, WAIT_START(timeout > 0));
    return NEXT(epoll_wait)(poller, events, count, timeout);
}

WRAPPER int epoll_pwait(int poller, struct epoll_event *events, int count, int timeout,
                        const sigset_t *mask) {
    sigset_t copy;
    ANNOUNCE(epoll_pwait, poller, WAIT_START(timeout > 0));
    return NEXT(epoll_pwait)(poller, events, count, timeout, without_stop_signal(mask, &copy));
}

WRAPPER int epoll_pwait2(int poller, struct epoll_event *events, int count,
                         const struct timespec *timeout, const sigset_t *mask) {
    sigset_t copy;
    ANNOUNCE(epoll_pwait2, poller, WAIT_START(timeout));
    return NEXT(epoll_pwait2)(poller, events, count, timeout, without_stop_signal(mask, &copy));
}

WRAPPER int sigsuspend(const sigset_t *mask) {
    sigset_t copy;
    mask = without_stop_signal(mask, &copy);
    ANNOUNCE(rt_sigsuspend, mask, NO_START);
    return NEXT(sigsuspend)(mask);
}

WRAPPER int sigtimedwait(const sigset_t *set, siginfo_t *info, const struct timespec *timeout) {
    sigset_t copy;
    set = without_stop_signal(set, &copy);
    ANNOUNCE(rt_sigtimedwait, set, WAIT_START(timeout));
    return NEXT(sigtimedwait)(set, info, timeout);
}

WRAPPER int sigwaitinfo(const sigset_t *set, siginfo_t *info) {
    sigset_t copy;
    set = without_stop_signal(set, &copy);
    ANNOUNCE(rt_sigtimedwait, set, NO_START);
    return NEXT(sigwaitinfo)(set, info);
}

WRAPPER int sigwait(const sigset_t *set, int *number) {
    sigset_t copy;
    return NEXT(sigwait)(without_stop_signal(set, &copy), number);
}

/* Recent versions of libc pass 0 for the arguments that a call lacks. */
WRAPPER int pause(void) {
    ANNOUNCE(pause, 0, NO_START);
    return NEXT(pause)();
}

/* A semaphore begins with its futex. */
WRAPPER int sem_timedwait(sem_t *semaphore, const struct timespec *deadline) {
    ANNOUNCE(futex, semaphore, NO_START);
    return NEXT(sem_timedwait)(semaphore, deadline);
}

WRAPPER int sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *deadline) {
    ANNOUNCE(futex, semaphore, NO_START);
    return NEXT(sem_clockwait)(semaphore, clock, deadline);
}

WRAPPER int semtimedop(int id, struct sembuf *operations, size_t count,
                       const struct timespec *timeout) {
    ANNOUNCE(semtimedop, id, WAIT_START(timeout));
    return NEXT(semtimedop)(id, operations, count, timeout);
}

WRAPPER ssize_t msgrcv(int id, void *message, size_t size, long type, int flags) {
    ANNOUNCE(msgrcv, id, NO_START);
    return NEXT(msgrcv)(id, message, size, type, flags);
}
