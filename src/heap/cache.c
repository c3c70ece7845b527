#include "heap/cache.h"

#include "base/log.h"
#include "heap/caches.h"
#include "heap/chunks.h"
#include "heap/span.h"
#include "heap/sweep.h"

enum {
    LIST_MIN_BLOCKS = 4,
    LIST_MAX_BLOCKS = 256,
    FREES_PER_VISIT =
        64, /* so that a thread that only reuses its own blocks still sees the clock */
    FIRST_CLAIM_BYTES = 512 /* doubled by each claim, so idle threads hold little */
};

void cache_abort_corrupted(const void *block) {
    log_fatal("malloc(): corrupted free list: block %p was written after it was freed", block);
}

static void set_up(Cache *cache, unsigned bin) {
    if (LIKELY(cache->bins[bin].reciprocal != 0)) return;
    bins_enable((Kind)(bin / CLASS_COUNT));
    cache->kinds_in_use |= 1U << bin / CLASS_COUNT;
    cache->bins[bin].reciprocal = bin_shapes[bin].reciprocal;
    cache->reserves[bin].appetite =
        (uint16_t)max_size(FIRST_CLAIM_BYTES / bin_shapes[bin].bytes, 1);
}

static size_t budget_blocks(unsigned bin) {
    return caches_bin_budget() * bin_shapes[bin].reciprocal >> 32;
}

static uint64_t lowest_ones(uint64_t bits, size_t count) {
    if (count >= WORD_BITS) return bits;
    uint64_t rest = bits;
    while (count-- > 0 && rest != 0) rest &= rest - 1;
    return bits ^ rest;
}

static size_t claim_from(Span *span, CacheReserve *reserve) {
    size_t first = span->first_free_group, wanted = reserve->appetite, got = 0;
    while (LOAD_RELAXED(&span->groups[first].free) == 0) first++;
    size_t end = min_size(first + CLAIM_GROUPS, span_groups(span)), index = first;
    for (; index < end && got < wanted; index++) {
        Group *group = &span->groups[index];
        uint64_t free = LOAD_RELAXED(&group->free), blocks = lowest_ones(free, wanted - got);
        STORE_RELAXED(&group->free, free & ~blocks);
        STORE_RELAXED(&group->condemned, LOAD_RELAXED(&group->condemned) & ~blocks);
        reserve->claimed[index - first] = blocks;
        got += count_bits(blocks);
    }
    reserve->start = span_block(span, first * WORD_BITS).address;
    reserve->next = 0;
    reserve->count = (uint8_t)(index - first);
    reserve->pristine = span->flags & SPAN_PRISTINE;
    span->first_free_group = (uint16_t)(index - 1);
    span->free_blocks -= (uint16_t)got;
    return got;
}

static Span *span_with_room(unsigned bin) {
    for (Span *span; (span = bin_first_span(bin)) != NULL;)
        if (!sweep_span_if_due(span)) return span; /* else it may have been released */
    return span_create(bin, class_span_bytes(bin_class(bin)) >> UNIT_SHIFT, UNIT_BYTES);
}

static bool claim(CacheReserve *reserve, unsigned bin) {
    size_t bytes = bin_shapes[bin].bytes;
    if (LOAD_RELAXED(&heap.used) + reserve->appetite * bytes > heap.capacity) {
        if (heap.used + bytes > heap.capacity) return false;
        reserve->appetite = 1;
    }
    bin_lock(bin);
    Span *span = span_with_room(bin);
    if (span == NULL) {
        bin_unlock(bin);
        return false;
    }
    bytes *= claim_from(span, reserve);
    Placement units = span_units(span);
    chunks_set(MAP_YOUNG, units.first, units.first + 1);
    span_settle(span);
    heap.used += bytes; /* before a fork can copy the span without the count */
    bin_unlock(bin);

    heap.claimed += bytes;
    span_open(units);
    size_t most = clamp_size(budget_blocks(bin), 1, (size_t)CLAIM_GROUPS * WORD_BITS);
    reserve->appetite = (uint16_t)min_size((size_t)reserve->appetite * 2, most);
    return true;
}

