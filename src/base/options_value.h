/* Reads words and numbers as people type them, whatever the locale. No state, and no malloc. */
#ifndef CGC_BASE_OPTIONS_VALUE_H
#define CGC_BASE_OPTIONS_VALUE_H

#include "base/base.h"

/* Part of a string: it does not end in a zero byte. */
typedef struct Slice {
    const char *text;
    size_t length;
} Slice;

/* A list of units ends with a null name. The name "" stands for a bare number. */
typedef struct Unit {
    const char *name;
    uint64_t scale;
} Unit;

extern HIDDEN const Unit size_units[], millisecond_units[], second_units[];
extern HIDDEN const Unit percent_units[], count_units[];

static inline bool is_blank(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

/* `word` is in lower case. The slice may be in any case, and have `-` for `_`. */
bool value_is_word(Slice value, const char *word);

/* Reads a number with an optional fraction and one of `units`, and rounds down. Refuses what
 * overflows, and a fraction of a unit that cannot be divided. */
bool value_read_quantity(Slice value, const Unit *units, uint64_t *result);

#endif
