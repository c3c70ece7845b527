/* The major collection: marks the whole heap into the second set of marks, beside the program where
 * a tracker allows. Only an allocating thread starts a pause, so a program with one thread is never
 * signalled. Called under the collector's lock; marker threads share the steps between pauses. */
#ifndef CGC_COLLECT_MAJOR_H
#define CGC_COLLECT_MAJOR_H

#include "mark/marker.h"

typedef enum MajorPhase {
    MAJOR_IDLE,
    MAJOR_PROTECT,  /* harvesting cards, so that later writes to them show */
    MAJOR_FILTER,   /* taking them from the union table */
    MAJOR_TRACE,    /* marking; then round again to preclean, until little is left */
    MAJOR_READY,    /* for the final pause */
    MAJOR_SNAPSHOT, /* a child is marking */
} MajorPhase;

typedef enum MajorStyle {
    STYLE_CONCURRENT, /* the first pause only takes the roots */
    STYLE_TRY_PAUSE,  /* it marks for as long as `pause` allows, which may be enough */
    STYLE_IN_PAUSE,
} MajorStyle;

MajorPhase major_phase(void);

/* The first pause, with no sweep due. Returns false on a doubt. */
bool major_begin(const char *cause, MajorStyle style);

typedef enum Help {
    HELP_NOT,
    HELP_IF_POSSIBLE,
    HELP_OR_WAIT, /* slowing the program is help too */
} Help;

/* Takes the next step, with no sweep due: a slice of marking, or the final pause. Returns false if
 * there is no point in calling it again at once. */
bool major_advance(Help help, Deadline deadline);

size_t major_marked_bytes(void);

/* How often its final pause has overrun. */
unsigned major_overruns(void);

/* Drops the mark in progress, if any. */
void major_abandon(void);

/* Between these no marker reads the heap. */
void major_hold_markers(void);
void major_release_markers(void);

/* Has the write protection lifted, since no minor will use it. Call major_tidy until it is true. */
void major_want_open_heap(void);
bool major_tidy(Deadline deadline);

/* Has the marker threads look for upkeep, starting them if need be. */
void major_call_for_upkeep(void);

/* Ends the marker threads, and a snapshot. A mark in place goes on later. */
void major_dismiss_helpers(void);

void major_after_fork(void);

#endif
