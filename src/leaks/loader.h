/* What unwinding needs to know of the dynamic loader's locks, which glibc has no call for. They are
 * recursive mutexes somewhere in its data, and are known by whom they name as owner. */
#ifndef CGC_LEAKS_LOADER_H
#define CGC_LEAKS_LOADER_H

#include "base/base.h"

/* Whether this thread is known to be outside the loader, so that it may call dlopen from malloc. */
bool loader_is_idle(void);

/* Finds the lock of dl_iterate_phdr. */
void loader_start(void);

/* In the child of a fork. glibc leaves that lock held if another thread had it, and then the first
 * malloc that unwinds would hang. */
void loader_reset_lock(void);

#endif
