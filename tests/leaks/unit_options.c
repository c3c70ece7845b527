#include "unit.h"

#include "base/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static Options parsed;
static char complaint[OPTION_ERROR_BYTES];
static int complaints;

static void remember(const char *message) {
    snprintf(complaint, sizeof complaint, "%s", message);
    complaints++;
}

static bool parse(const char *text) {
    complaints = 0;
    options_set_defaults(&parsed);
    return options_parse(&parsed, text, remember);
}

START_TEST(has_the_documented_defaults) {
    memset(&parsed, 0x55, sizeof parsed);
    ck_assert(parse(NULL));
    ck_assert(parsed.mode == MODE_COLLECT && parsed.free == FREE_HONOR);
    ck_assert(parsed.tracker == TRACKER_AUTO && parsed.probation == PROBATION_AUTO);
    ck_assert(parsed.format == FORMAT_TEXT && parsed.threads == THREADS_AUTO && !parsed.verify);
    ck_assert(parsed.growth == 100 && parsed.pause_ns == 5000000 && parsed.exitcode == 23);
    ck_assert(!parsed.nursery && !parsed.max_heap && !parsed.sample && !parsed.stress);
    ck_assert(!parsed.report_every_ns && !parsed.exitcode_given);
    ck_assert(!parsed.report[0] && !parsed.suppressions[0] && !parsed.stats[0] && !parsed.log[0]);
}

START_TEST(reads_every_key_with_any_separator_and_case) {
    ck_assert(
        parse(" MODE=Leaks:free=IGNORE,growth=50% nursery=4m\tMax-Heap=1G\npause=0.25::threads=0,"
              "tracker=fork:probation=never:sample=512k:report=/R:format=JSON:report_every=1.5:"
              "suppressions=s:exitcode=0:stats=a:log=b:stress=2m:verify=1\r\n"));
    ck_assert(parsed.mode == MODE_LEAKS && parsed.free == FREE_IGNORE && parsed.growth == 50);
    ck_assert(parsed.nursery == 4 * MIB && parsed.max_heap == GIB && parsed.pause_ns == 250000);
    ck_assert(parsed.threads == 0 && parsed.tracker == TRACKER_FORK && parsed.verify);
    ck_assert(parsed.probation == PROBATION_NEVER && parsed.format == FORMAT_JSON);
    ck_assert(parsed.sample == 512 * KIB && parsed.stress == 2 * MIB);
    ck_assert(parsed.report_every_ns == 1500000000 && parsed.exitcode == 0);
    ck_assert_str_eq(parsed.report, "/R");
    ck_assert_str_eq(parsed.suppressions, "s");
    ck_assert_str_eq(parsed.stats, "a");
    ck_assert_str_eq(parsed.log, "b");
}

START_TEST(lets_a_later_option_undo_an_earlier_one) {
    ck_assert(parse("threads=3:nursery=1m:max_heap=1g:verify=on:threads=auto:nursery=AUTO:max_heap="
                    "auto:verify=no"));
    ck_assert(parsed.threads == THREADS_AUTO && !parsed.nursery && !parsed.max_heap &&
              !parsed.verify);
}

static const struct {
    const char *text;
    size_t bytes;
} sizes[] = {
    {"stress=4096", 4096},
    {"stress=64m", 64 * MIB},
    {"stress=64MB", 64 * MIB},
    {"stress=1.5GiB", 1536 * MIB},
    {"stress=.5k", 512},
    {"stress='64 MB'", 64 * MIB},
    {"stress=64 MB verify=1", 64 * MIB},
    {"stress=2Gi", 2 * GIB},
    {"stress=0.1k", 102},
    {"stress=1T", 1024 * GIB},
};

START_TEST(reads_sizes_as_people_type_them) {
    ck_assert(parse(sizes[_i].text));
    ck_assert_uint_eq(parsed.stress, sizes[_i].bytes);
}

START_TEST(keeps_separators_and_quotes_in_a_quoted_path) {
    ck_assert(parse("log=\"/a b:c,d\":stats='it'\"'\"'s':report=o'clock"));
    ck_assert_str_eq(parsed.log, "/a b:c,d");
    ck_assert_str_eq(parsed.stats, "it's");
    ck_assert_str_eq(parsed.report, "o'clock");
}

