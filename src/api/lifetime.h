/* The library's start and end in a process, and around a fork. */
#ifndef CGC_API_LIFETIME_H
#define CGC_API_LIFETIME_H

#include <stdbool.h>

/* From the constructor, or from a call to the API that comes before it. Only the first call does
 * anything. */
void lifetime_start(void);

bool lifetime_reports_leaks(void);

/* Handlers prepare in reverse order, and others may allocate, so ours must be the first. Only the
 * first call does anything. */
void lifetime_register_fork_handlers(void);

#endif
