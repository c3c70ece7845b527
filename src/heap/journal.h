/* Marks that are to be taken back. Guarded by the collector's lock. */
#ifndef CGC_HEAP_JOURNAL_H
#define CGC_HEAP_JOURNAL_H

#include "base/bits.h"

/* Notes that `bits` of `word` were just set. With no memory they stay set, which only retains. */
void journal_record(Bits *word, uint64_t bits);

size_t journal_length(void);

/* Clears all that was recorded since the journal had this length. */
void journal_undo(size_t length);

#endif
