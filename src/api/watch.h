/* Joins finalizers and weak references to the collector. One lock guards the records of both. It is
 * held only in a critical section, so a pause finds them whole and needs no lock. It comes after
 * the collector's lock and before the heap's. */
#ifndef CGC_API_WATCH_H
#define CGC_API_WATCH_H

#include "mark/marker.h"

/* Before a record first refers to the block, and without the lock: from now on the collector tells
 * of its death, and the allocator of its release. */
void watch_block(Block block);

void watch_lock(void);
void watch_unlock(void);

/* For a pause. What is not in the heap counts as marked. */
static inline bool watch_is_marked(const Marker *marker, uintptr_t address) {
    Block block;
    return !heap_find(address, &block) || block_is_marked(block, marker->set);
}

/* Calls `body` with no pause while it runs, and in one thread at a time. It must be brief. */
void *watch_call_between_pauses(void *(*body)(void *), void *argument);

void watch_before_fork(void);
void watch_after_fork(bool in_child);

#endif
