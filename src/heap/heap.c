#include "heap/heap.h"

#include "base/log.h"
#include "base/os.h"
#include "heap/caches.h"
#include "heap/large.h"
#include "heap/pool.h"
#include "heap/span.h"

Heap heap;

bool heap_init(void) {
    os_init();
    classes_init();
    heap.records = extent_base(EXTENT_SPANS);
    heap.capacity = HEAP_MAX_BYTES;
    /* Bit 47 makes an encoded link no address, so the marker does not follow it. */
    heap.link_secret = os_random() | (uintptr_t)1 << 63 | (uintptr_t)1 << 47;
    if (!pool_init()) return false;
    caches_init();
    return true;
}

/* Above this a pad costs under 2%, and keeps a leak from living on through its neighbour. */
static const size_t TIGHT_MAX_BYTES = MIB;

static bool would_be_tight(Request request) {
    size_t step = request.size > SMALL_MAX_BYTES ? UNIT_BYTES : PAGE_BYTES;
    return request.kind == KIND_MALLOC && request.size != 0 && request.size % step == 0 &&
           request.size < TIGHT_MAX_BYTES;
}

/* Spans start on a unit, so blocks are aligned to whatever divides their size. */
static unsigned aligned_class(size_t bytes, size_t alignment) {
    if (alignment <= GRANULE) return class_of(bytes);
    if (alignment > UNIT_BYTES) return CLASS_LARGE;
    unsigned size_class = class_of(align_up(bytes, alignment));
    while (bin_shapes[size_class].bytes % alignment != 0) size_class++;
    return size_class;
}

static void *no_block(size_t unused) {
    (void)unused;
    return NULL;
}

static void *allocate_small(unsigned bin) {
    void *block = cache_allocate(bin, no_block, 0);
    if (block != NULL) return block;
    Cache *cache = caches_enter();
    if (cache != NULL && cache_refill(cache, bin)) block = cache_allocate(bin, no_block, 0);
    caches_leave();
    return block;
}

void *heap_allocate(Request request) {
    if (request.size >= HEAP_MAX_BYTES || request.alignment >= HEAP_MAX_BYTES) return NULL;
    size_t bytes = request.size + 1;
    if (would_be_tight(request)) {
        request.kind = KIND_TIGHT;
        bytes = request.size;
    }
    unsigned size_class = aligned_class(bytes, request.alignment);
    if (size_class == CLASS_LARGE)
        return large_allocate(bytes, request.alignment, request.kind, request.zeroed);
    void *block = allocate_small(bin_of(request.kind, size_class));
    if (block != NULL && request.zeroed) memset(block, 0, bin_shapes[size_class].bytes);
    return block;
}

static void push_checked(CacheBin *stock, void *block) {
    if (UNLIKELY(stock->freed == block)) log_fatal("free(): double free of %p", block);
    stock->room--;
    cache_push(stock, block);
}

bool heap_try_free(Block block) {
    CacheBin *stock = &thread_cache->bins[block.span->bin];
    if (stock->room <= 0) return false;
    push_checked(stock, (void *)block.address);
    return true;
}

void heap_free(Block block) {
    unsigned bin = block.span->bin;
    if (bin_class(bin) == CLASS_LARGE) {
        large_free(block);
        return;
    }
    Cache *cache = caches_enter();
    if (cache == NULL) cache_bypass(block);
    else {
        if (cache->bins[bin].freed != (void *)block.address) cache_make_room(cache, bin);
        push_checked(&cache->bins[bin], (void *)block.address);
    }
    caches_leave();
}

bool heap_resize(Block block, size_t size, bool may_release) {
    if (size >= HEAP_MAX_BYTES) return false;
    Kind kind = bin_kind(block.span->bin);
    size_t bytes = size + (kind != KIND_TIGHT);
    if (bin_class(block.span->bin) != CLASS_LARGE || bytes <= SMALL_MAX_BYTES)
        return bytes <= block.bytes && bytes + GRANULE > block.bytes / 2;
    if (bytes <= block.bytes && !may_release) return true;
    return large_resize(block, bytes, kind >= KIND_MANAGED);
}

void heap_flag_span(Span *span, unsigned flag) {
    critical_enter();
    bin_lock(span->bin);
    span_set_flags(span, flag, 0);
    bin_unlock(span->bin);
    critical_leave();
}

void heap_lock_for_fork(void) {
    caches_lock_for_fork();
    bins_lock_for_fork();
    pool_lock_for_fork();
    os_lock_for_fork();
}

void heap_unlock_after_fork(bool in_child) {
    os_unlock_after_fork();
    pool_unlock_after_fork();
    bins_unlock_after_fork();
    caches_unlock_after_fork(in_child);
}
