/* The 64 bits kept beside a block: its site, the size that was asked for, and a flag. */
#ifndef CGC_LEAKS_NOTE_H
#define CGC_LEAKS_NOTE_H

#include "leaks/depot.h"

#define NOTE_SIZE_BITS (63 - SITE_ID_BITS)
#define NOTE_SIZE_MAX ((UINT64_C(1) << NOTE_SIZE_BITS) - 1)

/* The program has said that this block is no leak. */
#define NOTE_IGNORED (UINT64_C(1) << 63)

static inline uint64_t note_make(SiteId site, size_t size) {
    return (uint64_t)site << NOTE_SIZE_BITS | min_size(size, NOTE_SIZE_MAX);
}
static inline SiteId note_site(uint64_t note) { return (note & ~NOTE_IGNORED) >> NOTE_SIZE_BITS; }
static inline size_t note_size(uint64_t note) { return note & NOTE_SIZE_MAX; }

#endif
