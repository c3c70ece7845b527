/* Every distinct stack, stored once. Sites are only ever added, with no lock, so a snapshot taken
 * at any moment holds a sound depot. */
#ifndef CGC_LEAKS_DEPOT_H
#define CGC_LEAKS_DEPOT_H

#include "leaks/findings.h"

enum { SITE_ID_BITS = 24 };
typedef uint32_t SiteId; /* never 0 */

/* The site with no frames: for when there is no unwinder, or no more room. */
enum { SITE_UNKNOWN = 1 };

typedef struct Site {
    SiteId next; /* in its bucket */
    uint32_t hash, depth;
    _Atomic uint32_t module_count;                      /* as in SiteRecord */
    _Atomic uint64_t reclaimed_bytes, reclaimed_blocks; /* as estimate_of counts them */
    /* Written only in a snapshot. */
    Tally reachable;
    uint32_t record_number;
    bool has_leaks;
    uintptr_t frames[];
} Site;

/* Returns false if there is no memory. */
bool depot_start(void);

SiteId depot_intern(const uintptr_t *frames, size_t depth);
Site *depot_site(SiteId id);
void depot_each(void (*visit)(Site *site, void *context), void *context);

#endif
