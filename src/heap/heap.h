/* The heap as a plain allocator: no policy, and no collections. */
#ifndef CGC_HEAP_HEAP_H
#define CGC_HEAP_HEAP_H

#include "heap/layout.h"

/* Returns false if the system gives no memory at all. */
bool heap_init(void);

typedef struct Request {
    size_t size;
    size_t alignment; /* a power of two; 0 for that of malloc */
    Kind kind;
    bool zeroed;    /* all that is usable, not only `size` */
    bool is_resize; /* for realloc: only leak reports care */
} Request;

/* NULL if there is no memory. */
void *heap_allocate(Request request);

/* Whether the thread's cache could take the block without the slow path's help. */
bool heap_try_free(Block block);
void heap_free(Block block);

/* Makes the block hold `size` bytes where it stands, if that wastes no more than half of it. */
bool heap_resize(Block block, size_t size, bool may_release);

/* Sets SPAN_HOOKED or SPAN_ALTERED on the span of a block that the caller keeps alive. */
void heap_flag_span(Span *span, unsigned flag);

void heap_lock_for_fork(void);
void heap_unlock_after_fork(bool in_child);

#endif
