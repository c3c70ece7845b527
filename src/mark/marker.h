/* One thread's part in a trace: marks what an address points into, and scans what is marked. It
 * writes only marks, and reads the heap while the program may be writing it. */
#ifndef CGC_MARK_MARKER_H
#define CGC_MARK_MARKER_H

#include "mark/neighbours.h"
#include "mark/trace.h"

enum { MARK_STACK_RANGES = 4096, FOUND_BATCH = 32 };

typedef struct Marker {
    Trace *trace;
    Scanner *scanner;
    Walker *walker;
    unsigned set;
    bool alone;      /* it holds the trace, and works in it all the same */
    bool journaling; /* records each mark in the journal; only when alone */
    size_t depth, found_count, marked_bytes;
    Range stack[MARK_STACK_RANGES];
    uintptr_t
        found[FOUND_BATCH + 2 * SCAN_MAX_FOUND]; /* a group of small blocks is up to two pieces */
} Marker;

/* NULL if there is no memory. */
Marker *marker_new(void);

/* Returns false if the trace is held and the marker is not to work alone. */
bool marker_join(Marker *marker, Trace *trace, bool alone);

/* Hands back what is left to scan. */
void marker_leave(Marker *marker);

/* These two need a marker that has joined. The address may be anything. */
void marker_mark(Marker *marker, uintptr_t address);
void marker_scan_roots(Marker *marker, Range range);

/* Works until the trace is drained or held, or the deadline comes, and then leaves it. */
Progress marker_work(Marker *marker, Deadline deadline);

/* For a marker that is alone: scans all that is marked, overflow and all, and stays joined. */
void marker_drain(Marker *marker);

#endif
