#include "base/file.h"

#include "base/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

int file_open(const char *path) { return (int)SYS(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC); }

void file_close(int fd) { SYS(close, fd); }

static long read_some(int fd, char *buffer, size_t capacity) {
    long got;
    do got = SYS(read, fd, buffer, capacity);
    while (got == -EINTR);
    return got;
}

bool file_read_text(const char *path, char *text, size_t capacity) {
    int fd = file_open(path);
    if (fd < 0) return false;
    size_t length = 0;
    long got = 0;
    while (length < capacity - 1 && (got = read_some(fd, text + length, capacity - 1 - length)) > 0)
        length += (size_t)got;
    file_close(fd);
    text[length] = '\0';
    return got >= 0;
}

static bool each_line(int fd, LineVisitor *visit, void *context) {
    char buffer[8 * KIB];
    size_t held = 0;
    bool skipping = false; /* the rest of a line that was cut */
    long got;
    while ((got = read_some(fd, buffer + held, sizeof buffer - 1 - held)) > 0) {
        char *line = buffer, *end = buffer + held + got, *newline;
        for (; (newline = memchr(line, '\n', (size_t)(end - line))) != NULL; line = newline + 1) {
            *newline = '\0';
            if (!skipping && !visit(line, context)) return false;
            skipping = false;
        }
        held = (size_t)(end - line);
        memmove(buffer, line, held);
        if (held == sizeof buffer - 1) {
            buffer[held] = '\0';
            if (!skipping && !visit(buffer, context)) return false;
            skipping = true;
            held = 0;
        }
    }
    buffer[held] = '\0';
    return got == 0 && (held == 0 || skipping || visit(buffer, context));
}

bool file_each_line(const char *path, LineVisitor *visit, void *context) {
    int fd = file_open(path);
    if (fd < 0) return false;
    bool whole = each_line(fd, visit, context);
    file_close(fd);
    return whole;
}

uint64_t text_take_number(const char **text, unsigned base) {
    const char *at = *text;
    uint64_t number = 0;
    while (*at == ' ' || *at == '\t') at++;
    for (;; at++) {
        if (*at >= '0' && *at <= '9') number = number * base + (unsigned)(*at - '0');
        else if (base == 16 && *at >= 'a' && *at <= 'f')
            number = number * base + (unsigned)(*at - 'a' + 10);
        else break;
    }
    *text = at;
    return number;
}

const char *text_after(const char *text, const char *prefix) {
    size_t length = strlen(prefix);
    return strncmp(text, prefix, length) == 0 ? text + length : NULL;
}

/* Higher numbers would make the kernel grow the descriptor table, which every fork copies. */
enum { HIGH_DESCRIPTOR = 1024, KEPT_DESCRIPTORS = 8 };

bool kept_file_adopt(KeptFile *file, int fd) {
    struct rlimit limit = {0};
    struct stat status = {0};
    SYS(prlimit64, 0, RLIMIT_NOFILE, NULL, &limit);
    size_t lowest = excess(min_size(limit.rlim_cur, HIGH_DESCRIPTOR), KEPT_DESCRIPTORS);
    long high = SYS(fcntl, fd, F_DUPFD_CLOEXEC, max_size(lowest, KEPT_DESCRIPTORS));
    file_close(fd);
    if (high < 0) return false;
    SYS(fstat, high, &status);
    *file = (KeptFile){(int)high, status.st_dev, status.st_ino};
    return true;
}

int kept_file_check(const KeptFile *file) {
    struct stat status = {0};
    int fd = file->fd;
    if (fd == 0 || SYS(fstat, fd, &status) != 0) return -1;
    return status.st_dev == file->device && status.st_ino == file->inode ? fd : -1;
}

void kept_file_close(KeptFile *file) {
    int fd = kept_file_check(file);
    file->fd = 0;
    if (fd >= 0) file_close(fd);
}
