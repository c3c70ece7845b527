#include "heap/classes.h"

#include <string.h>

BinShape bin_shapes[BIN_COUNT];
uint8_t malloc_bins[SMALL_MAX_BYTES / GRANULE];

static size_t class_bytes(unsigned size_class) {
    if (size_class <= 16) return (size_t)size_class * GRANULE;
    unsigned step = size_class - 17;
    return (size_t)(9 + step % 8) << (5 + step / 8);
}

/* Division by reciprocal is exact while span bytes times block bytes stay within 2^32. */
size_t class_span_bytes(unsigned size_class) {
    size_t bytes = class_bytes(size_class), best = 64 * KIB;
    for (size_t span = best; span <= 128 * KIB; span += 16 * KIB) {
        if (best % bytes <= best / 64) break;
        if (span % bytes * best < best % bytes * span) best = span;
    }
    return best;
}

void classes_init(void) {
    size_t filled = 0;
    for (unsigned size_class = 1; size_class < CLASS_LARGE; size_class++) {
        size_t bytes = class_bytes(size_class);
        BinShape shape = {(uint32_t)(UINT32_MAX / bytes + 1), (uint16_t)bytes,
                          (uint16_t)(class_span_bytes(size_class) / bytes)};
        for (Kind kind = 0; kind < KIND_COUNT; kind++) bin_shapes[bin_of(kind, size_class)] = shape;
        memset(malloc_bins + filled, (int)size_class, bytes / GRANULE - filled);
        filled = bytes / GRANULE;
    }
    for (Kind kind = 0; kind < KIND_COUNT; kind++) bin_shapes[bin_of(kind, CLASS_LARGE)].blocks = 1;
    for (size_t size = PAGE_BYTES; size < SMALL_MAX_BYTES; size += PAGE_BYTES)
        malloc_bins[size / GRANULE] = CLASS_NONE; /* tight, if it is exactly this */
}
