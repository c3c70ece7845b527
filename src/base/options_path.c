#include "base/options.h"

#include "base/sys.h"

#include <string.h>

/* A path that cannot be anchored stays relative, which is right until the directory changes. */
static void anchor(char pattern[OPTION_PATH_BYTES]) {
    if (!pattern[0] || pattern[0] == '/') return;

    char directory[OPTION_PATH_BYTES] = "";
    if (SYS(getcwd, directory, sizeof directory) <= 0 || directory[0] != '/') return;

    size_t prefix = 1, length = strlen(pattern);
    for (const char *at = directory; *at; at++) prefix += *at == '%' ? 2 : 1;
    if (prefix + length >= OPTION_PATH_BYTES) return;

    memmove(pattern + prefix, pattern, length + 1);
    for (const char *at = directory; *at; at++) {
        if (*at == '%') *pattern++ = '%';
        *pattern++ = *at;
    }
    *pattern = '/';
}

void options_anchor_paths(Options *into) {
    anchor(into->report);
    anchor(into->suppressions);
    anchor(into->stats);
    anchor(into->log);
}

bool options_expand_path(const char *pattern, char path[OPTION_PATH_BYTES]) {
    return options_expand_path_for(pattern, SYS(getpid), path);
}

bool options_expand_path_for(const char *pattern, long process, char path[OPTION_PATH_BYTES]) {
    char digits[20], *const digits_end = digits + sizeof digits, *pid = digits_end;
    for (long rest = process; rest > 0; rest /= 10) *--pid = (char)('0' + rest % 10);

    size_t used = 0;
    for (; *pattern; pattern++) {
        const char *piece = pattern;
        size_t length = 1;
        if (pattern[0] == '%' && pattern[1] == 'p')
            piece = pid, length = (size_t)(digits_end - pid);
        if (pattern[0] == '%' && (pattern[1] == 'p' || pattern[1] == '%')) pattern++;
        if (used + length >= OPTION_PATH_BYTES) return false;
        memcpy(path + used, piece, length);
        used += length;
    }
    path[used] = '\0';
    return true;
}
