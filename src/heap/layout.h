/* How the heap is laid out, and how an address leads to its block.
 *
 * The heap is one range of 16 KiB units. A span is a run of units that holds blocks of one bin, or
 * one large block. Beside the heap, a table has an entry for each unit, and each span has a record
 * with its bitmaps. Neither is ever unmapped, and a record is reused only for the same bin, so a
 * marker may follow a stale entry without a lock. Writers hold the lock of the span's bin. */
#ifndef CGC_HEAP_LAYOUT_H
#define CGC_HEAP_LAYOUT_H

#include "base/bits.h"
#include "heap/classes.h"

#define UNIT_SHIFT 14
#define UNIT_BYTES ((size_t)1 << UNIT_SHIFT)

enum {
    UNIT_SMALL = 1 << 0,
    UNIT_LARGE = 1 << 1,
    UNIT_PLAIN = 1 << 2,     /* small, and `free` need not look at the span */
    UNIT_UNSCANNED = 1 << 3, /* of KIND_ATOMIC */
    UNIT_TIGHT = 1 << 4,
    UNIT_RECLAIMED = 1 << 5, /* in no span, and the collector took blocks from its last one */
    UNIT_WATCHED = 1 << 6,   /* plain, except that `free` must see whether the block is condemned */
    UNIT_IN_USE = UNIT_SMALL | UNIT_LARGE,
};

typedef union Unit {
    struct {
        uint8_t flags;
        uint8_t distance; /* units back to the first of a small span */
        uint16_t bin;
        uint32_t record; /* index into heap.records */
    };
    uint64_t word;
} Unit;

/* The state of 64 blocks, in half a cache line. Which set of marks is the sticky one alternates. */
typedef struct Group {
    Bits marks[2];
    Bits free;      /* in the span's hands: in no thread's cache, and not the program's */
    Bits condemned; /* found unreachable: on probation, or if also free, reclaimed and not reused */
} Group;

enum {
    SPAN_LISTED = 1 << 0,   /* on its bin's list of spans to allocate from */
    SPAN_PRISTINE = 1 << 1, /* its free blocks have never been written */
    SPAN_WATCHED = 1 << 2,  /* it may have condemned blocks */
    SPAN_HOOKED = 1 << 3,   /* a block has had a finalizer or a weak reference */
    SPAN_ALTERED = 1 << 4,  /* the program has changed the protection of a page */
};

/* Both halves change as one, so that a stale reader still gets a range inside the heap. */
typedef struct Placement {
    uint32_t first, count;
} Placement;

typedef struct Span {
    _Alignas(sizeof(Group)) _Atomic Placement units;
    uint16_t bin;
    uint16_t free_blocks;
    uint16_t first_free_group; /* none before it has a free block */
    uint16_t flags;
    struct Span *next, *previous;
    Group groups[]; /* and after them the notes, in a noted bin */
} Span;

typedef enum ChunkMap {
    MAP_FREE,     /* in no span */
    MAP_RESIDENT, /* may hold something other than zeros */
    MAP_IDLE,     /* free ever since the last purge */
    MAP_FIRST,    /* starts a span; the next three are set only on such units */
    MAP_ROOT,     /* uncollectable */
    MAP_YOUNG,    /* may have blocks allocated since the last collection */
    MAP_UNSWEPT,
    MAP_PROTECTED, /* write-protected, as far as we know: only policy depends on it */
    MAP_COUNT
} ChunkMap;

/* One bit of each map for each of 64 units, in one cache line. */
typedef struct Chunk {
    Bits maps[MAP_COUNT];
} Chunk;

typedef struct Heap {
    /* Read by the fast paths. Lowering a limit to zero sends every call down the slow one. */
    _Alignas(64) uintptr_t base;
    atomic_size_t fast_malloc_limit; /* sizes below it */
    atomic_size_t fast_free_limit;   /* offsets below it */
    Unit *units;
    uintptr_t link_secret;
    atomic_bool clears_reused; /* stale words in reused blocks would retain garbage */

    _Alignas(64) Span *records;
    Chunk *chunks;
    atomic_size_t bytes; /* mapped, with all tables; only grows */
    unsigned sticky;     /* the set of marks that tells old from young; changed in a pause */
    bool born_marked;    /* new spans start with the other set full; changed in a pause */
    atomic_bool has_vast_blocks;
    atomic_uint kinds_in_use;
    size_t capacity; /* allocation fails rather than take `used` past it */

    _Alignas(64) atomic_size_t used; /* bytes of blocks that are not free in their span */
    atomic_size_t claimed;           /* all that has ever been added to `used` */
} Heap;

