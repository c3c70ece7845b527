#include "leaks/destination.h"

#include "base/file.h"
#include "world/kernel_scan.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static KeptFile first_stderr = {.fd = STDERR_FILENO}, stderr_copy;
static char stderr_path[OPTION_PATH_BYTES], first_directory[OPTION_PATH_BYTES];

/* The process that may write to `report` as it stands. 0 if that is an ancestor. */
static long report_owner;

static bool report_is_a_stream(void) {
    return text_after(options.report, "/dev/std") || strstr(options.report, "/fd/");
}

void destination_start(bool shares_report) {
    if (!shares_report) report_owner = SYS(getpid);
    SYS(getcwd, first_directory, sizeof first_directory);

    struct stat status = {0};
    if (SYS(fstat, STDERR_FILENO, &status) != 0) return;
    first_stderr.device = status.st_dev;
    first_stderr.inode = status.st_ino;
    SYS(readlink, "/proc/self/fd/2", stderr_path, sizeof stderr_path - 1);
    /* A copy keeps a pipe open, which its reader may notice. */
    if (!options.report[0] || report_is_a_stream())
        kept_file_adopt(&stderr_copy, (int)SYS(fcntl, STDERR_FILENO, F_DUPFD_CLOEXEC, 3));
}

static void close_unless_standard(void *unused, long directory, const char *name, int descriptor) {
    (void)unused, (void)name;
    if (descriptor > STDERR_FILENO && descriptor != directory) SYS(close, descriptor);
}

static bool reopen_stderr(void) {
    struct stat status = {0};
    if (stderr_path[0] != '/' || SYS(stat, stderr_path, &status) != 0) return false;
    if (status.st_dev != first_stderr.device || status.st_ino != first_stderr.inode ||
        S_ISFIFO(status.st_mode))
        return false;
    long descriptor = SYS(open, stderr_path, O_WRONLY | O_APPEND | O_NOCTTY);
    return descriptor >= 0 && SYS(dup2, descriptor, STDERR_FILENO) >= 0;
}

bool destination_take_descriptors(void) {
    int copy = kept_file_check(&stderr_copy);
    if (copy >= 0) SYS(dup2, copy, STDERR_FILENO);
    SYS(close, STDIN_FILENO); /* leaves room to open a file */
    bool has_stderr = kept_file_check(&first_stderr) >= 0 || reopen_stderr();
    if (!has_stderr) SYS(close, STDERR_FILENO);
    if (!report_is_a_stream()) SYS(close, STDOUT_FILENO);
    kernel_list_numbers("/proc/self/fd", close_unless_standard, NULL);

    /* Fills the gaps with what cannot be written to. */
    long filler;
    do filler = SYS(open, "/", O_PATH);
    while (filler >= 0 && filler < STDERR_FILENO);
    return has_stderr;
}

void destination_path(int pid, bool has_stderr, char path[OPTION_PATH_BYTES]) {
    char as_another[OPTION_PATH_BYTES];
    if (!options_expand_path_for(options.report, pid, path) ||
        !options_expand_path_for(options.report, pid + 1, as_another))
        path[0] = '\0';

    size_t length = strlen(path);
    struct stat status = {0};
    bool is_device =
        report_is_a_stream() || (SYS(stat, path, &status) == 0 && !S_ISREG(status.st_mode));
    if (length && pid != report_owner && !is_device && strcmp(path, as_another) == 0)
        snprintf(path + length, OPTION_PATH_BYTES - length, ".%d", pid);
    if (!length && !has_stderr)
        snprintf(path, OPTION_PATH_BYTES, "%.4000s/cgc-leaks.%d.txt", first_directory, pid);
}
