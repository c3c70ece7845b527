/* The 64 slots that share a word of marks. Pointers tend to stay near home, and one that stays in
 * its group can be followed with no table, and with the marks in a register. */
#ifndef CGC_MARK_NEIGHBOURS_H
#define CGC_MARK_NEIGHBOURS_H

#include "heap/layout.h"
#include "mark/scan.h"

enum { NEIGHBOURLY_BYTES = 128 }; /* larger blocks seldom point into their own group */

static inline Window heap_window(void) { return (Window){heap.base, LOAD_RELAXED(&heap.bytes)}; }

typedef struct Neighbours {
    Group *group;
    uintptr_t start;
    size_t extent, bytes;
    uint64_t reciprocal;
} Neighbours;

/* Of a block of up to NEIGHBOURLY_BYTES. Its span's record is seldom in the cache. */
static ALWAYS_INLINE Neighbours neighbours_of(Block block) {
    BinShape shape = bin_shapes[block.bytes / GRANULE];
    size_t first = align_down(block.index, WORD_BITS);
    return (Neighbours){block_group(block), block.address - (block.index - first) * shape.bytes,
                        min_size(shape.blocks - first, WORD_BITS) * shape.bytes, shape.bytes,
                        shape.reciprocal};
}

/* The first address is left out: it may also be one past the end of a tight block. */
static ALWAYS_INLINE bool is_among(Neighbours home, uintptr_t address) {
    return address - home.start - 1 < home.extent - 1;
}

static ALWAYS_INLINE uint64_t bit_among(Neighbours home, uintptr_t address) {
    return bit_at((address - home.start) * home.reciprocal >> 32);
}

typedef struct Walk {
    uint64_t added;    /* the slots reached that were not marked; the caller marks them */
    size_t blocks;     /* scanned, beyond the first */
    uintptr_t *others; /* where the next address outside the group goes */
} Walk;

/* Scans the slots in `first` and, wave after wave, every neighbour that they lead to and that is
 * neither marked in `set` nor free. The first need not be marked: a queued block can outlive its
 * span. It stores up to 2 * SCAN_MAX_FOUND addresses. */
typedef void Walker(const Neighbours *home, uint64_t first, unsigned set, Walk *walk);

Walker neighbours_walk_sse2, neighbours_walk_avx2;

/* The fastest that this processor runs. */
Walker *neighbours_best_walker(void);

#endif
