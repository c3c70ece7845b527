/* Signal masks and handlers, set without libc, which hides the signal that we use. */
#ifndef CGC_BASE_SIGNALS_H
#define CGC_BASE_SIGNALS_H

#include "base/sys.h"

#include <signal.h>

enum { SIGNAL_SETXID = 33 };

typedef uint64_t SignalSet;
#define ALL_SIGNALS (~(SignalSet)0)
#define SIGNAL_BIT(number) ((SignalSet)1 << ((number)-1))

typedef void SignalHandler(int number, siginfo_t *info, void *context);

/* The kernel's struct sigaction. */
typedef struct SignalAction {
    SignalHandler *handler;
    unsigned long flags;
    void (*restorer)(void);
    SignalSet mask;
} SignalAction;

/* Returns the mask that it replaces. */
static inline SignalSet signals_set_mask(SignalSet mask) {
    SignalSet old = 0;
    SYS(rt_sigprocmask, SIG_SETMASK, &mask, &old, sizeof mask);
    return old;
}

static inline bool signals_swap_action(int number, const SignalAction *action, SignalAction *old) {
    return SYS(rt_sigaction, number, action, old, sizeof(SignalSet)) == 0;
}

/* An action that runs `handler` with every signal blocked. */
SignalAction signals_action(SignalHandler *handler, unsigned long flags);

#endif
