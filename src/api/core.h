/* One process, one collector. libcgc.so, libcgc.a and libgc.so.1 each hold the whole library, and a
 * process may load several of them. The first in the loader's list is the one that runs. The calls
 * of cgc.h and gc.h, in every copy, do their work through its table. */
#ifndef CGC_API_CORE_H
#define CGC_API_CORE_H

#include "api/blocks.h"
#include "api/control.h"
#include "api/finalizer_thread.h"
#include "api/finalizers.h"
#include "api/lifetime.h"
#include "api/watch.h"
#include "api/weak.h"
#include "collect/collector.h"

/* Raise it with any change to the table, or to a type that passes through it. */
#define CORE_LAYOUT 1

#define CORE_FUNCTIONS(X)                                                                          \
    X(lifetime_start)                                                                              \
    X(blocks_allocate)                                                                             \
    X(blocks_allocate_aligned)                                                                     \
    X(blocks_reallocate)                                                                           \
    X(blocks_free)                                                                                 \
    X(blocks_base)                                                                                 \
    X(blocks_size)                                                                                 \
    X(collector_trim)                                                                              \
    X(control_collect)                                                                             \
    X(control_disable)                                                                             \
    X(control_enable)                                                                              \
    X(control_is_disabled)                                                                         \
    X(control_set_roots)                                                                           \
    X(control_get_stats)                                                                           \
    X(control_set_option)                                                                          \
    X(control_report_leaks)                                                                        \
    X(finalizers_swap)                                                                             \
    X(finalizers_run_one)                                                                          \
    X(finalizer_thread_take_over)                                                                  \
    X(finalizer_thread_tend)                                                                       \
    X(watch_call_between_pauses)                                                                   \
    X(weak_new)                                                                                    \
    X(weak_get)                                                                                    \
    X(weak_free)                                                                                   \
    X(weak_register_link)                                                                          \
    X(weak_move_link)                                                                              \
    X(weak_unregister_link)

typedef struct Core {
    const char *version;
    const Backlog *backlogs;                     /* by Queue */
#define CORE_FIELD(name) __typeof__(name) *name; // NOLINT(bugprone-macro-parentheses)
    CORE_FUNCTIONS(CORE_FIELD)
#undef CORE_FIELD
} Core;

/* Whether this copy is the one that runs. */
bool core_is_here(void);

extern HIDDEN const Core *_Atomic known_core;
const Core *core_start(void);

/* It has been started, even if the caller's constructor runs before ours. */
static inline const Core *core(void) {
    const Core *known = known_core;
    return LIKELY(known != NULL) ? known : core_start();
}

#endif
