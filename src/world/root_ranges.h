/* Ranges for which the program has overruled what counts as a root. Under the collector's lock. */
#ifndef CGC_WORLD_ROOT_RANGES_H
#define CGC_WORLD_ROOT_RANGES_H

#include "base/base.h"

typedef enum RootRule { ROOTS_BY_MAPPING, ROOTS_EXCLUDED, ROOTS_INCLUDED } RootRule;

/* Works in whole words, and one that is partly in the range is scanned. Returns false, having
 * changed nothing, if there is no memory; but going back to ROOTS_BY_MAPPING never fails. */
bool root_ranges_set(Range range, RootRule rule);

/* The first part of `range` that has `rule`; empty and at its end if there is none. */
Range root_ranges_first(Range range, RootRule rule);

/* Needs no lock. If false, all of `range` goes by its mapping. */
bool root_ranges_may_overlap(Range range);

#endif
