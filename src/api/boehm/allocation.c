/* gc.h: blocks. */
#include "api/boehm/boehm.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

typedef void *(*OutOfMemory)(size_t size);

static void *give_null(size_t size) {
    (void)size;
    return NULL;
}

SETTING(OutOfMemory, oom_fn, give_null)

static NOINLINE void *out_of_memory(size_t size) {
    boehm_warn("GC Warning: no memory for a block of %lu bytes\n", size);
    return GC_oom_fn != NULL ? GC_oom_fn(size) : NULL;
}

static ALWAYS_INLINE void *allocate(size_t size, Kind kind) {
    const Core *running = core();
    if (UNLIKELY(LOAD_RELAXED(&running->backlogs[QUEUE_BOEHM].pending) != 0))
        boehm_attend_to_finalizers();
    void *block = running->blocks_allocate(size, kind, kind != KIND_ATOMIC);
    return LIKELY(block != NULL) ? block : out_of_memory(size);
}

EXPORT void *GC_malloc(size_t size) { return allocate(size, KIND_MANAGED); }
SAME_AS(GC_malloc, GC_malloc_ignore_off_page);
SAME_AS(GC_malloc, GC_malloc_stubborn);
SAME_AS(GC_malloc, GC_debug_malloc);
SAME_AS(GC_malloc, GC_debug_malloc_ignore_off_page);
SAME_AS(GC_malloc, GC_debug_malloc_replacement);
SAME_AS(GC_malloc, GC_debug_malloc_stubborn);

EXPORT void *GC_malloc_atomic(size_t size) { return allocate(size, KIND_ATOMIC); }
SAME_AS(GC_malloc_atomic, GC_malloc_atomic_ignore_off_page);
SAME_AS(GC_malloc_atomic, GC_debug_malloc_atomic);
SAME_AS(GC_malloc_atomic, GC_debug_malloc_atomic_ignore_off_page);

EXPORT void *GC_malloc_uncollectable(size_t size) { return allocate(size, KIND_UNCOLLECTABLE); }
SAME_AS(GC_malloc_uncollectable, GC_malloc_atomic_uncollectable);
SAME_AS(GC_malloc_uncollectable, GC_debug_malloc_uncollectable);
SAME_AS(GC_malloc_uncollectable, GC_debug_malloc_atomic_uncollectable);

/* The kinds of gc_inline.h, and the uncollectable ones after them. */
EXPORT void *GC_malloc_kind(size_t size, int kind) {
    enum { POINTER_FREE, NORMAL };
    return allocate(size, kind == POINTER_FREE ? KIND_ATOMIC
                          : kind == NORMAL     ? KIND_MANAGED
                                               : KIND_UNCOLLECTABLE);
}
SAME_AS(GC_malloc_kind, GC_malloc_kind_global);
SAME_AS(GC_malloc_kind, GC_generic_malloc);

/* gc_typed.h. A layout only permits skipping words, so every word is scanned. */
EXPORT GC_word GC_make_descriptor(const GC_word *bitmap, size_t words) {
    (void)bitmap;
    return words * sizeof(GC_word);
}
SAME_AS(GC_malloc, GC_malloc_explicitly_typed);
SAME_AS(GC_malloc, GC_malloc_explicitly_typed_ignore_off_page);

EXPORT void *GC_calloc_explicitly_typed(size_t count, size_t each) {
    size_t size;
    return allocate(__builtin_mul_overflow(count, each, &size) ? SIZE_MAX : size, KIND_MANAGED);
}

/* About a page of blocks, linked through their first words. */
EXPORT void *GC_malloc_many(size_t size) {
    void *list = NULL;
    for (size_t bytes = 0; bytes < PAGE_BYTES; bytes += max_size(size, GRANULE)) {
        void **block = core()->blocks_allocate(size, KIND_MANAGED, true);
        if (block == NULL) break;
        *block = list;
        list = block;
    }
    boehm_attend_to_finalizers();
    return list;
}

static bool is_alignment(size_t value) { return __builtin_popcountll(value) == 1; }

EXPORT void *GC_memalign(size_t alignment, size_t size) {
    if (alignment <= GRANULE) return allocate(size, KIND_MANAGED);
    if (!is_alignment(alignment)) {
        errno = EINVAL;
        return NULL;
    }
    void *block = core()->blocks_allocate_aligned(size, alignment);
    return block != NULL ? block : out_of_memory(size);
}

EXPORT int GC_posix_memalign(void **result, size_t alignment, size_t size) {
    if (!is_alignment(alignment) || alignment < sizeof(void *)) return EINVAL;
    void *block = GC_memalign(alignment, size);
    if (block == NULL) return ENOMEM;
    *result = block;
    return 0;
}

EXPORT char *GC_strndup(const char *text, size_t most) {
    size_t length = strnlen(text, most);
    char *copy = allocate(length + 1, KIND_ATOMIC);
    if (copy == NULL) return NULL;
    copy[length] = '\0';
    return memcpy(copy, text, length);
}
SAME_AS(GC_strndup, GC_debug_strndup);

EXPORT char *GC_strdup(const char *text) {
    return text != NULL ? GC_strndup(text, strlen(text)) : NULL;
}
SAME_AS(GC_strdup, GC_debug_strdup);

/* What the program's handler finds is a new block, which has yet to take the old one's place. */
static NOINLINE void *reallocate_without_memory(void *block, size_t size) {
    size_t had = core()->blocks_size(block);
    void *moved = had != 0 ? out_of_memory(size) : NULL;
    if (moved == NULL) return NULL;
    memcpy(moved, block, min_size(had, size));
    core()->blocks_free(block);
    return moved;
}

EXPORT void *GC_realloc(void *block, size_t size) {
    if (block == NULL) return allocate(size, KIND_MANAGED);
    void *resized = core()->blocks_reallocate(block, size);
    return LIKELY(resized != NULL || size == 0) ? resized : reallocate_without_memory(block, size);
}
SAME_AS(GC_realloc, GC_debug_realloc);
SAME_AS(GC_realloc, GC_debug_realloc_replacement);

EXPORT void GC_free(void *block) { core()->blocks_free(block); }
SAME_AS(GC_free, GC_debug_free);

EXPORT void *GC_base(void *pointer) { return core()->blocks_base(pointer); }
EXPORT int GC_is_heap_ptr(const void *pointer) { return core()->blocks_base(pointer) != NULL; }

EXPORT size_t GC_size(const void *pointer) {
    const void *block = core()->blocks_base(pointer);
    return block != NULL ? core()->blocks_size(block) : 0;
}

/* The kernel sees the write, so no barrier is needed. */
EXPORT void GC_ptr_store_and_dirty(void *place, const void *value) {
    *(const void **)place = value;
}
SAME_AS(GC_ptr_store_and_dirty, GC_debug_ptr_store_and_dirty);

EXPORT void GC_abort_on_oom(void) {
    boehm_warn("GC Warning: out of memory\n", 0);
    exit(EXIT_FAILURE);
}
