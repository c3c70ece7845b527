#include "collect/upkeep.h"

#include "base/lock.h"
#include "base/options.h"
#include "base/os.h"
#include "base/pagemap.h"
#include "base/stats.h"
#include "heap/chunks.h"
#include "heap/pool.h"

enum {
    HUGE_UNITS = HUGE_PAGE_BYTES / UNIT_BYTES,
    /* The program may get through this many warm pages while one more is being warmed. */
    NEAR_UNITS = 3 * HUGE_UNITS,
};

/* A heap that takes longer than this over a huge page loses little to its first touch. */
static const uint64_t SLOW_PAGE_NS = 40 * MILLISECOND;

/* The page tables of a smaller heap stay in the cache, and copying it costs more than they do. */
static const size_t MEND_MIN_BYTES = 256 * MIB;

static Lock lock; /* only tried: one thread is enough */
static atomic_size_t warm_end, mend_next = SIZE_MAX;
static atomic_bool wants_mending;
static uint64_t inherited_majors;

size_t upkeep_bytes_until_plan(void) {
    return pool_outlook().count > NEAR_UNITS ? HUGE_PAGE_BYTES : 8 * HUGE_PAGE_BYTES;
}

static bool plan_warming(uint64_t now, size_t goal) {
    static size_t last_first;
    static uint64_t last_time;
    Placement ahead = pool_outlook();
    size_t first = ahead.first / HUGE_UNITS;
    if (first == last_first) return false;
    bool fast = now - last_time < excess(first, last_first) * SLOW_PAGE_NS;
    last_first = first;
    last_time = now;
    size_t count = min_size(ahead.count, excess(goal >> UNIT_SHIFT, ahead.first));
    warm_end = fast && count > NEAR_UNITS ? ahead.first + count : 0;
    return warm_end != 0;
}

bool upkeep_plan(uint64_t now, size_t goal) {
    /* Until the first collection, a process sees no thread of ours. */
    if (stats.major_collections == inherited_majors || options.threads == 0) return false;
    bool mends = atomic_exchange(&wants_mending, false) && heap.used >= MEND_MIN_BYTES &&
                 os_has_huge_pages();
    if (mends) mend_next = os_small_page_bytes(EXTENT_HEAP) >> UNIT_SHIFT;
    return plan_warming(now, goal) || mends;
}

void upkeep_note_heap_open(void) { wants_mending = true; }

static bool all_units(ChunkMap map, bool value, size_t first) {
    return chunks_find(map, !value, first, first + HUGE_UNITS) == first + HUGE_UNITS;
}

/* The program would only wait for the nearest page, so it is left to fault on that one itself. */
static bool warm_one(void) {
    Placement ahead = pool_outlook(); /* which a purge may have moved since the plan */
    size_t reach = ahead.first, near_end = reach + NEAR_UNITS;
    size_t end = min_size(min_size(warm_end, reach + ahead.count), heap_unit_count());
    for (size_t unit = align_up(reach, HUGE_UNITS); unit + HUGE_UNITS <= end; unit += HUGE_UNITS) {
        if (!pool_is_cold(unit)) continue;
        if (unit < near_end) near_end = 0;
        else if (pool_warm(unit)) return true;
    }
    return false;
}

/* Joining copies the page, which would add to memory if it had holes or a child shared it. */
static bool mend_one(void) {
    size_t unit = mend_next;
    if (unit >= heap_unit_count()) {
        mend_next = SIZE_MAX;
        return false;
    }
    mend_next = unit + HUGE_UNITS;
    uintptr_t page = unit_address(unit);
    if (all_units(MAP_PROTECTED, false, unit) && !all_units(MAP_FREE, true, unit) &&
        pagemap_owns_huge_page(page) && !os_join_huge_page(page))
        mend_next = SIZE_MAX;
    return true;
}

bool upkeep_step(bool between_majors) {
    if (!lock_try(&lock)) return false;
    if (!between_majors) mend_next = SIZE_MAX;
    bool worked = warm_one() || mend_one();
    lock_release(&lock);
    return worked;
}

void upkeep_after_fork(void) {
    lock_reset(&lock);
    pool_forget_warmer();
    inherited_majors = stats.major_collections;
    warm_end = 0;
    mend_next = SIZE_MAX;
    wants_mending = false;
}
