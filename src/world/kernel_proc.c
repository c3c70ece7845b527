/* Reads numbers out of /proc, in constant memory. */
#include "world/kernel_scan.h"

#include <dirent.h>
#include <fcntl.h>

typedef struct NumberReader {
    const char *key;
    char separator;
    NumberVisitor *visit;
    void *context;
    enum { IN_TEXT, BEFORE_SEPARATOR, BEFORE_NUMBER, IN_NUMBER } state;
    size_t matched; /* bytes of the key, whose first byte does not recur in it */
    uint64_t number;
} NumberReader;

static int hex_digit(char c) {
    if (c >= '0' && c <= '9') return c - '0';
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

static void feed(NumberReader *reader, char c) {
    switch (reader->state) {
    case IN_TEXT:
        reader->matched =
            c == reader->key[reader->matched] ? reader->matched + 1 : (size_t)(c == reader->key[0]);
        if (reader->key[reader->matched] != '\0') break;
        reader->matched = reader->number = 0;
        reader->state = reader->separator ? BEFORE_SEPARATOR : BEFORE_NUMBER;
        break;
    case BEFORE_SEPARATOR:
        if (c == reader->separator) reader->state = BEFORE_NUMBER;
        break;
    case BEFORE_NUMBER:
        if (c == ' ' || c == '\t') break;
        reader->state = IN_NUMBER;
        /* fall through */
    case IN_NUMBER:
        if (hex_digit(c) >= 0) {
            reader->number = reader->number << 4 | hex_digit(c);
            break;
        }
        reader->visit(reader->context, reader->number);
        reader->state = IN_TEXT;
    }
}

long kernel_read_numbers(long directory, const char *path, const char *key, char separator,
                         NumberVisitor *visit, void *context) {
    static char text[PAGE_BYTES]; /* the pausing thread's stack may be small */
    NumberReader reader = {.key = key, .separator = separator, .visit = visit, .context = context};
    long fd = SYS(openat, directory, path, O_RDONLY | O_CLOEXEC), size;
    if (fd < 0) return fd;
    while ((size = SYS(read, fd, text, sizeof text)) > 0)
        for (long i = 0; i < size; i++) feed(&reader, text[i]);
    SYS(close, fd);
    return size;
}

/* Returns -1 for any other name. */
static int decimal(const char *name) {
    int number = 0;
    for (; *name; name++) {
        if (*name < '0' || *name > '9') return -1;
        number = number * 10 + (*name - '0');
    }
    return number;
}

long kernel_list_numbers(const char *path, EntryVisitor *visit, void *context) {
    static _Alignas(struct dirent64) char entries[PAGE_BYTES];
    long directory = SYS(openat, AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC), size;
    if (directory < 0) return directory;
    while ((size = SYS(getdents64, directory, entries, sizeof entries)) > 0) {
        for (long at = 0; at < size;) {
            const struct dirent64 *entry = (const struct dirent64 *)(entries + at);
            int number = decimal(entry->d_name);
            if (number >= 0) visit(context, directory, entry->d_name, number);
            at += entry->d_reclen;
        }
    }
    SYS(close, directory);
    return size;
}

const char *kernel_join_path(char path[SHORT_PATH_BYTES], const char *first, const char *second) {
    char *end = path;
    while (*first) *end++ = *first++;
    while (*second) *end++ = *second++;
    *end = '\0';
    return path;
}
