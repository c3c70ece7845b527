/* libFuzzer targets for all that reads outside input. FUZZ_TARGET picks one; parsers.sh builds and
 * runs them. */
#include "base/cgroup.h"
#include "base/file.h"
#include "base/options.h"
#include "cli/proc_status.h"
#include "cli/report/diff.h"
#include "cli/report/report.h"
#include "cli/support.h"
#include "cli/text_file.h"
#include "world/kernel_scan.h"
#include "world/mappings.h"

#include <assert.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static FILE *nowhere;

static void check_complaint(const char *message) {
    assert(strstr(message, "accepted: ") && strlen(message) < OPTION_ERROR_BYTES - 1);
    for (; *message; message++) assert(*message >= ' ');
}

static void fuzz_options(const char *text, size_t size) {
    static Options parsed;
    char path[OPTION_PATH_BYTES];
    (void)size;
    options_set_defaults(&parsed);
    options_parse(&parsed, text, check_complaint);
    options_parse_lsan(&parsed, text, check_complaint);
    assert(parsed.growth && parsed.pause_ns && parsed.threads >= THREADS_AUTO &&
           parsed.threads <= THREADS_MAX);
    options_anchor_paths(&parsed);
    if (options_expand_path(parsed.log, path)) assert(strlen(path) < sizeof path);
}

static void fuzz_suppressions(const char *bytes, size_t size) {
    const char *fault;
    char *text = text_decode(bytes, size, &fault);
    assert(!text != !fault);
    Suppressions suppressions = {0};
    if (text) suppressions_parse(&suppressions, text, "input");
    suppressions_match(&suppressions, text);
    suppressions_match(&suppressions, "");
    suppressions_free(&suppressions);
    free(text);
}

static void fuzz_status(const char *bytes, size_t size) {
    FILE *in = checked(fmemopen((void *)bytes, size, "r"));
    proc_status_parse(in, &(ProcStatus){0});
    fclose(in);
}

static bool check_mapping(char *line, void *unused) {
    (void)unused;
    /* An exact copy, so that reading past its end shows. */
    char *copy = copy_text(line);
    Mapping mapping;
    if (mapping_parse(copy, &mapping)) assert(mapping.range.begin < mapping.range.end);
    free(copy);
    return true;
}

static void ignore_number(void *unused, uint64_t number) { (void)unused, (void)number; }

/* The library's readers of maps, fdinfo, timers and cgroup. */
static void fuzz_proc(const char *bytes, size_t size) {
    int file = memfd_create("input", MFD_CLOEXEC);
    if (write(file, bytes, size) != (ssize_t)size) abort();
    char *path = format_text("/proc/self/fd/%d", file);
    file_each_line(path, check_mapping, NULL);
    kernel_read_numbers(AT_FDCWD, path, "data:", 0, ignore_number, NULL);
    kernel_read_numbers(AT_FDCWD, path, "signal:", '/', ignore_number, NULL);
    assert(cgroup_memory_limit(path, "/dev/null") == SIZE_MAX);
    free(path);
    close(file);
}

static void fuzz_saved_report(const char *text, size_t size) {
    static const char none[] = "{\"schema\": \"" REPORT_SCHEMA
                               "\", \"version\": 1, \"leaks\": [], \"reachable\": [], \"totals\": "
                               "{\"leaked\": {\"bytes\": 0, \"blocks\": 0}, \"reachable\": "
                               "{\"bytes\": 0, \"blocks\": 0}}}";
    (void)size;
    SavedReport *report = saved_report_parse(text, "input");
    if (!report) return;
    SavedReport *empty = checked(saved_report_parse(none, "none"));
    diff_write(empty, report, nowhere);
    diff_write(report, report, nowhere);
    saved_report_free(empty);
    saved_report_free(report);
}

/* Whatever a process sends, the JSON made from it can be read back. */
static void check_report(Findings *findings) {
    Suppressions suppressions = {0};
    suppressions_parse(&suppressions, "leak:x", "fixed");
    Report report;
    report_build(&report, findings, &suppressions, 0, true);
    report_write_text(&report, nowhere);
    report_write_folded(&report, nowhere);

    char *json;
    size_t length;
    FILE *out = checked(open_memstream(&json, &length));
    report_write_json(&report, out);
    fclose(out);
    saved_report_free(checked(saved_report_parse(json, "written")));
    free(json);
    report_free(&report);
    suppressions_free(&suppressions);
}

static void fuzz_findings(const char *bytes, size_t size) {
    FILE *in = checked(fmemopen((void *)bytes, size, "r"));
    Findings findings;
    if (!findings_read(&findings, in)) {
        /* Keeps libdw away from the files of this machine. */
        for (size_t i = 0; i < findings.module_count; i++) {
            char *path = findings.modules[i].path;
            for (char *dot = path; (dot = strpbrk(dot, "./"));) *dot = '_';
        }
        check_report(&findings);
    }
    findings_free(&findings);
    fclose(in);
}

static const struct {
    const char *name;
    void (*run)(const char *bytes, size_t size);
} targets[] = {
    {"options", fuzz_options},   {"suppressions", fuzz_suppressions},
    {"status", fuzz_status},     {"proc", fuzz_proc},
    {"findings", fuzz_findings}, {"saved_report", fuzz_saved_report},
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const char *wanted = getenv("FUZZ_TARGET");
    size_t target = 0;
    while (target < COUNT(targets) && wanted && strcmp(targets[target].name, wanted) != 0) target++;
    if (target == COUNT(targets)) abort();
    if (!nowhere) nowhere = checked(fopen("/dev/null", "we"));

    char *bytes = memcpy(allocate_zeroed(size + 1, 1), data, size);
    targets[target].run(bytes, size);
    free(bytes);
    return 0;
}
