/* The allocator, for callers that have asked for a collector. Where malloc's family aborts on a
 * pointer that is no block, these set errno to EINVAL. Any thread may call them. */
#ifndef CGC_API_BLOCKS_H
#define CGC_API_BLOCKS_H

#include "heap/layout.h"

void *blocks_allocate(size_t size, Kind kind, bool zeroed);
void *blocks_allocate_aligned(size_t size, size_t alignment);
void *blocks_reallocate(void *pointer, size_t size);
void blocks_free(void *pointer);
void *blocks_base(const void *pointer);
size_t blocks_size(const void *pointer);

/* Finds the allocated block that holds `pointer`, which may be anything. */
bool blocks_find(const void *pointer, Block *block);

static inline bool blocks_find_start(const void *pointer, Block *block) {
    return blocks_find(pointer, block) && block->address == (uintptr_t)pointer;
}

#endif
