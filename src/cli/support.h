/* Messages, memory and text for the cgc command. Running out of memory ends the command. */
#ifndef CGC_CLI_SUPPORT_H
#define CGC_CLI_SUPPORT_H

#include "base/base.h"

#include <stdio.h>

/* The command's own exit statuses. The last two are the shell's. */
enum {
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_UNSAFE = 24,
    STATUS_CANNOT_RUN = 126,
    STATUS_NOT_FOUND = 127,
};

#define PRINTF_LIKE(index) __attribute__((format(printf, index, (index) + 1)))

/* One line on stderr, after "cgc: " and made safe for a terminal. */
void complain(const char *format, ...) PRINTF_LIKE(1);
_Noreturn void die(int status, const char *format, ...) PRINTF_LIKE(2);

void *checked(void *allocated) __attribute__((returns_nonnull));
void *allocate_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));
char *copy_text(const char *text) __attribute__((returns_nonnull));
char *format_text(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));

/* Appends to an array that only this macro has grown. */
#define APPEND(items, count, ...)                                                                  \
    do {                                                                                           \
        (items) = make_room(items, count, sizeof *(items));                                        \
        (items)[(count)++] = __VA_ARGS__;                                                          \
    } while (0)
void *make_room(void *items, size_t count, size_t size) __attribute__((returns_nonnull));

/* qsort, for an array that may be null when it is empty. */
void sort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *));
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* Copies a name that came from outside. Control characters, marks that reorder text, bytes that are
 * not UTF-8 and the characters of `also` become \xNN. */
char *escape_name(const char *name, const char *also);
void print_name(FILE *out, const char *name, const char *also);

typedef struct SizeText {
    char text[24];
} SizeText;

/* As in "1.5 MiB". */
SizeText size_text(uint64_t bytes);

#endif
