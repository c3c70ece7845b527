/* The fork tracker: a child finishes the mark in a copy-on-write snapshot. What was garbage then is
 * garbage still, so nothing is rescanned; all else is added to the parent's marks. The roots are
 * read in the pause, since some are in no snapshot. Under the collector's lock. */
#ifndef CGC_COLLECT_SNAPSHOT_H
#define CGC_COLLECT_SNAPSHOT_H

#include "base/clock.h"

typedef struct Trace Trace;

/* NULL if a snapshot can be made here, else the cause. */
const char *snapshot_probe(void);

/* In a pause, with the trace held. Returns false if there is no child. */
bool snapshot_start(Trace *trace);

typedef enum SnapshotState { SNAPSHOT_MARKING, SNAPSHOT_MERGED, SNAPSHOT_FAILED } SnapshotState;

/* Takes over the child's marks, if they are ready. With `wait`, waits for them until the deadline.
 */
SnapshotState snapshot_collect(Trace *trace, bool wait, Deadline deadline);

/* How far the child has come, and how long it took. */
size_t snapshot_marked_bytes(void);
uint64_t snapshot_marking_ns(void);

/* Whether a verdict from a snapshot is outstanding. Any thread may ask. */
bool snapshot_is_out(void);

/* Ends that state, and the child. */
void snapshot_end(void);

/* Reaps a child that has ended. With `block`, waits until it has. */
void snapshot_reap(bool block);

void snapshot_after_fork(void);

#endif
