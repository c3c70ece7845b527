#include "base/options_value.h"

#define TIB (GIB << 10)
#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

const Unit size_units[] = {
    {"", 1},     {"b", 1},    {"k", KIB},   {"kb", KIB},  {"ki", KIB}, {"kib", KIB}, {"m", MIB},
    {"mb", MIB}, {"mi", MIB}, {"mib", MIB}, {"g", GIB},   {"gb", GIB}, {"gi", GIB},  {"gib", GIB},
    {"t", TIB},  {"tb", TIB}, {"ti", TIB},  {"tib", TIB}, {NULL, 0},
};
const Unit millisecond_units[] = {
    {"", MILLISECOND}, {"us", MICROSECOND}, {"ms", MILLISECOND}, {"s", SECOND}, {NULL, 0},
};
const Unit second_units[] = {
    {"", SECOND},         {"ms", MILLISECOND},  {"s", SECOND}, {"m", 60 * SECOND},
    {"min", 60 * SECOND}, {"h", 3600 * SECOND}, {NULL, 0},
};
const Unit percent_units[] = {{"", 1}, {"%", 1}, {NULL, 0}};
const Unit count_units[] = {{"", 1}, {NULL, 0}};

static int fold(char c) {
    if (c >= 'A' && c <= 'Z') return c - 'A' + 'a';
    return c == '-' ? '_' : c;
}

bool value_is_word(Slice value, const char *word) {
    for (size_t i = 0; i < value.length; i++)
        if (!word[i] || fold(value.text[i]) != word[i]) return false;
    return !word[value.length];
}

static bool is_digit(char c) { return c >= '0' && c <= '9'; }

static uint64_t scale_of(Slice name, const Unit *units) {
    for (; units->name; units++)
        if (value_is_word(name, units->name)) return units->scale;
    return 0;
}

bool value_read_quantity(Slice value, const Unit *units, uint64_t *result) {
    const char *at = value.text, *end = at + value.length;
    uint64_t whole = 0;
    size_t digits = 0;
    for (; at < end && is_digit(*at); at++, digits++)
        if (__builtin_mul_overflow(whole, 10, &whole) ||
            __builtin_add_overflow(whole, *at - '0', &whole))
            return false;

    const char *fraction = at < end && *at == '.' ? ++at : at;
    for (; at < end && is_digit(*at); at++) digits++;
    const char *fraction_end = at;

    while (at < end && is_blank(*at)) at++;
    uint64_t scale = scale_of((Slice){at, (size_t)(end - at)}, units);
    if (!digits || !scale) return false;

    uint64_t part = 0;
    for (const char *digit = fraction_end; digit-- > fraction;) {
        if (scale == 1 && *digit != '0') return false;
        part = (part + (uint64_t)(*digit - '0') * scale) / 10;
    }
    return !__builtin_mul_overflow(whole, scale, &whole) &&
           !__builtin_add_overflow(whole, part, result);
}
