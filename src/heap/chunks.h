/* The bitmaps over units. Single changes are atomic; layout.h says what each map means. */
#ifndef CGC_HEAP_CHUNKS_H
#define CGC_HEAP_CHUNKS_H

#include "heap/layout.h"

static inline Bits *chunk_word(ChunkMap map, size_t word) { return &heap.chunks[word].maps[map]; }
static inline uint64_t chunk_bits(ChunkMap map, size_t word) {
    return LOAD_RELAXED(chunk_word(map, word));
}

static inline bool chunks_test(ChunkMap map, size_t unit) {
    return (chunk_bits(map, unit / WORD_BITS) & bit_at(unit)) != 0;
}

static inline void chunks_set(ChunkMap map, size_t begin, size_t end) {
    EACH_WORD(word, begin, end) {
        uint64_t bits = bits_in_word(word, begin, end);
        if (~chunk_bits(map, word) & bits) atomic_fetch_or(chunk_word(map, word), bits);
    }
}

static inline void chunks_clear(ChunkMap map, size_t begin, size_t end) {
    EACH_WORD(word, begin, end) {
        uint64_t bits = bits_in_word(word, begin, end);
        if (chunk_bits(map, word) & bits) atomic_fetch_and(chunk_word(map, word), ~bits);
    }
}

/* The first unit from `begin` up to `end` whose bit is `value`; `end` if there is none. */
static inline size_t chunks_find(ChunkMap map, bool value, size_t begin, size_t end) {
    uint64_t flip = value ? 0 : ~(uint64_t)0, wanted = ~low_bits(begin % WORD_BITS);
    EACH_WORD(word, begin, end) {
        uint64_t bits = (chunk_bits(map, word) ^ flip) & wanted;
        if (bits != 0) return min_size(word * WORD_BITS + lowest_bit(bits), end);
        wanted = ~(uint64_t)0;
    }
    return end;
}

/* The next span at or after `*unit` whose first unit is set in `map`, or NULL; moves `*unit` past
 * its start. Outside a pause the span may be gone by the time that the caller looks at it. */
static inline Span *chunks_next_span(ChunkMap map, size_t *unit) {
    for (size_t end = heap_unit_count(); (*unit = chunks_find(map, true, *unit, end)) < end;) {
        Unit entry = unit_load((*unit)++);
        if (entry.flags & UNIT_IN_USE) return unit_span(entry);
    }
    return NULL;
}

#define EACH_SPAN(span, map)                                                                       \
    for (size_t span##_unit = 0; span##_unit < heap_unit_count();)                                 \
        for (Span * (span); ((span) = chunks_next_span(map, &span##_unit)) != NULL;)

#endif
