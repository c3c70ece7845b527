/* Pointers that no collector can see. Each hidden block is checked and freed 32 MiB of leak later,
 * whatever the leak's size, and that must stop reclaiming. These need probation. */
#include "hazard.h"

typedef void Hide(size_t slot, void *block);
typedef void *Reveal(size_t slot);

static void hide_while_leaking(Hide *hide, Reveal *reveal) {
    for (size_t step = 0; step < 4 * VICTIMS; step++) {
        size_t i = step % VICTIMS;
        if (step >= VICTIMS) expect_intact(reveal(i), i);
        hide(i, victim(i));
        if (step % 8 == 0) leak_mib(1);
    }
}

static volatile uintptr_t words[VICTIMS];

static void complement(size_t slot, void *block) { words[slot] = ~(uintptr_t)block; }
static void *uncomplement(size_t slot) { return (void *)~words[slot]; }
CASE_THAT(FAILS_SAFE, hidden_by_xor) { hide_while_leaking(complement, uncomplement); }

static void compress(size_t slot, void *block) { words[slot] = (uintptr_t)block >> 4; }
static void *expand(size_t slot) { return (void *)(words[slot] << 4); }
CASE_THAT(FAILS_SAFE, hidden_by_compression) { hide_while_leaking(compress, expand); }

static int file;

static void store(size_t slot, void *block) {
    REQUIRE(pwrite(file, &block, sizeof block, slot * sizeof block) == sizeof block);
}

static void *load(size_t slot) {
    void *block;
    REQUIRE(pread(file, &block, sizeof block, slot * sizeof block) == sizeof block);
    return block;
}

CASE_THAT(FAILS_SAFE, hidden_in_a_file) {
    file = open("pointers", O_RDWR | O_CREAT, 0600);
    hide_while_leaking(store, load);
}
