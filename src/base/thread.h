/* Threads and stacks that libc knows nothing of. Such a thread leaves a single-threaded program its
 * lock-free fast paths, does not delay the exit after the last pthread_exit, and can be started
 * from inside malloc. It takes no signal, and may use neither thread-local storage, errno nor
 * malloc. */
#ifndef CGC_BASE_THREAD_H
#define CGC_BASE_THREAD_H

#include "base/base.h"

/* All zero to begin with, and never moved. It can be started again once its thread has ended. */
typedef struct RawThread {
    atomic_uint running_tid; /* the kernel clears it when the thread leaves its stack */
    int tid;                 /* of the last start */
    char *memory;
} RawThread;

enum { RAW_STACK_BYTES = 256 * 1024 };

bool raw_thread_start(RawThread *thread, void (*body)(void *), void *argument);

/* Returns once the kernel no longer counts the thread. */
void raw_thread_join(RawThread *thread);

/* Whether `tid` is such a thread, running or ending. Stops pass these by. */
bool raw_thread_exists(int tid);

/* In the child of a fork, where none exists. */
void raw_threads_forget(void);

/* Calls `body` on the stack that ends at `top`. The caller's registers are saved on its own stack,
 * and `*left_at` is set to the lowest address in use there. */
HIDDEN void call_on_stack(void (*body)(void *), void *argument, void *top, uintptr_t *left_at);

/* Lets this thread read memory under every protection key. Returns the rights to restore. */
unsigned protection_keys_open(void);
void protection_keys_restore(unsigned rights);

#endif
