/* Calls that install a handler, or take a mask that libc passes to the kernel as it is. */
#include "blocking.h"

#include <sys/signalfd.h>

/* A program that uses the obsolete ones needs them wrapped all the same. */
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

WRAPPER int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    bool has_handler = action && action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
    int result = NEXT(sigaction)(number, action, old);
    if (result == 0 && has_handler) interrupt_watch_handler(number);
    return result;
}

#define WRAP_SIGNAL(name)                                                                          \
    WRAPPER sighandler_t name(int number, sighandler_t handler) {                                  \
        sighandler_t old = NEXT(name)(number, handler);                                            \
        if (old != SIG_ERR && handler != SIG_DFL && handler != SIG_IGN)                            \
            interrupt_watch_handler(number);                                                       \
        return old;                                                                                \
    }

WRAP_SIGNAL(signal)
WRAP_SIGNAL(bsd_signal)
WRAP_SIGNAL(sysv_signal)
WRAP_SIGNAL(__sysv_signal)
WRAP_SIGNAL(sigset)

WRAPPER int siginterrupt(int number, int interrupts) {
    int result = NEXT(siginterrupt)(number, interrupts);
    if (result == 0) interrupt_watch_handler(number);
    return result;
}

WRAPPER int signalfd(int fd, const sigset_t *set, int flags) {
    sigset_t copy;
    return NEXT(signalfd)(fd, without_stop_signal(set, &copy), flags);
}
