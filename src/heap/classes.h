/* Size classes and kinds of block. A bin is one kind in one class; each span serves one bin. */
#ifndef CGC_HEAP_CLASSES_H
#define CGC_HEAP_CLASSES_H

#include "base/base.h"

enum { GRANULE = 16, SMALL_MAX_BYTES = 32 * 1024 };

typedef enum Kind {
    KIND_MALLOC,        /* padded by a byte, so that one past the end is still inside */
    KIND_TIGHT,         /* from malloc, whole pages with no pad: see marker_mark */
    KIND_MANAGED,       /* asked of the collector by name, so not put on probation */
    KIND_ATOMIC,        /* managed, and never scanned */
    KIND_UNCOLLECTABLE, /* a root until it is freed */
    KIND_NOTED,         /* added to any of those: each block has a note, see notes.h */
    KIND_COUNT = 2 * KIND_NOTED
} Kind;

/* Class 0 holds nothing, so a bin of it is always empty. Then come steps of 16 bytes up to 256, and
 * eight steps to each doubling. */
enum { CLASS_NONE = 0, CLASS_LARGE = 73, CLASS_COUNT, BIN_COUNT = KIND_COUNT * CLASS_COUNT };

typedef struct BinShape {
    uint32_t reciprocal; /* 2^32 / bytes, rounded up */
    uint16_t bytes;      /* of a block */
    uint16_t blocks;     /* in a span */
} BinShape;

extern HIDDEN BinShape bin_shapes[BIN_COUNT];

/* The bin of malloc(size), by size / GRANULE; CLASS_NONE where that does not decide it. */
extern HIDDEN uint8_t malloc_bins[SMALL_MAX_BYTES / GRANULE];

void classes_init(void);

/* The smallest class of at least `bytes`, which is above zero. */
static inline unsigned class_of(size_t bytes) {
    if (bytes <= 256) return (unsigned)((bytes + GRANULE - 1) / GRANULE);
    if (bytes > SMALL_MAX_BYTES) return CLASS_LARGE;
    unsigned doubling = 63 - (unsigned)__builtin_clzll(bytes - 1);
    return 9 + (doubling - 8) * 8 + (unsigned)((bytes - 1) >> (doubling - 3));
}

size_t class_span_bytes(unsigned size_class);

static inline unsigned bin_of(Kind kind, unsigned size_class) {
    return kind * CLASS_COUNT + size_class;
}
static inline unsigned bin_class(unsigned bin) { return bin % CLASS_COUNT; }
static inline bool bin_is_noted(unsigned bin) { return bin >= KIND_NOTED * CLASS_COUNT; }
/* Without KIND_NOTED. */
static inline Kind bin_kind(unsigned bin) { return (Kind)(bin / CLASS_COUNT % KIND_NOTED); }

#endif
