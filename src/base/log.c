#include "base/log.h"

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

long log_write_file(const char *pattern, int open_flags, const char *text, size_t length) {
    char path[OPTION_PATH_BYTES];
    if (!options_expand_path(pattern, path)) return -ENAMETOOLONG;
    long fd =
        SYS(openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | open_flags, 0600);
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
