/* malloc and free as the program sees them: the heap, the collector's turns, and the modes. These
 * are the slow paths; heap/cache.h has the fast ones. Any thread may call them. They keep errno,
 * except to set ENOMEM. */
#ifndef CGC_COLLECT_ALLOCATOR_H
#define CGC_COLLECT_ALLOCATOR_H

#include "heap/heap.h"

/* Everything here calls it when needed. Returns false if the system gives no memory at all. */
bool allocator_init(void);

void *allocator_allocate(Request request);
void *allocator_malloc(size_t size);

/* `pointer` is in the heap. These abort if it is not a block that the program holds. */
void allocator_free(void *pointer);
void *allocator_reallocate(void *pointer, size_t size);

/* Opens or closes the fast paths, after a change to anything that they pass by. */
void allocator_update_paths(void);

/* In the child. What another thread left half done under these locks is simply done again. */
void allocator_after_fork(void);

#endif
