/* A span's life, and each bin's list of spans with room. A span and its bitmaps, marks aside,
 * change under the lock of its bin, which is taken in a critical section or by the collector. */
#ifndef CGC_HEAP_SPAN_H
#define CGC_HEAP_SPAN_H

#include "heap/layout.h"

/* How the heap reaches the layers above it. Both are set before they can be needed. */
typedef struct SpanHooks {
    void (*open)(size_t first_unit, size_t end_unit); /* about to allocate in protected units */
    void (*restore)(Range pages);                     /* altered pages are the heap's again */
} SpanHooks;

extern HIDDEN SpanHooks span_hooks;

/* Must come before the first use of a kind's bins. */
void bins_enable(Kind kind);
void bin_lock(unsigned bin);
void bin_unlock(unsigned bin);
void bins_lock_for_fork(void);
void bins_unlock_after_fork(void);

/* The span that has had room for longest, or NULL. It may be unswept. */
Span *bin_first_span(unsigned bin);

/* A span of `units` with every block free. NULL if there is no memory. */
Span *span_create(unsigned bin, size_t units, size_t alignment);

/* To be called when `free_blocks` has changed: lists, unlists or releases the span. */
void span_settle(Span *span);

/* Unlists the span until it is next settled. */
void span_retire(Span *span);

/* Keeps the marks. Returns false if the units after the span are taken. */
bool span_resize(Span *span, size_t units);

void span_set_flags(Span *span, unsigned set, unsigned clear);

/* To be called, without the lock, before blocks that were taken from these units are written. */
void span_open(Placement units);

/* Undoes whatever the program did to the whole pages of a block that it no longer has. */
void span_restore_block(Block block);

#endif