static void clear_blocks(uintptr_t start, uint64_t blocks, size_t bytes) {
    while (blocks != 0) {
        BitRun run = take_run(&blocks);
        memset((void *)(start + run.first * bytes), 0, run.length * bytes);
    }
}

static uintptr_t reserve_start(const CacheReserve *reserve, size_t index, unsigned bin) {
    return reserve->start + index * WORD_BITS * bin_shapes[bin].bytes;
}

bool cache_refill(Cache *cache, unsigned bin) {
    CacheBin *stock = &cache->bins[bin];
    CacheReserve *reserve = &cache->reserves[bin];
    set_up(cache, bin);
    while (stock->freed == NULL && stock->claimed == 0) {
        if (reserve->next == reserve->count && !claim(reserve, bin)) return false;
        stock->start = reserve_start(reserve, reserve->next, bin);
        stock->claimed = reserve->claimed[reserve->next++];
        if (LOAD_RELAXED(&heap.clears_reused) && !reserve->pristine)
            clear_blocks(stock->start, stock->claimed, bin_shapes[bin].bytes);
    }
    return true;
}

/* Under the bin's lock. Gives the number of blocks. */
static size_t return_blocks(Span *span, size_t index, uint64_t blocks) {
    Group *group = &span->groups[index];
    uint64_t free = LOAD_RELAXED(&group->free);
    if (UNLIKELY(free & blocks))
        log_fatal("free(): double free of %p",
                  (void *)span_block(span, index * WORD_BITS + lowest_bit(free & blocks)).address);
    STORE_RELAXED(&group->free, free | blocks);
    size_t count = count_bits(blocks);
    span->free_blocks += (uint16_t)count;
    span->flags &= ~SPAN_PRISTINE;
    if (index < span->first_free_group) span->first_free_group = (uint16_t)index;
    span_settle(span);
    return count;
}

static Block find_cached(const void *pointer, unsigned bin) {
    Block block;
    if (!heap_find((uintptr_t)pointer, &block) || block.address != (uintptr_t)pointer ||
        block.span->bin != bin)
        log_fatal("free(): double free or corrupted free list at %p", pointer);
    return block;
}

/* Neighbours on the list are often neighbours in a group, and go back together. */
static size_t return_freed(CacheBin *stock, unsigned bin, size_t most) {
    size_t count = 0, bytes = bin_shapes[bin].bytes;
    uint64_t reciprocal = bin_shapes[bin].reciprocal;
    void *pointer = stock->freed;
    bin_lock(bin);
    while (pointer != NULL && count < most) {
        Block block = find_cached(pointer, bin);
        size_t group = block.index / WORD_BITS;
        uintptr_t start = block.address - block.index % WORD_BITS * bytes;
        size_t extent = min_size(bin_shapes[bin].blocks - group * WORD_BITS, WORD_BITS) * bytes;
        uint64_t blocks = 0;
        for (; (uintptr_t)pointer - start < extent && count < most; count++) {
            uint64_t bit = bit_at(((uintptr_t)pointer - start) * reciprocal >> 32);
            if (UNLIKELY(blocks & bit)) log_fatal("free(): double free of %p", pointer);
            blocks |= bit;
            pointer = cache_next_freed(pointer);
        }
        return_blocks(block.span, group, blocks);
    }
    bin_unlock(bin);
    stock->freed = pointer;
    heap.used -= count * bytes;
    return count;
}

void cache_make_room(Cache *cache, unsigned bin) {
    CacheBin *stock = &cache->bins[bin];
    CacheReserve *reserve = &cache->reserves[bin];
    set_up(cache, bin);
    size_t limit = clamp_size(budget_blocks(bin), LIST_MIN_BLOCKS, LIST_MAX_BLOCKS);
    size_t length =
        excess((size_t)(reserve->ceiling - (stock->room < 0 ? 0 : stock->room)), stock->taken);
    if (length > limit - limit / 4) length -= return_freed(stock, bin, length - limit / 4);
    stock->room = (int16_t)min_size(excess(limit, length + 1) + 1, FREES_PER_VISIT);
    stock->taken = 0;
    reserve->ceiling = (int16_t)(length + (size_t)stock->room);
}

