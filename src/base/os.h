/* cgc's own address space: a window of 1 TiB in which all addresses share byte 5. The heap and each
 * table have an extent of it. An extent is mapped only as far as it is used, so nothing is reserved
 * against `ulimit -v` or `mlockall`, and is never unmapped. No extent is a root. */
#ifndef CGC_BASE_OS_H
#define CGC_BASE_OS_H

#include "base/base.h"

#define HEAP_MAX_BYTES (256 * GIB)

typedef enum ExtentId {
    EXTENT_UNITS,
    EXTENT_CHUNKS,
    EXTENT_CARDS,
    EXTENT_SPANS,
    EXTENT_OWN,
    EXTENT_JOURNAL,
    EXTENT_THREADS,
    EXTENT_MAPPINGS,
    EXTENT_ARENAS,
    EXTENT_PACKETS,
    EXTENT_SNAPSHOT,
    EXTENT_VERIFY_QUEUE,
    EXTENT_VERIFY_STAMPS,
    EXTENT_VERIFY_BIRTHS,
    EXTENT_VERIFY_SHADOW,
    EXTENT_HEAP,
    EXTENT_COUNT
} ExtentId;

/* Picks the window. The first call to anything else here does it too. */
void os_init(void);

void *extent_base(ExtentId id);
size_t extent_mapped(ExtentId id);

/* Maps at least the first `bytes`, zeroed. Each extent has one grower at a time. */
bool extent_grow(ExtentId id, size_t bytes);

/* Moves the start of an extent into a huge page, where the kernel can. For its grower. */
void extent_make_huge(ExtentId id);

/* Maps an empty extent as memory that a child shares, and empties it again. */
bool extent_map_shared(ExtentId id, size_t bytes);
void extent_unmap_shared(ExtentId id);

/* The first part of `range` that is cgc's own memory; empty and at its end if there is none. */
Range os_first_own(Range range);

/* Zeroed memory, aligned to a cache line or for whole pages to a page, that is never a root and is
 * never freed. NULL if the system has none. Safe in a pause, but not on a marker thread. */
void *os_map_own(size_t bytes);
void os_lock_for_fork(void);
void os_unlock_after_fork(void);

/* Gives whole pages back, to read as zero. Fails for locked memory. */
bool os_discard(void *pages, size_t bytes);

/* From now on `madvise` is used only as glibc's malloc uses it: to give pages back. */
void os_forbid_advice(void);

/* How much of an extent's start is kept in small pages. */
size_t os_small_page_bytes(ExtentId id);

/* Whether the system allows huge pages. Under the collector's lock. */
bool os_has_huge_pages(void);

/* Copies small pages into one huge one, if it can. Returns false if memory is short. */
bool os_join_huge_page(uintptr_t page);

/* Whether a page that is not resident may still hold data. */
bool os_swap_in_use(void);

unsigned os_cpu_count(void);
uint64_t os_random(void);

#endif
