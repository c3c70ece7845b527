/* LeakSanitizer's suppression files: lines of `leak:PATTERN`. */
#ifndef CGC_CLI_REPORT_SUPPRESSIONS_H
#define CGC_CLI_REPORT_SUPPRESSIONS_H

#include "base/base.h"

typedef struct Suppressions {
    char **globs; /* each matches a whole name, and only `*` is special in it */
    size_t count;
} Suppressions;

/* Both add the good lines. They complain of bad ones by number, and then return false. */
bool suppressions_parse(Suppressions *into, const char *text, const char *source);
bool suppressions_load(Suppressions *into, const char *path);

/* `name` is that of a function, file or module, or NULL. */
bool suppressions_match(const Suppressions *suppressions, const char *name);

void suppressions_free(Suppressions *suppressions);

#endif
