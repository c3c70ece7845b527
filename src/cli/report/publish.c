#include "cli/report/publish.h"

#include "cli/report/report.h"
#include "cli/support.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool write_stream(const Report *report, Format format, FILE *out) {
    if (format == FORMAT_JSON) report_write_json(report, out);
    else if (format == FORMAT_FOLDED) report_write_folded(report, out);
    else report_write_text(report, out);
    return fflush(out) == 0 && !ferror(out);
}

/* Closes `file`. */
static bool write_descriptor(const Report *report, Format format, int file) {
    FILE *out = checked(fdopen(file, "w"));
    bool written = write_stream(report, format, out);
    return fclose(out) == 0 && written;
}

/* For a device, a pipe or a link, and for a file in a directory that we cannot write to. */
static bool write_in_place(const Report *report, Format format, const char *path) {
    bool is_stream = strncmp(path, "/dev/std", strlen("/dev/std")) == 0 || strstr(path, "/fd/");
    int file = open(
        path, O_WRONLY | O_CREAT | O_NOCTTY | O_CLOEXEC | (is_stream ? O_APPEND : O_TRUNC), 0600);
    if (file < 0) return false;
    struct stat status;
    if (!is_stream && fstat(file, &status) == 0 && S_ISREG(status.st_mode)) fchmod(file, 0600);
    return write_descriptor(report, format, file);
}

/* A reader finds the last report or this one, and never a part of it. */
static bool write_file(const Report *report, Format format, const char *path) {
    struct stat status;
    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return write_in_place(report, format, path);

    const char *name = basename(path);
    char *draft = format_text("%.*s.cgc-XXXXXX", (int)(name - path), path);
    int file = mkostemp(draft, O_CLOEXEC);
    bool drafted = file >= 0 && write_descriptor(report, format, file);
    bool written = drafted && rename(draft, path) == 0;
    int error = errno;
    if (file >= 0 && !written) unlink(draft);
    free(draft);
    errno = error;
    return written || ((file < 0 || drafted) && write_in_place(report, format, path));
}

static bool deliver(const Report *report, const Publication *how) {
    if (how->path) {
        if (write_file(report, how->format, how->path)) return true;
        complain("cannot write the leak report to %s: %s", how->path, strerror(errno));
    }
    bool silent = how->quiet_if_clean && how->format == FORMAT_TEXT && !report->leak_count;
    if (silent || write_stream(report, how->format, how->stream)) return !how->path;
    complain("cannot write the leak report: %s", strerror(errno));
    return false;
}

/* The findings cannot be had again, so a bad line costs only itself. */
static Suppressions gather_suppressions(const Findings *findings, const Publication *how) {
    Suppressions suppressions = {0};
    const char *path = how->suppressions ? how->suppressions : findings->suppressions_path;
    if (path) suppressions_load(&suppressions, path);
    if (findings->suppressions_text)
        suppressions_parse(&suppressions, findings->suppressions_text,
                           "__lsan_default_suppressions");
    return suppressions;
}

bool publish(FILE *in, const Publication *how, Published *result) {
    Findings findings;
    const char *fault = findings_read(&findings, in);
    if (fault) {
        complain("no leak report for process %d: %s", how->pid, fault);
    } else {
        Suppressions suppressions = gather_suppressions(&findings, how);
        Report report;
        report_build(&report, &findings, &suppressions, how->pid, how->format == FORMAT_JSON);
        *result =
            (Published){report.leaked.blocks, findings.process.sample_bytes, deliver(&report, how)};
        report_free(&report);
        suppressions_free(&suppressions);
    }
    findings_free(&findings);
    return !fault;
}
