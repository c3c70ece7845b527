#include "mark/neighbours.h"

#include <immintrin.h>

/* Gives the neighbours that a wave of blocks points to, and adds other addresses to `*others`. */
typedef uint64_t WaveScanner(Neighbours home, uint64_t wave, uintptr_t onward, Walk *walk);

/* `hits` has a bit for each byte from `from` on that is the heap's tag. */
static ALWAYS_INLINE uint64_t follow_hits(Neighbours home, uintptr_t block, size_t from,
                                          uint64_t hits, Walk *walk) {
    uint64_t reached = 0;
    for (; hits != 0; hits &= hits - 1) {
        size_t offset = from + lowest_bit(hits) - TAG_BYTE;
        uintptr_t address;
        if (LIKELY(offset % sizeof address == 0)) {
            address = *(const volatile uintptr_t *)(block + offset) & ADDRESS_MASK;
        } else if (offset > home.bytes - sizeof address ||
                   !scan_word(block + offset, heap_window(), &address))
            continue;
        if (is_among(home, address)) reached |= bit_among(home, address);
        else *walk->others++ = address;
    }
    return reached;
}

static ALWAYS_INLINE uint64_t scan_wave_sse2(Neighbours home, uint64_t wave, uintptr_t onward,
                                             Walk *walk) {
    __m128i tags = _mm_set1_epi8(window_tag((Window){.base = home.start}));
    uint64_t reached = 0;
    for (; wave != 0; wave &= wave - 1, walk->blocks++) {
        uintptr_t block = home.start + lowest_bit(wave) * home.bytes;
        __builtin_prefetch((const void *)(block + onward));
        for (size_t from = 0; from < home.bytes; from += 64) {
            uint64_t hits = 0;
            for (size_t i = 0; i < min_size(home.bytes - from, 64); i += GRANULE) {
                __m128i vector = _mm_load_si128((const void *)(block + from + i));
                hits |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(vector, tags)) << i;
            }
            reached |= follow_hits(home, block, from, hits, walk);
        }
    }
    return reached;
}

#define AVX2 __attribute__((target("avx2,bmi,bmi2")))

/* Aligned words that point into the group become bits with no branch, four at a time. Whatever else
 * has the tag in it is looked at one by one. */
AVX2 static ALWAYS_INLINE uint64_t scan_wave_avx2(Neighbours home, uint64_t wave, uintptr_t onward,
                                                  Walk *walk) {
    const __m256i tags = _mm256_set1_epi8(window_tag((Window){.base = home.start}));
    const __m256i tag_byte = _mm256_set1_epi64x((long long)0xff << 8 * TAG_BYTE);
    __m256i bits = _mm256_setzero_si256();
    uint64_t reached = 0;
    walk->blocks += (size_t)_mm_popcnt_u64(wave);
    for (; wave != 0; wave &= wave - 1) {
        uintptr_t block = home.start + lowest_bit(wave) * home.bytes;
        __builtin_prefetch((const void *)(block + onward));
        for (size_t from = 0; from < home.bytes; from += 32) {
            const void *at = (const void *)(block + from);
            __m256i words = from + 32 <= home.bytes ? _mm256_loadu_si256(at)
                                                    : _mm256_zextsi128_si256(_mm_load_si128(at));
            __m256i offsets = _mm256_sub_epi64(words, _mm256_set1_epi64x((long long)home.start));
            __m256i among = _mm256_and_si256(
                _mm256_cmpgt_epi64(offsets, _mm256_setzero_si256()),
                _mm256_cmpgt_epi64(_mm256_set1_epi64x((long long)home.extent), offsets));
            __m256i slots = _mm256_srli_epi64(
                _mm256_mul_epu32(offsets, _mm256_set1_epi64x((long long)home.reciprocal)), 32);
            bits = _mm256_or_si256(bits, _mm256_sllv_epi64(_mm256_srli_epi64(among, 63), slots));
            uint32_t hits = (uint32_t)_mm256_movemask_epi8(_mm256_andnot_si256(
                _mm256_and_si256(among, tag_byte), _mm256_cmpeq_epi8(words, tags)));
            if (hits != 0) reached |= follow_hits(home, block, from, hits, walk);
        }
    }
    __m128i half = _mm_or_si128(_mm256_castsi256_si128(bits), _mm256_extracti128_si256(bits, 1));
    return reached | (uint64_t)_mm_cvtsi128_si64(_mm_or_si128(half, _mm_srli_si128(half, 8)));
}

static ALWAYS_INLINE void prefetch_slots(Neighbours home, uint64_t slots) {
    if (slots == 0) return;
    size_t begin = lowest_bit(slots) * home.bytes;
    size_t end = min_size((WORD_BITS - (size_t)__builtin_clzll(slots)) * home.bytes, home.extent);
    for (size_t at = begin; at < end; at += 64) __builtin_prefetch((const void *)(home.start + at));
}

static ALWAYS_INLINE void walk_with(WaveScanner *scan_wave, Neighbours home, size_t bytes,
                                    uint64_t first, unsigned set, Walk *result) {
    home.bytes = bytes;
    Walk walk = {.others = result->others};
    uint64_t reached = scan_wave(home, first, 0, &walk);
    walk.blocks = 0;
    if (reached != 0) {
        uint64_t marked = LOAD_RELAXED(&home.group->marks[set]);
        uint64_t done = marked | first | LOAD_RELAXED(&home.group->free), all = reached;
        /* What leads one way through this group goes on that way, and into the next. */
        bool downward = reached < first;
        uintptr_t onward = downward ? -(WORD_BITS * bytes) : WORD_BITS * bytes;
        uint64_t ahead = downward ? ~(uint64_t)0 >> __builtin_clzll(first) : first | -first;
        if ((reached & ~done) != 0) prefetch_slots(home, ahead & ~done);
        while ((reached &= ~done) != 0) {
            done |= reached;
            reached = scan_wave(home, reached, onward, &walk);
            all |= reached;
        }
        walk.added = all & ~marked;
    }
    *result = walk;
}

/* The commonest sizes get loops of their own. */
static ALWAYS_INLINE void walk_by_size(WaveScanner *scan_wave, Neighbours home, uint64_t first,
                                       unsigned set, Walk *walk) {
    switch (home.bytes) {
    case 16: walk_with(scan_wave, home, 16, first, set, walk); break;
    case 32: walk_with(scan_wave, home, 32, first, set, walk); break;
    case 48: walk_with(scan_wave, home, 48, first, set, walk); break;
    case 64: walk_with(scan_wave, home, 64, first, set, walk); break;
    default: walk_with(scan_wave, home, home.bytes, first, set, walk);
    }
}

void neighbours_walk_sse2(const Neighbours *home, uint64_t first, unsigned set, Walk *walk) {
    walk_by_size(scan_wave_sse2, *home, first, set, walk);
}

AVX2 void neighbours_walk_avx2(const Neighbours *home, uint64_t first, unsigned set, Walk *walk) {
    walk_by_size(scan_wave_avx2, *home, first, set, walk);
}

Walker *neighbours_best_walker(void) {
    return scan_best() == scan_sse2 ? neighbours_walk_sse2 : neighbours_walk_avx2;
}
