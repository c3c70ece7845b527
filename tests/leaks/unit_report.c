#include "unit.h"

#include "cli/report/diff.h"
#include "cli/report/report.h"
#include "cli/support.h"

#include <stdlib.h>

/* Site 0 lies in the first module and site 1 in the second. Neither file exists. */
static FoundModule modules[] = {
    {{.begin = 0x1000, .end = 0x2000, .bias = 0x1000}, "/none/app"},
    {{.begin = 0x2000, .end = 0x3000, .bias = 0x2000}, "/none/a;b\n\033[0m\xff\"\xc3\xa9.so"},
};
static FoundSite sites[] = {{{.module_count = 2}, 1, {0x1011}}, {{.module_count = 2}, 1, {0x2021}}};

/* Sizes are bits, so that a total names its blocks: 1 -> 1, 2 -> 4, 8 -> 16 -> 8, 32 -> 4. */
static FoundBlock blocks[] = {
    {{.size = 1}, 1}, {{.size = 2}, 2},  {{.size = 4}, 2},
    {{.size = 8}, 3}, {{.size = 16}, 4}, {{.size = 32, .site = 1}, 5},
};
static uint64_t edges[] = {0, 2, 4, 3, 2};

static Findings findings = {.modules = modules,
                            .module_count = COUNT(modules),
                            .sites = sites,
                            .site_count = COUNT(sites),
                            .blocks = blocks,
                            .block_count = COUNT(blocks),
                            .edges = edges,
                            .edge_count = COUNT(edges)};

static Report build(const char *suppression_text) {
    Suppressions suppressions = {0};
    ck_assert(suppressions_parse(&suppressions, suppression_text, "case"));
    Report report;
    report_build(&report, &findings, &suppressions, 0, true);
    suppressions_free(&suppressions);
    return report;
}

static const char *written(void (*write)(const Report *, FILE *)) {
    static char text[8192];
    Report report = build("");
    FILE *out = fmemopen(text, sizeof text, "w");
    write(&report, out);
    fclose(out);
    report_free(&report);
    return text;
}

START_TEST(calls_a_leak_indirect_only_if_another_points_to_it) {
    Report report = build("");
    ck_assert_uint_eq(report.totals[KIND_DIRECT].bytes, 1 + 2 + 32);
    ck_assert_uint_eq(report.totals[KIND_INDIRECT].bytes, 4 + 8 + 16);
    ck_assert_uint_eq(report.groups[0].tally.bytes, 32);
    report_free(&report);
}

START_TEST(suppresses_what_a_suppressed_block_holds) {
    Report report = build("leak:.so$");
    ck_assert_uint_eq(report.suppressed.bytes, 32 + 4);
    ck_assert_uint_eq(report.leaked.bytes, 1 + 2 + 8 + 16);
    report_free(&report);
}

START_TEST(escapes_names_in_every_format) {
    ck_assert_ptr_nonnull(
        strstr(written(report_write_text), "(/none/a;b\\x0a\\x1b[0m\\xff\"\xc3\xa9.so+0x20)\n"));
    ck_assert_str_eq(written(report_write_folded),
                     "a\\x3bb\\x0a\\x1b[0m\\xff\"\xc3\xa9.so+0x20 32\napp+0x10 3\napp+0x10 28\n");
    ck_assert_ptr_nonnull(
        strstr(written(report_write_json), "\"/none/a;b\\\\x0a\\\\x1b[0m\\\\xff\\\"\xc3\xa9.so\""));
}

START_TEST(diffs_leaked_and_reachable_sites_by_growth) {
    sites[0].record.reachable = (Tally){100, 1};
    sites[1].record.reachable = (Tally){100, 1};
    SavedReport *old = saved_report_parse(written(report_write_json), "old");
    sites[0].record.reachable = (Tally){600, 3};
    sites[1].record.reachable = (Tally){90, 1};
    blocks[2].record.size += 64;
    SavedReport *new = saved_report_parse(written(report_write_json), "new");
    ck_assert(old && new);

    char text[1024];
    FILE *out = fmemopen(text, sizeof text, "w");
    diff_write(old, new, out);
    fclose(out);
    ck_assert_str_eq(
        text,
        "Reachable: +500 byte(s) in +2 object(s), now 600 byte(s) in 3 object(s), allocated from:\n"
        "    #0 0x1010  (/none/app+0x10)\n\n"
        "Leaked: +64 byte(s) in +0 object(s), now 95 byte(s) in 5 object(s), allocated from:\n"
        "    #0 0x1010  (/none/app+0x10)\n\n"
        "SUMMARY: cgc: 2 site(s) grew; in all, +64 byte(s) leaked and +490 byte(s) reachable.\n");
    saved_report_free(old);
    saved_report_free(new);
}

TCase *report_tests(void) {
    TCase *tests = tcase_create("reports");
    tcase_add_test(tests, calls_a_leak_indirect_only_if_another_points_to_it);
    tcase_add_test(tests, suppresses_what_a_suppressed_block_holds);
    tcase_add_test(tests, escapes_names_in_every_format);
    tcase_add_test(tests, diffs_leaked_and_reachable_sites_by_growth);
    return tests;
}
