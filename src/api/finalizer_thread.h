/* Who runs the finalizers of cgc.h: the program, once it has asked to; until then a thread that
 * lives only while some are pending. One thread runs them at a time. */
#ifndef CGC_API_FINALIZER_THREAD_H
#define CGC_API_FINALIZER_THREAD_H

#include "base/base.h"

/* As cgc_run_finalizers. */
size_t finalizer_thread_take_over(void);

/* Starts the thread if it is needed. Never from malloc or free, which libc calls under locks that
 * pthread_create takes. Keeps errno. */
void finalizer_thread_tend(void);

void finalizer_thread_forget(void); /* in the child of a fork */

#endif
