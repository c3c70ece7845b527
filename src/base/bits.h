/* Arithmetic on words of a bitmap. */
#ifndef CGC_BASE_BITS_H
#define CGC_BASE_BITS_H

#include "base/base.h"

typedef _Atomic uint64_t Bits;
enum { WORD_BITS = 64 };

static inline uint64_t bit_at(size_t index) { return (uint64_t)1 << (index % WORD_BITS); }
static inline unsigned lowest_bit(uint64_t bits) { return (unsigned)__builtin_ctzll(bits); }

/* The baseline processor has no instruction for this, and the compiler's fallback is a call. */
static inline unsigned count_bits(uint64_t bits) {
    bits -= (bits >> 1) & 0x5555555555555555U;
    bits = (bits & 0x3333333333333333U) + ((bits >> 2) & 0x3333333333333333U);
    return (unsigned)((((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fU) * 0x0101010101010101U) >> 56);
}

static inline uint64_t low_bits(size_t count) {
    return count >= WORD_BITS ? ~(uint64_t)0 : bit_at(count) - 1;
}

/* The bits of word number `word` whose indexes are from `begin` up to `end`. */
static inline uint64_t bits_in_word(size_t word, size_t begin, size_t end) {
    return low_bits(excess(end, word * WORD_BITS)) & ~low_bits(excess(begin, word * WORD_BITS));
}

#define EACH_WORD(word, begin, end)                                                                \
    for (size_t word = (begin) / WORD_BITS; (word)*WORD_BITS < (end); (word)++)

typedef struct BitRun {
    unsigned first, length;
} BitRun;

/* Removes the lowest run of ones from `*bits`, which is not zero. */
static inline BitRun take_run(uint64_t *bits) {
    unsigned first = lowest_bit(*bits);
    uint64_t carried = *bits + bit_at(first);
    *bits &= carried;
    return (BitRun){first, (carried ? lowest_bit(carried) : WORD_BITS) - first};
}

#endif
