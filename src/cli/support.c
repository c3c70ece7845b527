#include "cli/support.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

void *checked(void *allocated) {
    if (allocated) return allocated;
    fputs("cgc: out of memory\n", stderr);
    exit(STATUS_FAILED);
}

void *allocate_zeroed(size_t count, size_t size) {
    return checked(calloc(max_size(count, 1), size));
}

char *copy_text(const char *text) { return checked(strdup(text)); }

static char *format_arguments(const char *format, va_list arguments) {
    char *text;
    return checked(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *format_text(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    char *text = format_arguments(format, arguments);
    va_end(arguments);
    return text;
}

static void print_complaint(const char *format, va_list arguments) {
    char *text = format_arguments(format, arguments), *safe = escape_name(text, "");
    fprintf(stderr, "cgc: %s\n", safe);
    free(safe);
    free(text);
}

void complain(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    print_complaint(format, arguments);
    va_end(arguments);
}

void die(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    print_complaint(format, arguments);
    va_end(arguments);
    exit(status);
}

/* The capacity is implied: the count, rounded up to a power of two. */
void *make_room(void *items, size_t count, size_t size) {
    if (items && (count & (count - 1))) return items;
    return checked(reallocarray(items, count ? 2 * count : 1, size));
}

void sort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *)) {
    if (count) qsort(items, count, size, compare);
}

/* The length of the character at `at`, or 0 if it is malformed or could mislead a terminal. */
static size_t harmless_length(const unsigned char *at) {
    if (*at < 0x80) return *at >= ' ' && *at != 0x7f;
    if (*at < 0xc2 || *at > 0xf4) return 0;

    size_t length = *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
    uint32_t code = *at & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80) return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    static const uint32_t lowest[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < lowest[length] || code > 0x10ffff || surrogate || reorders ? 0 : length;
}

char *escape_name(const char *name, const char *also) {
    char *escaped = allocate_zeroed(strlen(name) + 1, sizeof "\\xNN"), *out = escaped;
    while (*name) {
        size_t length = strchr(also, *name) ? 0 : harmless_length((const unsigned char *)name);
        if (length) out = mempcpy(out, name, length);
        else out += sprintf(out, "\\x%02x", (unsigned char)*name);
        name += max_size(length, 1);
    }
    return escaped;
}

void print_name(FILE *out, const char *name, const char *also) {
    char *escaped = escape_name(name, also);
    fputs(escaped, out);
    free(escaped);
}

SizeText size_text(uint64_t bytes) {
    static const char *const units[] = {"bytes", "KiB", "MiB", "GiB", "TiB"};
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 1024 && unit + 1 < COUNT(units); unit++) amount /= 1024;
    SizeText size;
    snprintf(size.text, sizeof size.text, "%.*f %s", unit > 0, amount, units[unit]);
    return size;
}
