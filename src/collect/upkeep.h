/* Work on the heap's pages that a marker thread does when it has nothing to mark: it takes the
 * first touch of memory that the heap is about to grow into, and joins again the huge pages that
 * write faults have split. Neither changes a byte, so neither needs the program or the collector to
 * wait. */
#ifndef CGC_COLLECT_UPKEEP_H
#define CGC_COLLECT_UPKEEP_H

#include "base/clock.h"

/* Net growth after which upkeep_plan should be called again. */
size_t upkeep_bytes_until_plan(void);

/* Under the collector's lock. The heap is to reach `goal` bytes before it is collected. Returns
 * whether there is new work that is worth a thread. */
bool upkeep_plan(uint64_t now, size_t goal);

/* From any thread, when write protection has been lifted from the whole heap. */
void upkeep_note_heap_open(void);

/* Works on one huge page. Returns false if there was nothing to do. */
bool upkeep_step(bool between_majors);

void upkeep_after_fork(void);

#endif
