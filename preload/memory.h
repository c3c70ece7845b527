/* Calls that change pages of the heap, which markers may be reading. */
#ifndef CGC_PRELOAD_MEMORY_H
#define CGC_PRELOAD_MEMORY_H

#include "base/base.h"

/* If the system call is one, makes it, gives its result as libc would, and returns true. */
bool change_heap_pages(long number, const long arguments[6], long *result);

#endif
