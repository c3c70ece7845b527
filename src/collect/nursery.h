/* When a minor runs. The nursery is sized to the pause budget and the cost of the roots; minors are
 * dropped while they cost more than the majors that they save, and tried again ever more rarely.
 * Under the collector's lock. */
#ifndef CGC_COLLECT_NURSERY_H
#define CGC_COLLECT_NURSERY_H

#include "collect/collection.h"

/* Net growth from now until a minor is due; SIZE_MAX while they are off. */
size_t nursery_bytes_until_minor(void);

/* How full of survivors a span may be and still be allocated from. Every minor rescans them. */
unsigned nursery_retire_percent(void);

/* Runs the minor that is due. */
void nursery_collect(void);

void nursery_note_collection(const Collection *done);
void nursery_after_fork(void);

#endif
