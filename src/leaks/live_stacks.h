/* Tells the live part of each stack from the dead part, where stale pointers would hide leaks. The
 * collector cannot afford to: a wrong guess there would cost data, and here only a false report. */
#ifndef CGC_LEAKS_LIVE_STACKS_H
#define CGC_LEAKS_LIVE_STACKS_H

#include "leaks/unwinder.h"
#include "world/world.h"

/* The thread that makes the check: interrupted by a request, or calling. */
typedef struct CheckingThread {
    const ucontext_t *context;
    CallerState caller; /* if there is no context; all zero if it is not known */
} CheckingThread;

/* At start-up. */
void live_stacks_start(void);

/* Cuts the dead frames of running and finished threads from the world's list of mappings. Visits
 * what is live and is then in no mapping: registers, and the odd part of a page. */
void live_stacks_trim(const StoppedWorld *world, const CheckingThread *checking,
                      RootVisitor visitor);

#endif
