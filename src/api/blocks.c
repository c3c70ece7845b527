#include "api/blocks.h"

#include "api/finalizer_thread.h"
#include "collect/allocator.h"
#include "heap/caches.h"

#include <errno.h>

/* Up to here a call to memset costs more than the stores. */
enum { INLINE_CLEAR_BYTES = 128 };

static NOINLINE void *allocate_slowly(Request request) {
    finalizer_thread_tend();
    return allocator_allocate(request);
}

static void *no_block(size_t unused) {
    (void)unused;
    return NULL;
}

static ALWAYS_INLINE void *clear(char *block, size_t bytes) {
    if (bytes > INLINE_CLEAR_BYTES) return memset(block, 0, bytes);
    for (size_t at = 0; at < bytes; at += GRANULE) {
        memset(block + at, 0, GRANULE);
        SIGNAL_FENCE(); /* or the compiler makes the loop a call again */
    }
    return block;
}

void *blocks_allocate(size_t size, Kind kind, bool zeroed) {
    if (LIKELY(size < LOAD_RELAXED(&heap.fast_malloc_limit))) {
        unsigned bin = bin_of(kind, malloc_bins[size / GRANULE]);
        void *block = cache_allocate(bin, no_block, 0);
        if (LIKELY(block != NULL)) return zeroed ? clear(block, bin_shapes[bin].bytes) : block;
    }
    return allocate_slowly((Request){.size = size, .kind = kind, .zeroed = zeroed});
}

void *blocks_allocate_aligned(size_t size, size_t alignment) {
    return allocate_slowly(
        (Request){.size = size, .alignment = alignment, .kind = KIND_MANAGED, .zeroed = true});
}

bool blocks_find(const void *pointer, Block *block) {
    return heap_find((uintptr_t)pointer, block) && !block_is_free(*block) && !caches_hold(*block);
}

static bool find_or_refuse(const void *pointer, Block *block) {
    if (LIKELY(blocks_find_start(pointer, block))) return true;
    errno = EINVAL;
    return false;
}

void blocks_free(void *pointer) {
    Block block;
    if (pointer != NULL && find_or_refuse(pointer, &block) && !cache_try_free(pointer))
        allocator_free(pointer);
}

void *blocks_reallocate(void *pointer, size_t size) {
    if (pointer == NULL) return blocks_allocate(size, KIND_MANAGED, true);
    Block block;
    if (!find_or_refuse(pointer, &block)) return NULL;
    if (size == 0) {
        allocator_free(pointer);
        return NULL;
    }
    bool from_malloc = bin_kind(block.span->bin) < KIND_MANAGED;
    size_t had = block_usable_bytes(block);
    char *resized = allocator_reallocate(pointer, size);
    if (resized != NULL && from_malloc && size > had) memset(resized + had, 0, size - had);
    return resized;
}

void *blocks_base(const void *pointer) {
    Block block;
    return blocks_find(pointer, &block) ? (void *)block.address : NULL;
}

size_t blocks_size(const void *pointer) {
    Block block;
    return find_or_refuse(pointer, &block) ? block_usable_bytes(block) : 0;
}
