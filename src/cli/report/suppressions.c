#include "cli/report/suppressions.h"

#include "base/options_value.h"
#include "cli/support.h"
#include "cli/text_file.h"

#include <stdlib.h>
#include <string.h>

/* A hundred times the largest files that projects keep. */
#define FILE_BYTES_MAX MIB
enum { COMPLAINTS_MAX = 5, SHOWN_BYTES = 60 };

/* Text pasted from a web page or joined from several files has spaces that cannot be seen. */
static const char *const spaces[] = {
    " ", "\t", "\f", "\v", "\x1a", "\xc2\xa0", "\xe2\x80\x8b", "\xe3\x80\x80", "\xef\xbb\xbf"};

static Slice trim(Slice slice) {
    for (size_t before = SIZE_MAX; slice.length != before;) {
        before = slice.length;
        for (size_t i = 0; i < COUNT(spaces); i++) {
            size_t length = strlen(spaces[i]);
            if (slice.length >= length && memcmp(slice.text, spaces[i], length) == 0)
                slice.text += length, slice.length -= length;
            if (slice.length >= length &&
                memcmp(slice.text + slice.length - length, spaces[i], length) == 0)
                slice.length -= length;
        }
    }
    return slice;
}

/* A `#` within a word is no comment: C++ names a lambda `{lambda()#1}`. */
static Slice without_comment(Slice line) {
    for (size_t i = 0; i < line.length; i++)
        if (line.text[i] == '#' && (i == 0 || is_blank(line.text[i - 1]))) line.length = i;
    return line;
}

static bool add_line(Suppressions *into, Slice line) {
    const char *colon = memchr(line.text, ':', line.length);
    if (!colon) return false;
    size_t type_length = (size_t)(colon - line.text);
    Slice pattern = trim((Slice){colon + 1, line.length - type_length - 1});
    if (!value_is_word(trim((Slice){line.text, type_length}), "leak") || !pattern.length)
        return false;

    bool from_start = pattern.text[0] == '^', to_end = pattern.text[pattern.length - 1] == '$';
    APPEND(into->globs, into->count,
           format_text("%s%.*s%s", from_start ? "" : "*", (int)pattern.length - from_start - to_end,
                       pattern.text + from_start, to_end ? "" : "*"));
    return true;
}

bool suppressions_parse(Suppressions *into, const char *text, const char *source) {
    size_t bad_lines = 0;
    for (size_t number = 1; *text; number++) {
        size_t length = strcspn(text, "\r\n");
        Slice line = trim(without_comment(trim((Slice){text, length})));
        if (line.length && !add_line(into, line) && ++bad_lines <= COMPLAINTS_MAX)
            complain("%s: line %zu: expected leak:PATTERN, found '%.*s'", source, number,
                     (int)min_size(line.length, SHOWN_BYTES), line.text);
        text += length;
        if (*text) text += text[0] == '\r' && text[1] == '\n' ? 2 : 1;
    }
    if (bad_lines > COMPLAINTS_MAX)
        complain("%s: %zu more bad lines", source, bad_lines - COMPLAINTS_MAX);
    return !bad_lines;
}

bool suppressions_load(Suppressions *into, const char *path) {
    char *text = text_file_read(path, FILE_BYTES_MAX);
    bool good = text && suppressions_parse(into, text, path);
    free(text);
    return good;
}

/* Taking each piece between stars at its first place leaves the most room for the rest. */
static bool glob_matches(const char *glob, const char *name) {
    size_t length = strcspn(glob, "*");
    if (!glob[length]) return strcmp(glob, name) == 0;
    if (strncmp(glob, name, length) != 0) return false;

    const char *end = name + strlen(name);
    for (;;) {
        name += length;
        glob += length + 1;
        length = strcspn(glob, "*");
        size_t left = (size_t)(end - name);
        if (!glob[length]) return length <= left && strcmp(end - length, glob) == 0;
        name = memmem(name, left, glob, length);
        if (!name) return false;
    }
}

bool suppressions_match(const Suppressions *suppressions, const char *name) {
    for (size_t i = 0; name && i < suppressions->count; i++)
        if (glob_matches(suppressions->globs[i], name)) return true;
    return false;
}

void suppressions_free(Suppressions *suppressions) {
    for (size_t i = 0; i < suppressions->count; i++) free(suppressions->globs[i]);
    free(suppressions->globs);
    *suppressions = (Suppressions){0};
}
