/* verify=1: checks each mark against a plain one, made byte by byte with the world stopped.
 *
 * The plain mark does not follow a stale word: one that has not changed since before the block that
 * it points into was allocated. To tell, each page is copied to a shadow when it is protected, and
 * pages and blocks are stamped with the number of protecting harvests so far. */
#ifndef CGC_MARK_VERIFY_H
#define CGC_MARK_VERIFY_H

#include "heap/layout.h"

void verify_init(void);

/* For every block that the program is given, or that it frees. Any thread may call them. */
void verify_note_birth(uintptr_t block);
void verify_note_death(uintptr_t block);
void verify_note_reclaimed(Block block); /* also poisons it */

void verify_after_fork(void);

/* These four are for pauses. Start, give all roots, trace, and later check or start again. */
void verify_start(void);
void verify_scan_roots(Range range);
void verify_trace(void);

/* Aborts if a block that the plain mark reached is not marked in `set`. */
void verify_check(unsigned set, const char *collection);

#endif
