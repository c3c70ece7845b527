#include "base/log.h"

#include "base/file.h"
#include "base/options.h"
#include "base/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { LINE_BYTES = 640 };

/* A reader that has gone must not cost the program a SIGPIPE for our sake. */
static long write_all(int fd, const char *text, size_t length) {
    SignalSet mask = signals_set_mask(ALL_SIGNALS), pipe = SIGNAL_BIT(SIGPIPE), pending = 0;
    SYS(rt_sigpending, &pending, sizeof pending);
    long wrote = 0;
    while (length > 0 && (wrote = SYS(write, fd, text, length)) > 0) {
        text += wrote;
        length -= (size_t)wrote;
    }
    if (wrote == -EPIPE && !(pending & pipe))
        SYS(rt_sigtimedwait, &pipe, NULL, &(struct timespec){0}, sizeof pipe);
    signals_set_mask(mask);
    return wrote < 0 ? wrote : 0;
}

/* The log and the stats, for when their paths no longer lead to them. */
typedef struct KeptOutput {
    KeptFile file;
    long pid; /* 0 if the path is the same for every process */
} KeptOutput;

static KeptOutput kept_log, kept_stats;

static long open_output(const char *pattern, int flags) {
    char path[OPTION_PATH_BYTES];
    if (!options_expand_path(pattern, path)) return -ENAMETOOLONG;
    return SYS(openat, AT_FDCWD, path, O_WRONLY | O_CLOEXEC | O_NOCTTY | flags, 0600);
}

static int kept_descriptor(const KeptOutput *kept) {
    return kept->pid == 0 || kept->pid == SYS(getpid) ? kept_file_check(&kept->file) : -1;
}

static void keep(KeptOutput *kept, const char *pattern, bool create) {
    if (pattern[0] == '\0' || kept_descriptor(kept) >= 0) return;
    long fd = open_output(pattern, O_APPEND | (create ? O_CREAT : 0));
    kept_file_close(&kept->file);
    if (fd >= 0 && kept_file_adopt(&kept->file, (int)fd))
        kept->pid = strstr(pattern, "%p") != NULL ? SYS(getpid) : 0;
}

void log_keep_files(bool create) {
    keep(&kept_log, options.log, create);
    keep(&kept_stats, options.stats, create);
}

long log_write_file(const char *pattern, int open_flags, const char *text, size_t length) {
    int kept = kept_descriptor(pattern == options.log ? &kept_log : &kept_stats);
    if (kept >= 0 && open_flags & O_TRUNC) SYS(ftruncate, kept, 0);
    if (kept >= 0) return write_all(kept, text, length);
    long fd = open_output(pattern, O_CREAT | open_flags);
    if (fd < 0) return fd;
    long result = write_all((int)fd, text, length);
    SYS(close, fd);
    return result;
}

static void complain_of_log_once(long error) {
    static atomic_flag complained = ATOMIC_FLAG_INIT;
    if (atomic_flag_test_and_set(&complained)) return;
    char line[LINE_BYTES];
    int length = snprintf(line, sizeof line, "cgc: cannot write the log %.500s (error %ld)\n",
                          options.log, -error);
    write_all(STDERR_FILENO, line, (size_t)length);
}

static void emit(bool to_stderr, const char *format, va_list arguments) {
    int saved_errno = errno;
    char line[LINE_BYTES] = "cgc: ";
    size_t length = strlen(line);
    (void)vsnprintf(line + length, sizeof line - length - 1, format, arguments);
    length = strlen(line);
    line[length++] = '\n';
    if (to_stderr) write_all(STDERR_FILENO, line, length);
    long error = options.log[0] ? log_write_file(options.log, O_APPEND, line, length) : 0;
    if (error != 0) complain_of_log_once(error);
    errno = saved_errno;
}

#define EMIT(to_stderr)                                                                            \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        emit(to_stderr, format, arguments);                                                        \
        va_end(arguments);                                                                         \
    } while (0)

void log_line(const char *format, ...) {
    if (options.log[0] != '\0') EMIT(false);
}

void log_warning(const char *format, ...) { EMIT(true); }

void log_fatal(const char *format, ...) {
    EMIT(true);
    abort();
}