extern HIDDEN Heap heap;

/* A block this large may well be mostly untouched, which is then worth asking the kernel. */
#define VAST_BLOCK_BYTES (64 * MIB)

static inline bool heap_contains(uintptr_t address) {
    return address - heap.base < LOAD_RELAXED(&heap.bytes);
}

static inline size_t heap_unit_count(void) { return heap.bytes >> UNIT_SHIFT; }
static inline size_t unit_index(uintptr_t address) { return (address - heap.base) >> UNIT_SHIFT; }
static inline uintptr_t unit_address(size_t index) { return heap.base + (index << UNIT_SHIFT); }

/* Acquire pairs with the release in unit_store, which publishes the record. */
static inline Unit unit_load(size_t index) {
    return (Unit){.word = __atomic_load_n(&heap.units[index].word, __ATOMIC_ACQUIRE)};
}
static inline void unit_store(size_t index, Unit unit) {
    __atomic_store_n(&heap.units[index].word, unit.word, __ATOMIC_RELEASE);
}

static inline Span *unit_span(Unit unit) { return heap.records + unit.record; }

static inline Placement span_units(const Span *span) { return LOAD_RELAXED(&span->units); }

static inline Range span_range(const Span *span) {
    Placement units = span_units(span);
    return (Range){unit_address(units.first), unit_address((size_t)units.first + units.count)};
}

static inline size_t span_blocks(const Span *span) { return bin_shapes[span->bin].blocks; }

static inline size_t span_groups(const Span *span) {
    return (span_blocks(span) + WORD_BITS - 1) / WORD_BITS;
}

static inline size_t span_block_bytes(const Span *span) {
    size_t bytes = bin_shapes[span->bin].bytes;
    return bytes != 0 ? bytes : (size_t)span_units(span).count << UNIT_SHIFT;
}

/* The blocks of a group that exist and are not free. */
static inline uint64_t span_taken(const Span *span, size_t group) {
    return bits_in_word(group, 0, span_blocks(span)) & ~LOAD_RELAXED(&span->groups[group].free);
}

/* A slot of a span, allocated or not. */
typedef struct Block {
    Span *span;
    size_t index;
    uintptr_t address;
    size_t bytes;
    bool unscanned;
} Block;

static inline Block span_block(Span *span, size_t index) {
    size_t bytes = span_block_bytes(span);
    return (Block){span, index, span_range(span).begin + index * bytes, bytes,
                   bin_kind(span->bin) == KIND_ATOMIC};
}

static inline Group *block_group(Block block) {
    return &block.span->groups[block.index / WORD_BITS];
}

static inline bool block_has(const Bits *bits, Block block) {
    return (LOAD_RELAXED(bits) & bit_at(block.index)) != 0;
}
static inline bool block_is_free(Block block) {
    return block_has(&block_group(block)->free, block);
}
static inline bool block_is_condemned(Block block) {
    return block_has(&block_group(block)->condemned, block);
}
static inline bool block_is_marked(Block block, unsigned set) {
    return block_has(&block_group(block)->marks[set], block);
}

/* What the program may use: the pad is not its own. */
static inline size_t block_usable_bytes(Block block) {
    return block.bytes - (bin_kind(block.span->bin) != KIND_TIGHT);
}

/* Finds the slot that holds `address`, which may be anything. */
static ALWAYS_INLINE bool heap_find(uintptr_t address, Block *block) {
    if (!heap_contains(address)) return false;
    size_t index = unit_index(address);
    Unit unit = unit_load(index);
    bool unscanned = unit.flags & UNIT_UNSCANNED;
    if (LIKELY(unit.flags & UNIT_SMALL)) {
        BinShape shape = bin_shapes[unit.bin];
        uintptr_t start = unit_address(index - unit.distance);
        size_t slot = (address - start) * shape.reciprocal >> 32;
        *block = (Block){unit_span(unit), slot, start + slot * shape.bytes, shape.bytes, unscanned};
        return slot < shape.blocks;
    }
    if (!(unit.flags & UNIT_LARGE)) return false;
    Range range = span_range(unit_span(unit));
    *block = (Block){unit_span(unit), 0, range.begin, range.end - range.begin, unscanned};
    return true;
}

#endif
