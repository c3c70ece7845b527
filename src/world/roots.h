/* The roots: every register, what the kernel holds, and all memory outside the heap that the
 * process may have written. Pages of the heap that the program has made unreadable are roots too,
 * since only a pause can read them. The program may add and take away: see root_ranges.h. */
#ifndef CGC_WORLD_ROOTS_H
#define CGC_WORLD_ROOTS_H

#include "world/world.h"

/* The visitor may be given a copy of the memory. Its alignment is the original's. */
Doubt roots_scan(const StoppedWorld *world, RootVisitor visitor);

/* The same without what the kernel holds. A lasting doubt still means that all memory was read. */
Doubt roots_scan_memory(const StoppedWorld *world, RootVisitor visitor);

#endif
