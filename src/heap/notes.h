/* The word that each block of a noted kind has beside it, for leak reports. It is zero unless the
 * program holds the block, and belongs to whoever does. */
#ifndef CGC_HEAP_NOTES_H
#define CGC_HEAP_NOTES_H

#include "heap/layout.h"

/* NULL for a block of another kind. */
static inline uint64_t *block_note(Block block) {
    if (!bin_is_noted(block.span->bin)) return NULL;
    return (uint64_t *)(block.span->groups + span_groups(block.span)) + block.index;
}

#endif
