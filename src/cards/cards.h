/* Learns from the kernel which pages were written. A page with no write protection counts as
 * written, so lifting protection is always safe, and anyone may. A page gains protection only from
 * a harvest, which records it in both tables under this module's lock. With no tracker, or after
 * any error, every page counts as written. */
#ifndef CGC_CARDS_CARDS_H
#define CGC_CARDS_CARDS_H

#include "base/clock.h"
#include "cards/table.h"

/* These three are for the holder of the collector's lock. cards_track gives NULL if writes can be
 * tracked now, else the cause. */
const char *cards_track(void);
void cards_after_fork(void);
void cards_set_coarse(bool coarse); /* allocation then opens whole huge pages, and splits none */

/* False from a failed harvest until cards_track succeeds again. */
bool cards_are_tracked(void);

/* Records the written pages of the whole heap, and protects none. */
void cards_harvest(void);

/* Records and protects the written pages of these units. */
void cards_protect_units(size_t begin, size_t end);

/* The same from `*unit` to the end of the heap. Returns false if the deadline came first. */
bool cards_protect_heap(size_t *unit, Deadline deadline);

/* Lifts all protection. Returns false if the deadline came first. */
bool cards_open_heap(Deadline deadline);

/* Keeps harvests out, while a page is being made unreadable. */
void cards_lock(void);
void cards_unlock(void);

/* Lets the verifier see each protecting harvest: `before` once, then each run of pages. */
void cards_observe(void (*before)(void), void (*protected_pages)(Range pages));

/* What the first write to a protected page costs, as measured here. */
uint64_t cards_fault_ns(void);

#endif
