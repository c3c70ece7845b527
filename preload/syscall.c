/* libc's syscall function, which can stand for any of the calls that the other files wrap. */
#include "api/control.h"
#include "blocking.h"
#include "memory.h"
#include "process.h"
#include "transfers.h"

#include <errno.h>
#include <linux/futex.h>
#include <stdarg.h>
#include <unistd.h>

#ifndef SYS_epoll_pwait2
#define SYS_epoll_pwait2 441
#endif
#ifndef SYS_pidfd_send_signal
#define SYS_pidfd_send_signal 424
#endif
#ifndef SYS_io_uring_setup
#define SYS_io_uring_setup 425
#endif

enum { ARGUMENTS = 6 };

/* Room for the arguments that are passed on in place of the program's. */
typedef struct Copies {
    sigset_t mask;
    long pselect_mask[2];
} Copies;

static void unmask(long *argument, Copies *copies) {
    *argument = (long)without_stop_signal((const sigset_t *)*argument, &copies->mask);
}

static void keep_stop_signal_deliverable(long number, long at[ARGUMENTS], Copies *copies) {
    switch (number) {
    case SYS_rt_sigprocmask:
        /* With any other `how`, the program only wants to know whether the address is readable. */
        if ((int)at[0] == SIG_BLOCK || (int)at[0] == SIG_SETMASK) unmask(&at[1], copies);
        break;
    case SYS_rt_sigsuspend:
    case SYS_rt_sigtimedwait: unmask(&at[0], copies); break;
    case SYS_signalfd:
    case SYS_signalfd4: unmask(&at[1], copies); break;
    case SYS_ppoll: unmask(&at[3], copies); break;
    case SYS_epoll_pwait:
    case SYS_epoll_pwait2: unmask(&at[4], copies); break;
    case SYS_pselect6:
        if (!at[5]) break;
        copies->pselect_mask[0] = ((const long *)at[5])[0];
        copies->pselect_mask[1] = ((const long *)at[5])[1];
        unmask(&copies->pselect_mask[0], copies);
        at[5] = (long)copies->pselect_mask;
        break;
    default: break;
    }
}

static void note_queued_signal(long number, long info) {
    if (info) kernel_note_signal((int)number, ((const siginfo_t *)info)->si_value.sival_ptr);
}

/* A ring that lies in the program's own memory may leave neither a mapping nor a descriptor. */
static void note_io_uring(const uint32_t *parameters) {
    enum { FLAGS_WORD = 2, SETUP_NO_MMAP = 1 << 14 };
    if (parameters[FLAGS_WORD] & SETUP_NO_MMAP)
        kernel_note_unreadable(kernel_judge_mapping("anon_inode:[io_uring]").reason);
}

static void note_success(long number, const long at[ARGUMENTS], long result) {
    const struct sigevent *event = (const struct sigevent *)at[1];
    switch (number) {
    case SYS_rt_sigaction:
        if (at[1]) interrupt_watch_handler((int)at[0]);
        break;
    case SYS_rt_sigqueueinfo:
    case SYS_pidfd_send_signal: note_queued_signal(at[1], at[2]); break;
    case SYS_rt_tgsigqueueinfo: note_queued_signal(at[2], at[3]); break;
    case SYS_timer_create:
        if (event) kernel_note_timer(event->sigev_value.sival_ptr);
        break;
    case SYS_mq_notify:
        if (event && event->sigev_notify == SIGEV_SIGNAL)
            kernel_note_notification((int)at[0], event->sigev_signo, event->sigev_value.sival_ptr,
                                     NULL);
        break;
    case SYS_mq_timedsend: kernel_note_queued_message(POSIX_QUEUE, (void *)at[1], at[2]); break;
    case SYS_msgsnd:
        kernel_note_queued_message((int)at[0], (void *)at[1], sizeof(long) + at[2]);
        break;
    case SYS_listen: note_listener((int)at[0]); break;
    case SYS_connect: note_connection((const struct sockaddr *)at[1], (socklen_t)at[2]); break;
    case SYS_write:
    case SYS_sendto: note_sent((const void *)at[1], result); break;
    case SYS_writev: note_sent_vector((const struct iovec *)at[1], result); break;
    case SYS_sendmsg: note_sent_vector(((const struct msghdr *)at[1])->msg_iov, result); break;
    case SYS_io_uring_setup: note_io_uring((const uint32_t *)at[1]); break;
    default: break;
    }
}

/* Futexes are most of what comes this way, and few of them have a relative timeout. */
static bool needs_start(long number, const long at[ARGUMENTS]) {
    if (number == SYS_futex) return (at[1] & FUTEX_CMD_MASK) == FUTEX_WAIT && at[3];
    return interrupt_resumes(number);
}

static long make_call(long number, const long at[ARGUMENTS]) {
    ANNOUNCE_NUMBER(number, at[0], WAIT_START(needs_start(number, at)), 0);
    return NEXT(syscall)(number, at[0], at[1], at[2], at[3], at[4], at[5]);
}

WRAPPER long syscall(long number, ...) {
    long at[ARGUMENTS];
    Copies copies;
    va_list list;
    va_start(list, number);
    for (int i = 0; i < ARGUMENTS; i++) at[i] = va_arg(list, long);
    va_end(list);

    number = (int)number; /* as the kernel takes it */
    keep_stop_signal_deliverable(number, at, &copies);
    if (number == SYS_munmap) control_forget_roots((void *)at[0], at[1]);
    if (number == SYS_mremap)
        control_forget_remapped_roots((void *)at[0], at[1], at[2], (int)at[3], (void *)at[4]);
    long result;
    if (change_heap_pages(number, at, &result)) return result;
    if (begin_quiet_call(number, at)) return end_quiet_call(number, at, make_call(number, at));
    result = make_call(number, at);
    if (result != -1 || (number == SYS_connect && errno == EINPROGRESS))
        note_success(number, at, result);
    return result;
}
