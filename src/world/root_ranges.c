#include "world/root_ranges.h"

#include "base/os.h"

#include <string.h>

typedef struct Ruling {
    Range range;
    RootRule rule;
} Ruling;

/* Disjoint, and by address. */
static Ruling *rulings;
static size_t count, capacity;
static _Atomic uintptr_t lowest, highest;

/* The index of the first that ends after `address`. */
static size_t first_after(uintptr_t address) {
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (rulings[middle].range.end <= address) low = middle + 1;
        else high = middle;
    }
    return low;
}

static bool make_room(size_t needed) {
    if (needed <= capacity) return true;
    size_t larger = max_size(2 * capacity, 64);
    Ruling *moved = os_map_own(larger * sizeof *moved);
    if (moved == NULL) return false;
    if (count != 0) memcpy(moved, rulings, count * sizeof *moved);
    rulings = moved;
    capacity = larger;
    return true;
}

static Range in_words(Range range, bool inwards) {
    const size_t word = sizeof(uintptr_t);
    if (inwards) return (Range){align_up(range.begin, word), align_down(range.end, word)};
    return (Range){align_down(range.begin, word), align_up(range.end, word)};
}

bool root_ranges_set(Range range, RootRule rule) {
    range = in_words(range, rule == ROOTS_EXCLUDED);
    if (range.begin >= range.end) return true;
    size_t first = first_after(range.begin), end = first, added = 0;
    while (end < count && rulings[end].range.begin < range.end) end++;

    Ruling parts[3];
    if (first < end && rulings[first].range.begin < range.begin)
        parts[added++] = (Ruling){{rulings[first].range.begin, range.begin}, rulings[first].rule};
    if (rule != ROOTS_BY_MAPPING) parts[added++] = (Ruling){range, rule};
    if (first < end && rulings[end - 1].range.end > range.end)
        parts[added++] = (Ruling){{range.end, rulings[end - 1].range.end}, rulings[end - 1].rule};
    if (!make_room(count - (end - first) + added)) {
        if (rule != ROOTS_BY_MAPPING) return false;
        /* One ruling cannot be split. Both of these err towards scanning. */
        if (rulings[first].rule == ROOTS_EXCLUDED) rulings[first].range.end = range.begin;
        return true;
    }
    if (first == end && added == 0) return true;

    memmove(rulings + first + added, rulings + end, (count - end) * sizeof *rulings);
    memcpy(rulings + first, parts, added * sizeof *rulings);
    count = count - (end - first) + added;
    lowest = count != 0 ? rulings[0].range.begin : 0;
    highest = count != 0 ? rulings[count - 1].range.end : 0;
    return true;
}

Range root_ranges_first(Range range, RootRule rule) {
    for (size_t i = first_after(range.begin); i < count && rulings[i].range.begin < range.end; i++)
        if (rulings[i].rule == rule)
            return (Range){max_size(rulings[i].range.begin, range.begin),
                           min_size(rulings[i].range.end, range.end)};
    return (Range){range.end, range.end};
}

bool root_ranges_may_overlap(Range range) { return range.begin < highest && range.end > lowest; }
