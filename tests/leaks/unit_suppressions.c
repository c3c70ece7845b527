#include "unit.h"

#include "cli/report/suppressions.h"
#include "cli/text_file.h"

#include <stdlib.h>

static const struct {
    const char *line, *name;
    bool matches;
} cases[] = {
    {"leak:list", "lose_list_now", true},
    {"leak:List", "lose_list", false},
    {"leak:^lose", "lose_list", true},
    {"leak:^list", "lose_list", false},
    {"leak:list$", "list_of_list", true},
    {"leak:lose$", "lose_list", false},
    {"leak:^main$", "main", true},
    {"leak:^main$", "main_main", false},
    {"leak:lib*.so", "/usr/lib/libfoo.so.1", true},
    {"leak:b*a", "ab", false},
    {"leak:^ab*bc$", "abc", false},
    {"leak:^a**c$", "ac", true},
    {"leak:*", "anything", true},
    {"leak:a.c", "abc", false},
    {"leak:operator new[]", "operator new[](unsigned long)", true},
    {"leak:ns::f", "ns::f()", true},
    {"leak:{lambda()#2}", "{lambda()#1}", false},
    {"\t LEAK : lose \xc2\xa0", "lose", true},
    {"leak:lose # why", "lose", true},
    {"  # leak:lose", "lose", false},
};

START_TEST(matches_as_leaksanitizer_does) {
    Suppressions suppressions = {0};
    ck_assert(suppressions_parse(&suppressions, cases[_i].line, "case"));
    ck_assert_int_eq(suppressions_match(&suppressions, cases[_i].name), cases[_i].matches);
    suppressions_free(&suppressions);
}

#define BYTES(literal)                                                                             \
    { literal, sizeof(literal) - 1 }
typedef struct Bytes {
    const char *bytes;
    size_t length;
} Bytes;

static const Bytes encodings[] = {
    BYTES("leak:^\xc3\xa9$\r\n"),
    BYTES("#\rleak:^\xc3\xa9$\r"),
    BYTES("\xef\xbb\xbfleak:^\xc3\xa9$"),
    BYTES("\xff\xfel\0e\0a\0k\0:\0^\0\xe9\0$\0\r\0\n\0"),
    BYTES("\xfe\xff\0l\0e\0a\0k\0:\0^\0\xe9\0$"),
    BYTES("l\0e\0a\0k\0:\0^\0\xe9\0$\0"),
};

START_TEST(reads_the_same_in_any_encoding) {
    const char *fault;
    char *text = text_decode(encodings[_i].bytes, encodings[_i].length, &fault);
    Suppressions suppressions = {0};
    ck_assert(text && suppressions_parse(&suppressions, text, "case"));
    ck_assert(suppressions_match(&suppressions, "\xc3\xa9"));
    suppressions_free(&suppressions);
    free(text);
}

static const Bytes not_text[] = {BYTES("leak:a\0leak:b"), BYTES("\xff\xfel\0e"),
                                 BYTES("\xff\xfe\x01\xd8x\0")};

START_TEST(refuses_what_is_not_text) {
    const char *fault;
    ck_assert_ptr_null(text_decode(not_text[_i].bytes, not_text[_i].length, &fault));
    ck_assert_ptr_nonnull(strstr(fault, "not text"));
}

TCase *suppressions_tests(void) {
    TCase *tests = tcase_create("suppressions");
    tcase_add_loop_test(tests, matches_as_leaksanitizer_does, 0, COUNT(cases));
    tcase_add_loop_test(tests, reads_the_same_in_any_encoding, 0, COUNT(encodings));
    tcase_add_loop_test(tests, refuses_what_is_not_text, 0, COUNT(not_text));
    return tests;
}
