/* Blocks that have a span to themselves. */
#ifndef CGC_HEAP_LARGE_H
#define CGC_HEAP_LARGE_H

#include "heap/layout.h"

/* `bytes` includes any pad. NULL if there is no memory. */
void *large_allocate(size_t bytes, size_t alignment, Kind kind, bool zeroed);

void large_free(Block block);

/* Returns false if the block would have to move. */
bool large_resize(Block block, size_t bytes, bool zeroed);

#endif
