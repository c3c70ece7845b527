/* Who has which cache. A thread that exits parks its cache, blocks and all, for the next to start.
 * The list of all caches only grows; its lock comes before any bin's. */
#ifndef CGC_HEAP_CACHES_H
#define CGC_HEAP_CACHES_H

#include "heap/cache.h"

void caches_init(void);

/* Enters a critical section and gives the thread's cache, or NULL if there is no memory for one.
 * caches_leave must follow either way. */
Cache *caches_enter(void);
void caches_leave(void);

/* The bytes that one thread may hold in one bin: less where threads outnumber processors. */
size_t caches_bin_budget(void);

/* Whether several threads that allocate are alive. */
bool caches_are_shared(void);

/* Returns to their spans the blocks of parked caches, and the caller's own too if `mine`. */
void caches_flush_idle(bool mine);

/* Tells `visit` of every cached block. For a pause, or a snapshot of one. */
void caches_each_block(CachedVisitor *visit, void *context);

/* Whether a block that is not free in its span is in a cache, and so not the program's. It misses
 * those that another thread has claimed. */
bool caches_hold(Block block);

void caches_lock_for_fork(void);
void caches_unlock_after_fork(bool in_child);

#endif
