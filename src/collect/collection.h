/* What minors and majors have in common: their pauses, their verdict and their account. Everything
 * here runs under the collector's lock and on its stack. */
#ifndef CGC_COLLECT_COLLECTION_H
#define CGC_COLLECT_COLLECTION_H

#include "heap/sweep.h"
#include "mark/marker.h"
#include "world/world.h"

typedef struct Collection {
    bool major, concurrent;
    bool may_end_probation;
    const char *cause;
    unsigned pauses;
    uint64_t paused_ns, longest_pause_ns;
    uint64_t marking_ns; /* on all threads together */
    size_t cards_scanned, marked_bytes, faults;
    size_t used_at_start, used_at_verdict;
    Sentence sentence;
    SweepResult swept;
} Collection;

typedef struct Pause {
    StoppedWorld world;
    Collection *collection;
    uint64_t start;
    bool (*put_off)(Range pages); /* as in RootVisitor */
} Pause;

/* The marker of whichever thread holds the collector's lock, and where that thread left its stack.
 */
extern HIDDEN Marker *collector_marker;
extern HIDDEN uintptr_t collector_stack_pointer;

Collection collection_new(bool major, const char *cause);

/* These two return false on a doubt, which they have reported. pause_end must follow pause_begin
 * unless that failed. pause_mark_roots needs the collector's marker to have joined a trace. */
bool pause_begin(Pause *pause, Collection *collection);
bool pause_mark_roots(const Pause *pause);
void pause_end(Pause *pause);

/* For a marker thread, which a pause does not stop. */
bool pause_is_on(void);

/* With the trace held and drained: settles what is garbage, and starts the sweep. */
void collection_conclude(Pause *pause, Trace *trace);

bool collection_is_sweeping(void);

/* Sweeps. Returns false if the deadline came first; else the collection is counted and logged. */
bool collection_sweep(Deadline deadline);

#endif
