/* The units that are in no span: first fit by address, which keeps the heap dense at its low end
 * and leaves whole huge pages idle at the other. Its own lock, taken after a bin's, guards it. */
#ifndef CGC_HEAP_POOL_H
#define CGC_HEAP_POOL_H

#include "base/clock.h"
#include "heap/layout.h"

/* The card table grows with the heap, so that nothing can fail when it is needed. */
enum { CARD_TABLE_BYTES_PER_MIB = 384 };

bool pool_init(void);

/* The first of `count` units at an address that is a multiple of `alignment`; 0 if there are none.
 * Their bits in MAP_RESIDENT still tell which may not be zero. */
size_t pool_take(size_t count, size_t alignment);

/* Takes exactly these units, if they are free. */
bool pool_take_at(size_t first, size_t count);

void pool_give(size_t first, size_t count);

/* The units that the heap is likely to grow into next: they begin where it has reached, and are
 * more the longer that it has been growing in small steps. Any thread may ask. */
Placement pool_outlook(void);

/* Whether the huge page that starts at this unit is free and not resident. */
bool pool_is_cold(size_t first);

/* Makes such a page resident, with no lock; whoever takes part of it meanwhile waits. One thread at
 * a time. Returns false if it is not cold. */
bool pool_warm(size_t first);

/* In the child of a fork. */
void pool_forget_warmer(void);

/* Notes what is free now. What stays so until the next call is idle. */
void pool_age(void);

/* Gives idle memory back to the system: whole huge pages, and scattered units too if `thorough` or
 * if they are many. Returns false if the deadline came first. Callers hold the collector's lock. */
bool pool_purge(bool thorough, Deadline deadline);

/* Bytes that are free and still resident. */
size_t pool_warm_bytes(void);

void pool_lock_for_fork(void);
void pool_unlock_after_fork(void);

#endif
