/* The walkers of a group against a plain search with the scalar scanner, on random groups. */
#include "unit.h"

#include "mark/neighbours.h"

#include <stdio.h>
#include <stdlib.h>

enum { ROUNDS = 4000, MAX_OTHERS = 2 * SCAN_MAX_FOUND };

static uint64_t random_state = 1;

static uint64_t random_bits(void) {
    return next_random(&random_state) << 32 ^ next_random(&random_state);
}

static uint64_t sparse_bits(int thinning) {
    uint64_t bits = random_bits();
    while (thinning-- > 0) bits &= random_bits();
    return bits;
}

/* Pointers into the group and just around it: aligned, tagged and unaligned. */
static void fill(Neighbours home) {
    memset((void *)home.start, 0, home.extent);
    for (size_t left = random_bits() % 200; left > 0; left--) {
        uintptr_t edges[] = {home.start, home.start + home.extent, home.start + home.extent - 1};
        uintptr_t word = home.start - 256 + random_bits() % (home.extent + 512);
        if (left % 16 == 0) word = edges[random_bits() % COUNT(edges)];
        size_t at = random_bits() % (home.extent - 7);
        if (left % 3 != 0) at = align_down(at, sizeof word);
        if (left % 5 == 0) word |= random_bits() << 48;
        memcpy((char *)home.start + at, &word, sizeof word);
    }
}

static Walk search(Neighbours home, uint64_t first, uintptr_t *others) {
    Walk walk = {.others = others};
    for (uint64_t left = first; left != 0;) {
        static uintptr_t found[SCAN_MAX_FOUND];
        uintptr_t block = home.start + lowest_bit(left) * home.bytes;
        left &= left - 1;
        size_t count = scan_scalar((Range){block, block + home.bytes}, heap_window(), found);
        for (size_t i = 0; i < count; i++) {
            if (found[i] <= home.start || found[i] >= home.start + home.extent) {
                *walk.others++ = found[i];
                continue;
            }
            uint64_t bit = bit_at((found[i] - home.start) / home.bytes);
            if (bit & (walk.added | home.group->marks[0])) continue;
            walk.added |= bit;
            if (bit & (first | home.group->free)) continue;
            left |= bit;
            walk.blocks++;
        }
    }
    return walk;
}

static int by_address(const void *a, const void *b) { return memcmp(a, b, sizeof(uintptr_t)); }

/* A walker may also give words that only have the heap's tag. */
static size_t sort_heap_addresses(uintptr_t *words, const uintptr_t *end) {
    size_t count = 0;
    for (const uintptr_t *word = words; word < end; word++)
        if (*word - heap.base <= heap.bytes) words[count++] = *word;
    qsort(words, count, sizeof *words, by_address);
    return count;
}

static void agree(Walker *walker) {
    uintptr_t area = (uintptr_t)new_block(64 * KIB) + PAGE_BYTES;
    size_t total_blocks = 0, total_others = 0;
    for (int round = 0; round < ROUNDS; round++) {
        static uintptr_t expected[MAX_OTHERS], found[MAX_OTHERS];
        size_t size_class = 1 + (size_t)round % (NEIGHBOURLY_BYTES / GRANULE);
        size_t slots = round % 3 ? WORD_BITS : 1 + random_bits() % WORD_BITS;
        BinShape shape = bin_shapes[size_class];
        Group group = {.marks = {sparse_bits(2)}, .free = sparse_bits(2)};
        Neighbours home = {&group, area + random_bits() % 2048 * GRANULE, slots * shape.bytes,
                           shape.bytes, shape.reciprocal};
        uint64_t first = (sparse_bits(4) & low_bits(slots)) | bit_at(random_bits() % slots);
        fill(home);

        Walk plain = search(home, first, expected), walk = {.others = found};
        walker(&home, first, 0, &walk);
        ck_assert_uint_eq(walk.added, plain.added);
        ck_assert_uint_eq(walk.blocks, plain.blocks);
        size_t count = sort_heap_addresses(expected, plain.others);
        ck_assert_uint_eq(sort_heap_addresses(found, walk.others), count);
        ck_assert(memcmp(found, expected, count * sizeof *found) == 0);
        total_blocks += plain.blocks;
        total_others += count;
    }
    ck_assert(total_blocks > ROUNDS && total_others > ROUNDS);
}

UNSEEN_TEST(sse2_walk_agrees_with_a_plain_search, "") { agree(neighbours_walk_sse2); }
UNSEEN_TEST(avx2_walk_agrees_with_a_plain_search, "") { agree(neighbours_walk_avx2); }

Suite *neighbours_suite(void) {
    Suite *suite = suite_create("neighbours");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, sse2_walk_agrees_with_a_plain_search);
    if (neighbours_best_walker() == neighbours_walk_avx2)
        tcase_add_test(tests, avx2_walk_agrees_with_a_plain_search);
    else puts("skipped: this processor has no AVX2");
    return suite;
}
