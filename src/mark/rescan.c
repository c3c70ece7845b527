#include "mark/rescan.h"

#include "cards/table.h"

/* The slots of a span that lie, at least in part, on a card. */
typedef struct Slots {
    const Span *span;
    uintptr_t start;
    size_t bytes, begin, end;
} Slots;

static bool slots_on(size_t card, Slots *slots) {
    size_t index = card / CARDS_PER_UNIT;
    Unit unit = unit_load(index);
    if (!(unit.flags & UNIT_IN_USE) || unit.flags & UNIT_UNSCANNED) return false;
    if (unit.flags & UNIT_LARGE) {
        Range range = span_range(unit_span(unit));
        *slots = (Slots){unit_span(unit), range.begin, range.end - range.begin, 0, 1};
        return true;
    }
    BinShape shape = bin_shapes[unit.bin];
    uintptr_t start = unit_address(index - unit.distance), offset = card_address(card) - start;
    size_t last = (offset + PAGE_BYTES - 1) * shape.reciprocal >> 32;
    *slots = (Slots){unit_span(unit), start, shape.bytes, offset * shape.reciprocal >> 32,
                     min_size(last + 1, shape.blocks)};
    return slots->begin < slots->end;
}

static uint64_t marked_in(const Slots *slots, size_t group, unsigned set) {
    const Group *bits = &slots->span->groups[group];
    return LOAD_RELAXED(&bits->marks[set]) & ~LOAD_RELAXED(&bits->free) &
           bits_in_word(group, slots->begin, slots->end);
}

static bool has_marked(size_t card, unsigned set) {
    Slots slots;
    if (!slots_on(card, &slots)) return false;
    EACH_WORD(group, slots.begin, slots.end) {
        if (marked_in(&slots, group, set) != 0) return true;
    }
    return false;
}

uint64_t rescan_filter(size_t word, uint64_t cards, unsigned set) {
    for (uint64_t rest = cards; rest != 0; rest &= rest - 1)
        if (!has_marked(word * WORD_BITS + lowest_bit(rest), set))
            cards &= ~bit_at(lowest_bit(rest));
    return cards;
}

size_t rescan_card(size_t card, unsigned set, Range ranges[RESCAN_MAX_RANGES]) {
    Slots slots;
    if (!slots_on(card, &slots)) return 0;
    Range bounds = {card_address(card) - GRANULE, card_address(card + 1) + GRANULE};
    size_t count = 0;
    EACH_WORD(group, slots.begin, slots.end) {
        for (uint64_t marked = marked_in(&slots, group, set); marked != 0;) {
            BitRun run = take_run(&marked);
            uintptr_t begin = slots.start + (group * WORD_BITS + run.first) * slots.bytes;
            ranges[count] = (Range){max_size(begin, bounds.begin),
                                    min_size(begin + run.length * slots.bytes, bounds.end)};
            count += ranges[count].begin < ranges[count].end;
        }
    }
    return count;
}