void cache_bypass(Block block) {
    unsigned bin = block.span->bin;
    bin_lock(bin);
    return_blocks(block.span, block.index / WORD_BITS, bit_at(block.index));
    bin_unlock(bin);
    heap.used -= block.bytes;
}

static void visit_group(uintptr_t start, uint64_t blocks, CachedVisitor *visit, void *context) {
    Block block;
    if (blocks != 0 && heap_find(start, &block))
        visit(block.span, block.index / WORD_BITS, blocks, context);
}

static void each_claimed(const Cache *cache, unsigned bin, CachedVisitor *visit, void *context) {
    const CacheReserve *reserve = &cache->reserves[bin];
    visit_group(cache->bins[bin].start, cache->bins[bin].claimed, visit, context);
    for (size_t i = reserve->next; i < reserve->count; i++)
        visit_group(reserve_start(reserve, i, bin), reserve->claimed[i], visit, context);
}

bool cache_has_claimed(const Cache *cache, Block block) {
    unsigned bin = block.span->bin;
    const CacheReserve *reserve = &cache->reserves[bin];
    uintptr_t start = block.address - block.index % WORD_BITS * block.bytes;
    uint64_t claimed = cache->bins[bin].start == start ? cache->bins[bin].claimed : 0;
    for (size_t i = reserve->next; i < reserve->count; i++)
        if (reserve_start(reserve, i, bin) == start) claimed |= reserve->claimed[i];
    return (claimed & bit_at(block.index)) != 0;
}

bool cache_has_freed(const Cache *cache, Block block) {
    uintptr_t at =
        (uintptr_t)__atomic_load_n(&cache->bins[block.span->bin].freed, __ATOMIC_ACQUIRE);
    for (size_t length = 0; at != 0 && length <= (size_t)2 * LIST_MAX_BLOCKS; length++) {
        if (at == block.address) return true;
        uintptr_t link = __atomic_load_n((const uintptr_t *)at, __ATOMIC_ACQUIRE);
        at = cache_is_link(link) ? link ^ heap.link_secret : 0;
    }
    return false;
}

static bool bin_in_use(const Cache *cache, unsigned bin) {
    return (cache->kinds_in_use & 1U << bin / CLASS_COUNT) && cache->bins[bin].reciprocal != 0;
}

static void return_claimed(Span *span, size_t group, uint64_t blocks, void *unused) {
    (void)unused;
    unsigned bin = span->bin;
    bin_lock(bin);
    size_t count = return_blocks(span, group, blocks);
    bin_unlock(bin);
    heap.used -= count * bin_shapes[bin].bytes;
}

void cache_flush(Cache *cache) {
    for (unsigned bin = 0; bin < BIN_COUNT; bin++) {
        if (!bin_in_use(cache, bin)) continue;
        if (cache->bins[bin].freed != NULL) return_freed(&cache->bins[bin], bin, SIZE_MAX);
        each_claimed(cache, bin, return_claimed, NULL);
        cache->bins[bin] = (CacheBin){0};
        cache->reserves[bin] = (CacheReserve){0};
    }
}

void cache_each_block(const Cache *cache, CachedVisitor *visit, void *context) {
    for (unsigned bin = 0; bin < BIN_COUNT; bin++) {
        if (!bin_in_use(cache, bin)) continue;
        each_claimed(cache, bin, visit, context);
        size_t length = 0;
        for (void *freed = cache->bins[bin].freed; freed; freed = cache_next_freed(freed)) {
            if (++length > (size_t)2 * LIST_MAX_BLOCKS)
                log_fatal("free(): double free of %p", freed);
            Block block = find_cached(freed, bin);
            visit(block.span, block.index / WORD_BITS, bit_at(block.index), context);
        }
    }
}
