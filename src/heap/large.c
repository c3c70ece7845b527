#include "heap/large.h"

#include "base/critical.h"
#include "base/log.h"
#include "base/os.h"
#include "heap/chunks.h"
#include "heap/span.h"

#include <string.h>

/* From here on the kernel's zeros, which come only as pages are touched, beat writing our own. */
static const size_t DISCARD_BYTES = 32 * MIB;

static void clear_units(size_t begin, size_t end) {
    while ((begin = chunks_find(MAP_RESIDENT, true, begin, end)) < end) {
        size_t run_end = chunks_find(MAP_RESIDENT, false, begin, end);
        void *start = (void *)unit_address(begin);
        size_t bytes = (run_end - begin) << UNIT_SHIFT;
        if (bytes < DISCARD_BYTES || !os_discard(start, bytes)) memset(start, 0, bytes);
        begin = run_end;
    }
}

/* Outside the critical section, since it may take long. The caller's pointer keeps the block. */
static void prepare(Placement units, bool zeroed) {
    span_open(units);
    if (zeroed || LOAD_RELAXED(&heap.clears_reused))
        clear_units(units.first, (size_t)units.first + units.count);
}

static size_t units_for(size_t bytes) { return align_up(bytes, UNIT_BYTES) >> UNIT_SHIFT; }

static bool fits(size_t units) { return heap.used + (units << UNIT_SHIFT) <= heap.capacity; }

static void count_claimed(size_t units, size_t block_bytes) {
    heap.used += units << UNIT_SHIFT;
    heap.claimed += units << UNIT_SHIFT;
    if (block_bytes >= VAST_BLOCK_BYTES) heap.has_vast_blocks = true;
}

void *large_allocate(size_t bytes, size_t alignment, Kind kind, bool zeroed) {
    unsigned bin = bin_of(kind, CLASS_LARGE);
    Placement units = {0, (uint32_t)units_for(bytes)};
    if (!fits(units.count)) return NULL;
    void *block = NULL;
    critical_enter();
    bins_enable(kind);
    bin_lock(bin);
    Span *span = span_create(bin, units.count, max_size(alignment, UNIT_BYTES));
    if (span != NULL) {
        STORE_RELAXED(&span->groups[0].free, 0);
        span->free_blocks = 0;
        units = span_units(span);
        chunks_set(MAP_YOUNG, units.first, units.first + 1);
        count_claimed(units.count, bytes);
        block = (void *)unit_address(units.first);
    }
    bin_unlock(bin);
    MATERIALIZE(block);
    critical_leave();
    if (block != NULL) prepare(units, zeroed);
    return block;
}

void large_free(Block block) {
    unsigned bin = block.span->bin;
    critical_enter();
    bin_lock(bin);
    if (block.span->free_blocks != 0) log_fatal("free(): double free of %p", (void *)block.address);
    block.span->free_blocks = 1;
    span_settle(block.span);
    bin_unlock(bin);
    heap.used -= block.bytes;
    critical_leave();
}

bool large_resize(Block block, size_t bytes, bool zeroed) {
    Placement old = span_units(block.span);
    size_t units = units_for(bytes), added = excess(units, old.count);
    if (units == old.count) return true;
    if (added != 0 && !fits(added)) return false;
    critical_enter();
    bin_lock(block.span->bin);
    bool resized = span_resize(block.span, units);
    if (resized && added != 0) count_claimed(added, bytes);
    else if (resized) heap.used -= (old.count - units) << UNIT_SHIFT;
    bin_unlock(block.span->bin);
    critical_leave();
    if (resized && added != 0) prepare((Placement){old.first + old.count, (uint32_t)added}, zeroed);
    return resized;
}
