/* Hides from the program the interruptions of blocking calls that the stop signal causes. */
#ifndef CGC_WORLD_INTERRUPT_H
#define CGC_WORLD_INTERRUPT_H

#include <ucontext.h>

/* The signal that stops threads: glibc keeps it for setuid, so no program can block or claim it. */
enum { STOP_SIGNAL = 33 };

/* The last thing that the handler does for any STOP_SIGNAL of ours, with all signals blocked.
 * The handler is installed with SA_RESTART and SA_ONSTACK. */
void interrupt_note_stop(ucontext_t *context);

#endif
