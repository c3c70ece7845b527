/* Finds what may be pointers into the heap. Every heap address has the same byte 5, so a vector
 * compare for that byte finds them at any alignment. An aligned word may carry a tag in its top 16
 * bits; an unaligned one may not, which keeps false hits in random data eight times rarer. */
#ifndef CGC_MARK_SCAN_H
#define CGC_MARK_SCAN_H

#include "base/base.h"

#include <string.h>

enum { TAG_BYTE = 5, SCAN_MAX_BYTES = 4096 + 32, SCAN_MAX_FOUND = SCAN_MAX_BYTES / 2 };
#define ADDRESS_MASK (((uintptr_t)1 << 48) - 1)

/* Addresses from `base` up to and with `base + bytes`, which all share byte 5. */
typedef struct Window {
    uintptr_t base;
    size_t bytes;
} Window;

static inline char window_tag(Window window) { return (char)(window.base >> 8 * TAG_BYTE); }

/* Reads the word at `at` as an address. */
static ALWAYS_INLINE bool scan_word(uintptr_t at, Window window, uintptr_t *address) {
    uintptr_t word;
    memcpy(&word, (const void *)at, sizeof word);
    *address = at % sizeof word == 0 ? word & ADDRESS_MASK : word;
    return *address - window.base <= window.bytes;
}

/* Stores the address of each word that lies wholly in `range`, in order, and gives their number.
 * The range has at most SCAN_MAX_BYTES, and nothing outside it is read. */
typedef size_t Scanner(Range range, Window window, uintptr_t found[SCAN_MAX_FOUND]);

Scanner scan_scalar, scan_sse2, scan_avx2, scan_avx512;

/* The widest that this processor runs. */
Scanner *scan_best(void);

#endif
