/* From a card to the marked blocks on it. Takes no lock: what is read of a span that changes
 * meanwhile may be wrong, but whatever is then written there dirties the card again. */
#ifndef CGC_MARK_RESCAN_H
#define CGC_MARK_RESCAN_H

#include "base/base.h"

/* Those of `cards`, which are word number `word` of a table, that have a block marked in `set`. */
uint64_t rescan_filter(size_t word, uint64_t cards, unsigned set);

/* Stores the parts of such blocks that lie on the card, with a little more for a pointer that lies
 * across its edge, and gives their number. */
enum { RESCAN_MAX_RANGES = 136 };
size_t rescan_card(size_t card, unsigned set, Range ranges[RESCAN_MAX_RANGES]);

#endif
