/* Which process this is. A child can be made without libc's fork handlers, so the kernel is asked:
 * a page that it wipes in every copy tells a child with its own memory from one that shares ours.
 */
#ifndef CGC_BASE_PROCESS_H
#define CGC_BASE_PROCESS_H

#include "base/base.h"

/* Records the caller's process as the owner of this memory. */
void process_claim(void);
int process_id(void);

/* This memory is a copy that nobody has claimed yet. */
bool process_is_new_copy(void);

/* False in the child of vfork, which sees none of the other threads. */
bool process_owns_memory(void);

/* Whether a seccomp filter may be watching this thread's system calls. */
bool process_is_filtered(void);

/* From now on the two functions below that make a child fail instead. */
void process_forbid_children(void);
bool process_may_have_children(void);

/* Like fork, with no handlers and no exit signal, so that `wait` and SIGCHLD never show the child.
 * It holds none of the program's descriptors open. The caller has all signals blocked. */
long process_clone_hidden(void);

/* For such a child to call every few milliseconds. */
void process_exit_if_orphaned(void);

/* Reaps such a child. Returns false if it still runs; `*status` is -1 if another took it. */
bool process_reap_hidden(int pid, bool block, int *status);

/* Runs `attempt` where a filter that kills can do no harm. Gives its result (0 to 255), or -1. */
int process_try_in_child(int (*attempt)(void));

#endif
