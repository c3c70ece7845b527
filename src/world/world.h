/* Stops every other thread of the program. Only the holder of the collector's lock may, from the
 * collector's own stack and with all signals blocked. */
#ifndef CGC_WORLD_WORLD_H
#define CGC_WORLD_WORLD_H

#include "world/kernel.h"
#include "world/mappings.h"

#include <signal.h>
#include <ucontext.h>

typedef struct ThreadSlot {
    _Atomic uintptr_t state; /* private to stop.c; see thread_context */
    int tid;
} ThreadSlot;

/* A function that takes one can be called only in a pause. */
struct StoppedWorld {
    uintptr_t own_stack_pointer; /* where the collecting thread left its stack and registers */
    const ThreadSlot *threads;
    size_t thread_count;
    Mappings mappings;
};

/* The registers of a stopped thread, in the signal frame on its stack. NULL for a task that runs
 * none of the program's code. */
const ucontext_t *thread_context(const ThreadSlot *thread);

/* On a doubt the world is not stopped. */
Doubt world_stop(StoppedWorld *world, uintptr_t own_stack_pointer);
void world_resume(StoppedWorld *world);

/* Puts our handler in front of whichever has the stop signal now. Each stop does so too. */
bool world_install_handler(void);

/* Who is told of a stop signal that is no request to stop: a queued one, or a timer's. */
typedef void OtherRequest(const siginfo_t *info, const ucontext_t *context);
void world_on_other_request(OtherRequest *handler);

void world_after_fork(void);

#endif
