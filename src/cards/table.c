#include "cards/table.h"

#include "base/os.h"
#include "heap/pool.h"

_Static_assert(sizeof(CardSheet) == CARD_TABLE_BYTES_PER_MIB, "the pool maps the card table");

CardSheet *card_sheets;
atomic_bool cards_have_traps;

void cards_init(void) { card_sheets = extent_base(EXTENT_CARDS); }

static void change(CardTable table, Range range, bool set) {
    if (range.begin >= range.end) return;
    size_t begin = card_index(range.begin), end = card_index(range.end - 1) + 1;
    EACH_WORD(word, begin, end) {
        uint64_t bits = bits_in_word(word, begin, end);
        if (set) atomic_fetch_or(card_word(table, word), bits);
        else atomic_fetch_and(card_word(table, word), ~bits);
    }
}

void cards_set(CardTable table, Range range) { change(table, range, true); }
void cards_clear(CardTable table, Range range) { change(table, range, false); }

void cards_clear_all(CardTable table) {
    EACH_WORD(word, 0, card_count()) {
        if (LOAD_RELAXED(card_word(table, word)) != 0) *card_word(table, word) = 0;
    }
}

void cards_dirty(Range range) {
    cards_set(CARDS_MINOR, range);
    cards_set(CARDS_UNION, range);
}
