#include "cards/heat.h"

#include "cards/cards.h"
#include "heap/chunks.h"

enum {
    HUGE_UNITS = HUGE_PAGE_BYTES / UNIT_BYTES,
    HOT_WITHIN_MINORS = 2, /* a unit written again this soon after being protected is hot */
    HOT_FOR_MINORS = 16,   /* and stays open for about what one more fault would cost */
};

typedef enum Use { USE_CLEAN, USE_COLD, USE_HOT, USE_NURSERY } Use;

static uint8_t minors = 128; /* far from the zero of a unit that no minor has protected */

static unsigned written_pages(size_t unit) {
    size_t card = unit * CARDS_PER_UNIT;
    uint64_t word = LOAD_RELAXED(card_word(CARDS_MINOR, card / WORD_BITS));
    return count_bits(word >> card % WORD_BITS & low_bits(CARDS_PER_UNIT));
}

static Heat *heat_of(size_t unit) {
    return &card_sheets[unit / UNITS_PER_MIB].heat[unit % UNITS_PER_MIB];
}

static Use classify(size_t index, size_t *faults) {
    unsigned written = written_pages(index);
    if (written == 0) return USE_CLEAN;
    Unit unit = unit_load(index);
    if (!(unit.flags & UNIT_IN_USE)) return USE_NURSERY;
    Heat *heat = heat_of(index);
    if (chunks_test(MAP_PROTECTED, index)) {
        *faults += written;
        if ((uint8_t)(minors - heat->protected_at) <= HOT_WITHIN_MINORS)
            heat->open_for = HOT_FOR_MINORS;
    }
    if (chunks_test(MAP_YOUNG, span_units(unit_span(unit)).first)) return USE_NURSERY;
    if (heat->open_for == 0) return USE_COLD;
    heat->open_for--;
    return USE_HOT;
}

static bool huge_page_is_clean(size_t unit) {
    size_t card = unit * CARDS_PER_UNIT;
    EACH_WORD(word, card, card + HUGE_PAGE_BYTES / PAGE_BYTES) {
        if (LOAD_RELAXED(card_word(CARDS_MINOR, word)) != 0) return false;
    }
    return true;
}

/* A huge page that is being filled from its start can be protected later, in one piece. */
static bool is_frontier(const Use uses[HUGE_UNITS]) {
    size_t cold = 0, nursery = 0;
    while (cold < HUGE_UNITS && uses[cold] == USE_COLD) cold++;
    while (cold + nursery < HUGE_UNITS && uses[cold + nursery] == USE_NURSERY) nursery++;
    return cold + nursery == HUGE_UNITS && nursery >= HUGE_UNITS / 4;
}

/* Units to be protected with one call: cold ones, and the clean ones between them. */
typedef struct Stretch {
    size_t begin, end;
} Stretch;

static void protect(Stretch *stretch) {
    if (stretch->end != 0) cards_protect_units(stretch->begin, stretch->end);
    *stretch = (Stretch){0};
}

size_t heat_protect_cold(void) {
    size_t faults = 0;
    Stretch stretch = {0};
    minors++;
    for (size_t first = 0; first < heap_unit_count(); first += HUGE_UNITS) {
        if (huge_page_is_clean(first)) {
            protect(&stretch);
            continue;
        }
        Use uses[HUGE_UNITS];
        for (size_t i = 0; i < HUGE_UNITS; i++) uses[i] = classify(first + i, &faults);
        bool stays_whole = is_frontier(uses);
        for (size_t i = 0; i < HUGE_UNITS; i++) {
            if (uses[i] == USE_CLEAN) continue;
            if (uses[i] != USE_COLD || stays_whole) {
                protect(&stretch);
                if (uses[i] == USE_HOT) chunks_clear(MAP_PROTECTED, first + i, first + i + 1);
                continue;
            }
            heat_of(first + i)->protected_at = minors;
            stretch = (Stretch){stretch.end ? stretch.begin : first + i, first + i + 1};
        }
    }
    protect(&stretch);
    return faults;
}