static const struct {
    const char *text, *named, *accepted;
} bad[] = {
    {"mode=audti", "'audti'", "collect, leaks, audit or off"},
    {"mode", "mode", "collect"},
    {"mode=", "mode", "collect"},
    {"colour=red", "'colour'", "stress, verify"},
    {"growth=0", "growth", "percentage"},
    {"growth=-5", "growth", "percentage"},
    {"growth=1.5", "growth", "whole"},
    {"pause=0", "pause", "milliseconds"},
    {"threads=65", "threads", "0 to 64"},
    {"exitcode=256", "exitcode", "255"},
    {"max_heap=512", "max_heap", "512m"},
    {"max_heap=12parsecs", "max_heap", "size"},
    {"max_heap=1.2.3G", "max_heap", "size"},
    {"stress=m", "stress", "size"},
    {"stress=18446744073709551617", "stress", "size"},
    {"stress=17179869185G", "stress", "size"},
    {"verify=2", "verify", "0 or 1"},
    {"log='/open", "quote", "path"},
    {"log='a'b", "quote", "path"},
    {"mode='\033[2J\nx'", "?[2J?x", "collect"},
};

START_TEST(names_a_bad_option_once_and_changes_nothing) {
    static Options defaults;
    options_set_defaults(&defaults);
    ck_assert(!parse(bad[_i].text));
    ck_assert_int_eq(complaints, 1);
    ck_assert_ptr_nonnull(strstr(complaint, bad[_i].named));
    ck_assert_ptr_nonnull(strstr(complaint, bad[_i].accepted));
    ck_assert_mem_eq(&parsed, &defaults, sizeof defaults);
}

START_TEST(applies_the_good_options_beside_a_bad_one) {
    ck_assert(!parse("stats=a:mode=audti:log=b"));
    ck_assert_str_eq(parsed.stats, "a");
    ck_assert_str_eq(parsed.log, "b");
}

START_TEST(refuses_a_path_that_does_not_fit) {
    char text[2 * OPTION_PATH_BYTES];
    snprintf(text, sizeof text, "log='%0*d'", OPTION_PATH_BYTES - 1, 0);
    ck_assert(parse(text));
    snprintf(text, sizeof text, "log='%0*d'", OPTION_PATH_BYTES + 9, 0);
    ck_assert(!parse(text));
    ck_assert_ptr_nonnull(strstr(complaint, "too long"));
}

START_TEST(expands_the_pid_but_not_in_the_working_directory) {
    char directory[] = "/tmp/cgc-%p-XXXXXX", path[OPTION_PATH_BYTES], expected[100];
    ck_assert(mkdtemp(directory) && chdir(directory) == 0);
    ck_assert(parse("log=%p.100%%.%d:stats=/absolute"));
    options_anchor_paths(&parsed);
    rmdir(directory);
    ck_assert(options_expand_path(parsed.log, path));
    snprintf(expected, sizeof expected, "%s/%d.100%%.%%d", directory, getpid());
    ck_assert_str_eq(path, expected);
    ck_assert_str_eq(parsed.stats, "/absolute");
    ck_assert_str_eq(parsed.report, "");
}

START_TEST(takes_from_lsan_options_only_what_was_not_given) {
    const char *lsan = "verbosity=1:log=no:exitcode=7:suppressions='a b'";
    ck_assert(parse("") && options_parse_lsan(&parsed, lsan, remember));
    ck_assert(parsed.exitcode == 7 && !parsed.log[0]);
    ck_assert_str_eq(parsed.suppressions, "a b");
    ck_assert(parse("exitcode=23:suppressions=ours") &&
              options_parse_lsan(&parsed, lsan, remember));
    ck_assert_int_eq(parsed.exitcode, 23);
    ck_assert_str_eq(parsed.suppressions, "ours");
}

TCase *options_tests(void) {
    TCase *tests = tcase_create("options");
    tcase_add_test(tests, has_the_documented_defaults);
    tcase_add_test(tests, reads_every_key_with_any_separator_and_case);
    tcase_add_test(tests, lets_a_later_option_undo_an_earlier_one);
    tcase_add_loop_test(tests, reads_sizes_as_people_type_them, 0, COUNT(sizes));
    tcase_add_test(tests, keeps_separators_and_quotes_in_a_quoted_path);
    tcase_add_loop_test(tests, names_a_bad_option_once_and_changes_nothing, 0, COUNT(bad));
    tcase_add_test(tests, applies_the_good_options_beside_a_bad_one);
    tcase_add_test(tests, refuses_a_path_that_does_not_fit);
    tcase_add_test(tests, expands_the_pid_but_not_in_the_working_directory);
    tcase_add_test(tests, takes_from_lsan_options_only_what_was_not_given);
    return tests;
}
