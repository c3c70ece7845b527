/* The vector scanners against the scalar one, on random memory that is dense with near misses. */
#include "unit.h"

#include "mark/scan.h"

#include <stdio.h>
#include <sys/mman.h>

enum { ROUNDS = 3000, AREA_BYTES = 2 * PAGE_BYTES };

static const Window window = {0x5e8100000000, 64 * GIB};

static void fill(char *area, uint64_t *random) {
    for (size_t i = 0; i < AREA_BYTES; i++) {
        uint64_t bits = next_random(random);
        area[i] = (char)(bits % 4 == 0 ? 0 : bits % 4 == 1 ? '^' : bits >> 8);
    }
    for (int i = 0; i < 100; i++) {
        uintptr_t word = window.base + next_random(random) % (2 * window.bytes);
        if (i % 3 == 0) word |= next_random(random) << 48;
        memcpy(area + next_random(random) % (AREA_BYTES - 7), &word, sizeof word);
    }
}

/* The area lies between two pages that fault, so reading past either end shows. */
static void agree(Scanner *scanner) {
    char *area =
        mmap(NULL, AREA_BYTES + 2 * PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    area += PAGE_BYTES;
    ck_assert_int_eq(mprotect(area, AREA_BYTES, PROT_READ | PROT_WRITE), 0);
    uint64_t random = 1;
    size_t total = 0;
    for (int round = 0; round < ROUNDS; round++) {
        static uintptr_t expected[SCAN_MAX_FOUND], found[SCAN_MAX_FOUND];
        fill(area, &random);
        size_t bytes = next_random(&random) % (round % 2 ? 200 : SCAN_MAX_BYTES + 1);
        size_t offsets[] = {0, AREA_BYTES - bytes, next_random(&random) % (AREA_BYTES - bytes)};
        uintptr_t begin = (uintptr_t)area + offsets[round % 3];
        size_t count = scan_scalar((Range){begin, begin + bytes}, window, expected);
        ck_assert_uint_eq(scanner((Range){begin, begin + bytes}, window, found), count);
        ck_assert(memcmp(found, expected, count * sizeof *found) == 0);
        total += count;
    }
    ck_assert_uint_gt(total, ROUNDS);
}

START_TEST(scalar_takes_tags_only_on_aligned_words) {
    uintptr_t words[4] = {window.base | 0xfffa000000000000, window.base - 1}, found[SCAN_MAX_FOUND];
    Range range = {(uintptr_t)words, (uintptr_t)(words + 4)};
    memcpy((char *)words + 17, &words[0], sizeof *words);
    ck_assert_uint_eq(scan_scalar(range, window, found), 1);
    memcpy((char *)words + 17, &(uintptr_t){window.base + window.bytes}, sizeof *words);
    ck_assert_uint_eq(scan_scalar(range, window, found), 2);
    ck_assert(found[0] == window.base && found[1] == window.base + window.bytes);
}
END_TEST

START_TEST(sse2_agrees_with_scalar) { agree(scan_sse2); }
END_TEST

START_TEST(avx2_agrees_with_scalar) { agree(scan_avx2); }
END_TEST

START_TEST(avx512_agrees_with_scalar) { agree(scan_avx512); }
END_TEST

Suite *scan_suite(void) {
    Suite *suite = suite_create("scan");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, scalar_takes_tags_only_on_aligned_words);
    tcase_add_test(tests, sse2_agrees_with_scalar);
    if (scan_best() != scan_sse2) tcase_add_test(tests, avx2_agrees_with_scalar);
    else puts("skipped: this processor has no AVX2");
    if (scan_best() == scan_avx512) tcase_add_test(tests, avx512_agrees_with_scalar);
    else puts("skipped: this processor has no AVX-512");
    return suite;
}
