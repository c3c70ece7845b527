/* The library's start and end in a process, and around a fork. */
#ifndef CGC_API_LIFETIME_H
#define CGC_API_LIFETIME_H

/* Handlers prepare in reverse order, and others may allocate, so ours must be the first. Only the
 * first call does anything. */
void lifetime_register_fork_handlers(void);

#endif
