/* Each thread's stock of small blocks, and the fast paths of malloc and free.
 *
 * For each bin a thread has a list of the blocks that it freed, whoever allocated them, and a mask
 * of blocks that it claimed from a span. Only the thread changes them, with no lock or atomic. A
 * pause may catch it at any instruction: a block is then still in the cache, which the collector
 * spares, or already in a register, which is a root. */
#ifndef CGC_HEAP_CACHE_H
#define CGC_HEAP_CACHE_H

#include "base/critical.h"
#include "heap/layout.h"

#include <string.h>

typedef struct CacheBin {
    void *freed;         /* each links to the next, encoded */
    uint64_t claimed;    /* blocks from `start` on */
    uintptr_t start;     /* of the group that `claimed` belongs to */
    uint32_t reciprocal; /* as in bin_shapes; 0 until the slow path has set the bin up */
    int16_t room;   /* frees until the slow path looks at the list, and at the clock; then -1 */
    uint16_t taken; /* from the list since it last did */
} CacheBin;

enum { CLAIM_GROUPS = 8 };

/* The rest of a bin, which only the slow paths use. */
typedef struct CacheReserve {
    uint64_t claimed[CLAIM_GROUPS]; /* of consecutive groups */
    uintptr_t start;
    uint16_t appetite; /* blocks to claim next time */
    int16_t ceiling;   /* the list's length, plus `room` and `taken` */
    uint8_t next, count;
    bool pristine;
} CacheReserve;

typedef struct Cache {
    struct Cache *next, *next_parked;
    unsigned kinds_in_use;
    bool parked;
    _Alignas(32) CacheBin bins[BIN_COUNT];
    CacheReserve reserves[BIN_COUNT];
} Cache;

/* Until a thread has a cache of its own, one that is always empty and never has room. */
extern HIDDEN _Thread_local Cache *thread_cache;

/* Set in the secret and clear in any block's address, so a link that the program overwrote with
 * zero, a pointer or almost anything else shows. */
#define LINK_CHECK_BITS ((uintptr_t)0xffff80000000000f)

__attribute__((cold)) _Noreturn void cache_abort_corrupted(const void *block);

static ALWAYS_INLINE void *cache_next_freed(const void *block) {
    uintptr_t next = *(const uintptr_t *)block ^ heap.link_secret;
    if (UNLIKELY(next & LINK_CHECK_BITS)) cache_abort_corrupted(block);
    return (void *)next;
}

/* Whether a block came off the list, from which it is not yet cleared. */
static ALWAYS_INLINE bool cache_pop_freed(CacheBin *stock, void **block) {
    void *first = stock->freed;
    if (first == NULL) return false;
    stock->freed = cache_next_freed(first);
    stock->taken++;
    SIGNAL_FENCE();
    *block = first;
    return true;
}

static ALWAYS_INLINE void *cache_pop_claimed(CacheBin *stock, size_t bin) {
    uint64_t claimed = stock->claimed;
    void *block = (void *)(stock->start + (size_t)lowest_bit(claimed) * bin_shapes[bin].bytes);
    MATERIALIZE(block);
    stock->claimed = claimed & (claimed - 1);
    SIGNAL_FENCE();
    return block;
}

/* Gives a block of `bin`, or else the result of `miss(size)`; each as a tail call. */
static ALWAYS_INLINE void *cache_allocate(size_t bin, void *(*miss)(size_t), size_t size) {
    CacheBin *stock = &thread_cache->bins[bin];
    void *block;
    if (LIKELY(cache_pop_freed(stock, &block))) {
        if (LIKELY(!LOAD_RELAXED(&heap.clears_reused))) return block;
        return memset(block, 0, bin_shapes[bin].bytes);
    }
    if (LIKELY(stock->claimed != 0)) return cache_pop_claimed(stock, bin);
    return miss(size);
}

static ALWAYS_INLINE void cache_push(CacheBin *stock, void *block) {
    *(uintptr_t *)block = (uintptr_t)stock->freed ^ heap.link_secret;
    SIGNAL_FENCE();
    stock->freed = block;
}

static ALWAYS_INLINE bool cache_is_innocent(const Unit *unit, size_t index) {
    if (!(unit->flags & UNIT_WATCHED) || index >= bin_shapes[unit->bin].blocks) return false;
    const Group *group = &heap.records[unit->record].groups[index / WORD_BITS];
    return !((LOAD_RELAXED(&group->condemned) | LOAD_RELAXED(&group->free)) & bit_at(index));
}

/* Whether `block` is the start of a plain small block, and not the one that was freed last. The
 * reciprocal of a bin that is not set up, or of no small class, is 0 and fails the first test. */
static ALWAYS_INLINE bool cache_find_plain(const void *block, size_t *bin, CacheBin **stock) {
    size_t offset = (uintptr_t)block - heap.base;
    if (UNLIKELY(offset >= LOAD_RELAXED(&heap.fast_free_limit))) return false;
    const Unit *unit = &heap.units[offset >> UNIT_SHIFT];
    *bin = unit->bin;
    *stock = &thread_cache->bins[*bin];
    uint64_t in_span = offset % UNIT_BYTES + ((size_t)unit->distance << UNIT_SHIFT);
    uint64_t product = in_span * (*stock)->reciprocal;
    if (UNLIKELY((uint32_t)product >= (*stock)->reciprocal)) return false;
    if (UNLIKELY(!(unit->flags & UNIT_PLAIN)) && !cache_is_innocent(unit, product >> 32))
        return false;
    return LIKELY((*stock)->freed != block);
}

/* Returns false if it has done nothing. */
static ALWAYS_INLINE bool cache_try_free(void *block) {
    size_t bin;
    CacheBin *stock;
    if (!cache_find_plain(block, &bin, &stock) || UNLIKELY(--stock->room < 0)) return false;
    cache_push(stock, block);
    return true;
}

/* The size, pad and all, of such a block of KIND_MALLOC; else 0. */
static ALWAYS_INLINE size_t cache_plain_bytes(const void *block) {
    size_t bin;
    CacheBin *stock;
    return cache_find_plain(block, &bin, &stock) && bin < CLASS_COUNT ? bin_shapes[bin].bytes : 0;
}

/* The slow paths, for use in a critical section. */

/* Makes sure that the bin has a block. Returns false if there is no memory. */
bool cache_refill(Cache *cache, unsigned bin);

/* Makes sure that the bin has room for a freed block. */
void cache_make_room(Cache *cache, unsigned bin);

/* Returns every block to its span. */
void cache_flush(Cache *cache);

/* Returns one block to its span, for a thread that can get no cache. */
void cache_bypass(Block block);

/* Whether the block is claimed and not yet handed out. For the cache's own thread. */
bool cache_has_claimed(const Cache *cache, Block block);

/* Whether the block is on the list of freed ones. Another thread may ask, and then may miss it. */
bool cache_has_freed(const Cache *cache, Block block);

/* Whether `word` could be a link of such a list. */
static inline bool cache_is_link(uintptr_t word) {
    uintptr_t next = word ^ heap.link_secret;
    return next == 0 || (next % GRANULE == 0 && heap_contains(next));
}

/* Tells `visit` of every block in the cache, as bits of a group. The thread is stopped or gone. */
typedef void CachedVisitor(Span *span, size_t group, uint64_t blocks, void *context);
void cache_each_block(const Cache *cache, CachedVisitor *visit, void *context);

#endif
