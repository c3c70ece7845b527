/* What the cases of cgc.h share. */
#ifndef COLLECT_H
#define COLLECT_H

#include "case.h"

#include <cgc.h>

static inline void collect(void) {
    scrub_stack();
    EXPECT(cgc_collect() == 0);
}

static inline cgc_stats stats_now(void) {
    cgc_stats stats;
    EXPECT(cgc_get_stats(&stats, sizeof stats) == 0);
    return stats;
}

/* Makes garbage, and so overwrites whatever has been reclaimed. */
static inline void churn(size_t bytes) {
    for (size_t done = 0, size = 8; done < bytes; done += size, size = size % 120 + 16)
        memset(escape(cgc_malloc(size)), 0xee, size);
}

#endif
