/* How finalizers and weak references take part in a collection. Set each hook before it can matter.
 * Those that take a marker run in a pause, on the collector's stack: no thread is then inside a
 * critical section, and none may call malloc. */
#ifndef CGC_COLLECT_HOOKS_H
#define CGC_COLLECT_HOOKS_H

#include "mark/marker.h"

typedef struct CollectorHooks {
    /* Marks more roots, with marker_mark. */
    void (*_Atomic mark_roots)(Marker *marker);

    /* Marks every block that waits for a finalizer. The marks are taken back: they only show which
     * blocks a finalizer may yet use, and which must therefore not be put on probation. */
    void (*_Atomic mark_finalizable)(Marker *marker);

    /* Once all that is reachable is marked in `marker->set`, and before probation marks what the
     * condemned reach. It marks nothing. Never called in audit mode. */
    void (*_Atomic before_sentence)(Marker *marker, bool major);

    /* After that, and before anything is swept. It may mark more, and marker_drain. Never called in
     * audit mode. While it is set, whatever a condemned block reaches is marked. */
    void (*_Atomic after_mark)(Marker *marker, bool major);

    /* Whether the program could revive a block unnoticed while a snapshot is out. */
    bool (*_Atomic forbids_snapshot)(void);

    /* Before the program frees a block of a span with SPAN_HOOKED, or realloc moves it to `to`.
     * On the program's thread, outside any critical section. */
    void (*_Atomic on_release)(Block block, void *to);

    /* After a collection, on the thread that ran it, once it has let go of the collector. That may
     * be inside malloc. */
    void (*_Atomic after_collection)(void);

    /* From collector_suspend, under the lock: ends the threads and children of other modules. */
    void (*_Atomic dismiss)(void);
} CollectorHooks;

extern HIDDEN CollectorHooks collector_hooks;

static inline bool hooks_forbid_snapshot(void) {
    return collector_hooks.forbids_snapshot != NULL && collector_hooks.forbids_snapshot();
}

#endif
