/* Large private memory that the program manages itself. Scanning it takes ten times as long as
 * copying its page tables, so a snapshot's child scans it instead of the pause. Under the
 * collector's lock. */
#ifndef CGC_COLLECT_ARENAS_H
#define CGC_COLLECT_ARENAS_H

#include "mark/marker.h"

/* Whether there is so much of it that a snapshot makes for the shorter pause. */
bool arenas_are_large(void);

/* Empties the list of what was put off. */
void arenas_forget(void);

/* For RootVisitor. Returns false if the pages must be scanned now. */
bool arenas_put_off(Range pages);

/* Whether the child got all of them: the program may keep some out of forks. */
bool arenas_are_in_snapshot(void);
void arenas_never_put_off(void);

/* Scans the next part of what was put off. Returns false if none was left. */
bool arenas_scan_some(Marker *marker);

#endif
