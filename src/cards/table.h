/* The card tables: bitmaps with a bit for each page of the heap. Single changes are atomic. */
#ifndef CGC_CARDS_TABLE_H
#define CGC_CARDS_TABLE_H

#include "heap/layout.h"

typedef enum CardTable {
    CARDS_MINOR,       /* written since a minor last looked */
    CARDS_UNION,       /* written since the major last looked, whoever took it from the kernel */
    CARDS_MINOR_ROUND, /* what each has taken from its table and is yet to scan */
    CARDS_MAJOR_ROUND,
    CARDS_SEALED, /* the program has made the page unreadable */
    CARDS_HOLLOW, /* it is a guard region, which holds nothing and faults */
    CARD_TABLE_COUNT
} CardTable;

enum {
    CARDS_PER_UNIT = UNIT_BYTES / PAGE_BYTES,
    CARD_WORDS_PER_MIB = MIB / PAGE_BYTES / WORD_BITS,
    UNITS_PER_MIB = MIB / UNIT_BYTES,
};

/* What the protection policy remembers of a unit, counted in minors. */
typedef struct Heat {
    uint8_t protected_at; /* wraps */
    uint8_t open_for;
} Heat;

/* All that is kept for one MiB of heap. */
typedef struct CardSheet {
    _Alignas(128) Bits words[CARD_TABLE_COUNT][CARD_WORDS_PER_MIB];
    Heat heat[UNITS_PER_MIB];
} CardSheet;

extern HIDDEN CardSheet *card_sheets;

/* Whether any page has ever been sealed or hollow. */
extern HIDDEN atomic_bool cards_have_traps;

void cards_init(void);

static inline size_t card_count(void) { return heap.bytes >> PAGE_SHIFT; }
static inline size_t card_index(uintptr_t address) { return (address - heap.base) >> PAGE_SHIFT; }
static inline uintptr_t card_address(size_t card) { return heap.base + (card << PAGE_SHIFT); }

static inline Bits *card_word(CardTable table, size_t word) {
    return &card_sheets[word / CARD_WORDS_PER_MIB].words[table][word % CARD_WORDS_PER_MIB];
}

static inline bool card_test(CardTable table, size_t card) {
    return (LOAD_RELAXED(card_word(table, card / WORD_BITS)) & bit_at(card)) != 0;
}

/* Whether reading the page that holds `address` would fault. */
static inline bool card_is_trap(uintptr_t address) {
    size_t card = card_index(address);
    return card_test(CARDS_SEALED, card) || card_test(CARDS_HOLLOW, card);
}

/* Every card that `range` touches. */
void cards_set(CardTable table, Range range);
void cards_clear(CardTable table, Range range);
void cards_clear_all(CardTable table);

/* Records a write for both kinds of collection. */
void cards_dirty(Range range);

#endif
