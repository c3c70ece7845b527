#include "mark/scan.h"

#include "base/bits.h"

#include <immintrin.h>

enum {
    STRIDE = 64,
    PREFETCH_AHEAD = 2048, /* bytes: the processor's own prefetch starts anew on each page */
};

size_t scan_scalar(Range range, Window window, uintptr_t found[SCAN_MAX_FOUND]) {
    size_t count = 0;
    for (uintptr_t at = range.begin; at + sizeof at <= range.end; at++)
        count += scan_word(at, window, &found[count]);
    return count;
}

/* A bit for each of STRIDE bytes that equals `tag`. */
typedef uint64_t Matcher(const char *bytes, char tag);

static ALWAYS_INLINE size_t scan_with(Matcher *match, Range range, Window window,
                                      uintptr_t *found) {
    size_t words = excess(range.end - range.begin, sizeof(uintptr_t) - 1), count = 0;
    if (words < STRIDE) return scan_scalar(range, window, found);
    char tag = window_tag(window);
    uintptr_t last = range.begin + words - STRIDE;
    for (uintptr_t at = range.begin; at < last + STRIDE; at += STRIDE) {
        if (words > PREFETCH_AHEAD) __builtin_prefetch((const char *)at + PREFETCH_AHEAD, 0, 0);
        /* The last stride steps back to stay in the range, and drops what it sees again. */
        uintptr_t from = min_size(at, last);
        uint64_t hits = match((const char *)from + TAG_BYTE, tag) >> (at - from);
        for (; hits != 0; hits &= hits - 1)
            count += scan_word(at + lowest_bit(hits), window, &found[count]);
    }
    return count;
}

static ALWAYS_INLINE uint64_t match_sse2(const char *bytes, char tag) {
    uint64_t hits = 0;
#pragma GCC unroll 4
    for (int at = 0; at < STRIDE; at += 16) {
        __m128i vector = _mm_loadu_si128((const void *)(bytes + at));
        hits |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(vector, _mm_set1_epi8(tag))) << at;
    }
    return hits;
}

size_t scan_sse2(Range range, Window window, uintptr_t found[SCAN_MAX_FOUND]) {
    return scan_with(match_sse2, range, window, found);
}

#define AVX2 __attribute__((target("avx2,bmi,bmi2")))

AVX2 static ALWAYS_INLINE uint64_t match_avx2(const char *bytes, char tag) {
    __m256i tags = _mm256_set1_epi8(tag);
    __m256i low = _mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)bytes), tags);
    __m256i high = _mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)(bytes + 32)), tags);
    return (uint32_t)_mm256_movemask_epi8(low) | (uint64_t)_mm256_movemask_epi8(high) << 32;
}

AVX2 size_t scan_avx2(Range range, Window window, uintptr_t found[SCAN_MAX_FOUND]) {
    return scan_with(match_avx2, range, window, found);
}

#define AVX512 __attribute__((target("avx512bw,bmi,bmi2")))

AVX512 static ALWAYS_INLINE uint64_t match_avx512(const char *bytes, char tag) {
    return _mm512_cmpeq_epi8_mask(_mm512_loadu_si512(bytes), _mm512_set1_epi8(tag));
}

AVX512 size_t scan_avx512(Range range, Window window, uintptr_t found[SCAN_MAX_FOUND]) {
    return scan_with(match_avx512, range, window, found);
}

/* Asks libc, which has already run the slow cpuid instruction, where it will say. */
#if __has_include(<sys/platform/x86.h>)
#include <sys/platform/x86.h>
#undef AVX2
#define HAS_AVX2() (CPU_FEATURE_ACTIVE(AVX2) && CPU_FEATURE_ACTIVE(BMI2))
#define HAS_AVX512() CPU_FEATURE_ACTIVE(AVX512BW)
#else
#define HAS_AVX2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
#define HAS_AVX512() __builtin_cpu_supports("avx512bw")
#endif

Scanner *scan_best(void) {
    if (!HAS_AVX2()) return scan_sse2;
    return HAS_AVX512() ? scan_avx512 : scan_avx2;
}
