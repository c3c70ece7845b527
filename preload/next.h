/* Defines functions that stand in for libc's, and finds the ones that they stand in for. */
#ifndef CGC_PRELOAD_NEXT_H
#define CGC_PRELOAD_NEXT_H

#include "base/base.h"

/* Weak, so that a program which links libcgc.a may define a function of the same name. */
#define WRAPPER EXPORT __attribute__((weak))

/* The definition of `name` that follows ours in the search order, looked up at first use. */
#define NEXT(name)                                                                                 \
    ({                                                                                             \
        static void *_Atomic known;                                                                \
        void *function = LOAD_RELAXED(&known);                                                     \
        if (UNLIKELY(!function)) STORE_RELAXED(&known, function = next_function(#name));           \
        (__typeof__(name) *)function;                                                              \
    })

/* Where libc has no such function, gives one that fails with ENOSYS. */
void *next_function(const char *name);

/* The function `name` of the first other module that defines `companion`, or null. */
void *find_function_beside(const char *companion, const char *name);

#endif
