/* Constants and small helpers that every module uses. */
#ifndef CGC_BASE_BASE_H
#define CGC_BASE_BASE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

#define PAGE_SHIFT 12
#define PAGE_BYTES ((size_t)1 << PAGE_SHIFT)
#define HUGE_PAGE_BYTES (2 * MIB)

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define NOINLINE __attribute__((noinline))
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define EXPORT __attribute__((visibility("default")))
/* On a variable's declaration: lets other files reach it without the global offset table. */
#define HIDDEN __attribute__((visibility("hidden")))

/* Orders this thread's memory accesses as its own signal handlers see them. */
#define SIGNAL_FENCE() atomic_signal_fence(memory_order_seq_cst)

/* For words that publish nothing, so that the access has no pair. */
#define LOAD_RELAXED(word) atomic_load_explicit(word, memory_order_relaxed)
#define STORE_RELAXED(word, value) atomic_store_explicit(word, value, memory_order_relaxed)

/* The addresses from `begin` up to, and without, `end`. */
typedef struct Range {
    uintptr_t begin, end;
} Range;

static inline size_t min_size(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t max_size(size_t a, size_t b) { return a > b ? a : b; }
static inline size_t clamp_size(size_t value, size_t low, size_t high) {
    return min_size(max_size(value, low), high);
}
/* a - b, or 0 if b is the larger. */
static inline size_t excess(size_t a, size_t b) { return a > b ? a - b : 0; }

/* `alignment` is a power of two. */
static inline size_t align_down(size_t value, size_t alignment) { return value & ~(alignment - 1); }
static inline size_t align_up(size_t value, size_t alignment) {
    return align_down(value + alignment - 1, alignment);
}

#endif
