/* Looks for evidence of pointers that cannot be seen. Garbage from malloc is at first only
 * condemned; a program that frees such a block had a pointer to it all along. */
#ifndef CGC_COLLECT_PROBATION_H
#define CGC_COLLECT_PROBATION_H

#include "collect/collection.h"

/* Any thread: the program has freed or reallocated a block that was found unreachable. */
void probation_note_proof(void);

/* The rest runs under the collector's lock. */

/* Whether garbage from malloc is still being held back. */
bool probation_is_on(void);

/* Whether a major that starts now may end it. */
bool probation_is_ripe(void);

/* Whether enough stands condemned, and the program is being given time to free some of it. */
bool probation_is_in_grace(void);

/* How much more must be condemned or allocated before it is. SIZE_MAX if it never will be. */
size_t probation_bytes_to_go(void);

void probation_note_memory_short(void);

/* In the pause that ends a mark: sets the collection's sentence. */
void probation_pass_sentence(Collection *collection, Marker *marker);

void probation_note_swept(const Collection *done);

#endif
