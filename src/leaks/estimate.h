/* How much a noted block stands for. */
#ifndef CGC_LEAKS_ESTIMATE_H
#define CGC_LEAKS_ESTIMATE_H

#include "base/options.h"
#include "leaks/findings.h"

/* A sample may stand for a fraction of a block, so estimates count blocks in these parts. */
enum { PARTS_PER_BLOCK = 256 };

static inline size_t estimate_sample_bytes(void) {
    return options.mode == MODE_LEAKS ? 0 : options.sample;
}

/* A block is sampled with the chance 1 - exp(-size / sample). Without libm, that comes from the
 * chance for a small piece of it, doubled up. */
static inline Tally estimate_of(size_t size) {
    enum { DOUBLINGS = 16, CERTAIN_RATIO = 32 };
    size_t sample = estimate_sample_bytes();
    if (!sample || !size || size / sample >= CERTAIN_RATIO) return (Tally){size, PARTS_PER_BLOCK};

    double chance = (double)size / (double)sample / (1 << DOUBLINGS);
    for (int i = 0; i < DOUBLINGS; i++) chance *= 2 - chance;
    return (Tally){(uint64_t)((double)size / chance), (uint64_t)(PARTS_PER_BLOCK / chance)};
}

static inline Tally estimate_rounded(Tally tally) {
    return (Tally){tally.bytes, (tally.blocks + PARTS_PER_BLOCK / 2) / PARTS_PER_BLOCK};
}

#endif
