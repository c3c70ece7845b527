/* malloc, free and the calls that allocate like them. */
#include "collect/allocator.h"
#include "heap/cache.h"
#include "malloc_foreign.h"

#include <errno.h>
#include <gnu/libc-version.h>
#include <malloc.h>
#include <stdlib.h>

/* A name that other libraries or old binaries call instead. */
#define ALIAS(name, target) EXPORT __typeof__(target)(name) __attribute__((alias(#target)))

static void *fail(int error) {
    errno = error;
    return NULL;
}

static NOINLINE void *allocate_slowly(size_t size) { return allocator_malloc(size); }

static void *allocate(size_t size) {
    if (UNLIKELY(size >= LOAD_RELAXED(&heap.fast_malloc_limit))) return allocate_slowly(size);
    return cache_allocate(malloc_bins[size / GRANULE], allocate_slowly, size);
}

static NOINLINE void release_slowly(void *block) {
    if (LIKELY(heap_contains((uintptr_t)block))) allocator_free(block);
    else if (block != NULL) foreign_free(block);
}

static void release(void *block) {
    if (UNLIKELY(!cache_try_free(block))) release_slowly(block);
}

static void release_sized(void *block, size_t size) {
    (void)size;
    release(block);
}

static void release_aligned_sized(void *block, size_t alignment, size_t size) {
    (void)alignment;
    release_sized(block, size);
}

static void *allocate_zeroed(size_t count, size_t each) {
    size_t size;
    if (UNLIKELY(__builtin_mul_overflow(count, each, &size))) return fail(ENOMEM);
    if (UNLIKELY(size >= LOAD_RELAXED(&heap.fast_malloc_limit)))
        return allocator_allocate((Request){.size = size, .zeroed = true});
    void *block = allocate(size);
    return LIKELY(block != NULL) ? memset(block, 0, size) : NULL;
}

static NOINLINE void *reallocate_slowly(void *block, size_t size) {
    if (size == 0) {
        release(block);
        return NULL;
    }
    if (heap_contains((uintptr_t)block)) return allocator_reallocate(block, size);
    void *moved = allocate(size);
    if (moved == NULL) return NULL;
    memcpy(moved, block, min_size(size, foreign_usable_size(block)));
    foreign_free(block);
    return moved;
}

static void *reallocate(void *block, size_t size) {
    if (block == NULL) return allocate(size);
    size_t bytes = cache_plain_bytes(block);
    if (UNLIKELY(bytes == 0 || size - 1 >= SMALL_MAX_BYTES - 1))
        return reallocate_slowly(block, size);
    if (size < bytes && size + GRANULE >= bytes / 2) return block;
    void *moved = allocate(size);
    if (UNLIKELY(moved == NULL)) return NULL;
    memcpy(moved, block, min_size(size, bytes));
    release(block);
    return moved;
}

static void *reallocate_array(void *block, size_t count, size_t each) {
    size_t size;
    return __builtin_mul_overflow(count, each, &size) ? fail(ENOMEM) : reallocate(block, size);
}

static bool is_power_of_two(size_t value) { return value != 0 && (value & (value - 1)) == 0; }

/* Any alignment is rounded up to a power of two. */
static void *allocate_aligned(size_t alignment, size_t size) {
    if (alignment <= GRANULE) return allocate(size);
    if (alignment > SIZE_MAX / 2 + 1) return fail(EINVAL);
    alignment = (size_t)2 << (63 - __builtin_clzll(alignment - 1));
    return allocator_allocate((Request){.size = size, .alignment = alignment});
}

/* glibc has refused other alignments here since 2.38, and programs meet the one they run on. */
static void *allocate_aligned_c11(size_t alignment, size_t size) {
    if (!is_power_of_two(alignment) && strverscmp(gnu_get_libc_version(), "2.38") >= 0)
        return fail(EINVAL);
    return allocate_aligned(alignment, size);
}

static int allocate_aligned_posix(void **result, size_t alignment, size_t size) {
    if (!is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
    void *block = allocate_aligned(alignment, size);
    if (block == NULL) return ENOMEM;
    *result = block;
    return 0;
}

static void *allocate_on_page(size_t size) { return allocate_aligned(PAGE_BYTES, size); }

static void *allocate_pages(size_t size) {
    return size > SIZE_MAX - PAGE_BYTES ? fail(ENOMEM)
                                        : allocate_on_page(align_up(size, PAGE_BYTES));
}

static size_t usable_size(void *pointer) {
    Block block;
    if (heap_find((uintptr_t)pointer, &block)) return block_usable_bytes(block);
    return pointer == NULL || heap_contains((uintptr_t)pointer) ? 0 : foreign_usable_size(pointer);
}

// NOLINTBEGIN(bugprone-reserved-identifier): glibc's names
ALIAS(malloc, allocate);
ALIAS(__libc_malloc, allocate);
ALIAS(free, release);
ALIAS(cfree, release);
ALIAS(__libc_free, release);
ALIAS(free_sized, release_sized);
ALIAS(free_aligned_sized, release_aligned_sized);
ALIAS(calloc, allocate_zeroed);
ALIAS(__libc_calloc, allocate_zeroed);
ALIAS(realloc, reallocate);
ALIAS(__libc_realloc, reallocate);
ALIAS(reallocarray, reallocate_array);
ALIAS(__libc_reallocarray, reallocate_array);
ALIAS(memalign, allocate_aligned);
ALIAS(__libc_memalign, allocate_aligned);
ALIAS(aligned_alloc, allocate_aligned_c11);
ALIAS(posix_memalign, allocate_aligned_posix);
ALIAS(valloc, allocate_on_page);
ALIAS(__libc_valloc, allocate_on_page);
ALIAS(pvalloc, allocate_pages);
ALIAS(__libc_pvalloc, allocate_pages);
ALIAS(malloc_usable_size, usable_size);
// NOLINTEND(bugprone-reserved-identifier)
