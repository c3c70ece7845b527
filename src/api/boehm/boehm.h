/* What the parts of libgc.so.1 share. They give the calls of Boehm's gc.h, as version 8.2 declares
 * them, in terms of api/core.h. */
#ifndef CGC_API_BOEHM_BOEHM_H
#define CGC_API_BOEHM_BOEHM_H

#include "api/core.h"

typedef unsigned long GC_word;

enum { GC_SUCCESS, GC_DUPLICATE, GC_NO_MEMORY, GC_UNIMPLEMENTED, GC_NOT_FOUND };

/* Another name for a call. A debugging variant has a file and a line as further arguments, which
 * the calling convention lets the plain one ignore. */
// NOLINTNEXTLINE(bugprone-macro-parentheses): it is a declarator
#define SAME_AS(target, name) EXPORT __typeof__(target) name __attribute__((alias(#target)))

/* A variable that old programs assign, with the calls that newer ones use. */
#define SETTING(Type, name, initial)                                                               \
    EXPORT Type GC_##name = initial;                                                               \
    EXPORT void GC_set_##name(Type value) { GC_##name = value; }                                   \
    EXPORT Type GC_get_##name(void) { return GC_##name; }

/* Runs pending finalizers, or tells the program of them, as it has chosen. */
void boehm_attend_to_finalizers(void);

/* `message` is a format with one conversion, for `argument`. */
void boehm_warn(const char *message, GC_word argument);

#endif
