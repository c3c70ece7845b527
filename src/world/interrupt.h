/* Hides from the program the interruptions of blocking calls that the stop signal causes.
 *
 * The stop handler looks at the context that it interrupted. If that is a system call which failed
 * with EINTR or came back short, the thread leaves the handler for interrupt_resume, which finishes
 * the call and only then returns to the instruction after it. So the caller, which may be deep in
 * libc, sees one uninterrupted call.
 *
 * The program's own signals must still end the call. Its handlers return through restorers of ours,
 * which amend the context that they go back to; the handlers themselves are left as they are.
 *
 * All state is the thread's own. */
#ifndef CGC_WORLD_INTERRUPT_H
#define CGC_WORLD_INTERRUPT_H

#include "base/signals.h"

#include <ucontext.h>

/* The signal that stops threads: glibc keeps it for setuid, so no program can block or claim it. */
enum { STOP_SIGNAL = SIGNAL_SETXID };

/* The first thing that the handler does for any STOP_SIGNAL of ours. */
void interrupt_note_arrival(void);

/* The last thing that the handler does for any STOP_SIGNAL of ours, with all signals blocked.
 * The handler is installed with SA_RESTART and SA_ONSTACK. */
void interrupt_note_stop(ucontext_t *context);

/* Has the signal's handler, if there is one, return through our restorer and leave STOP_SIGNAL
 * unblocked while it runs. */
void interrupt_watch_handler(int number);

/* The same for all signals, for the sake of handlers that were installed without libc. */
void interrupt_watch_handlers(void);

/* What a wrapper knows about its call and the interrupted context does not tell. It lives in the
 * wrapper's frame. A call without one is resumed too, if its number can be read from the code, but
 * a timeout that the kernel does not count down then runs from the first interruption. */
typedef struct BlockingCall {
    uintptr_t seal; /* the complement of its address: longjmp can leave a dead one announced */
    long number, first_argument;
    uint64_t start_ns;    /* on the monotonic clock; 0 if the call has no timeout to keep */
    size_t control_bytes; /* recvmsg's msg_controllen, which the kernel overwrites */
} BlockingCall;

extern HIDDEN _Thread_local const BlockingCall *announced_call;

/* Whether the system call can be resumed, and so is worth announcing. */
bool interrupt_resumes(long number);

#endif
