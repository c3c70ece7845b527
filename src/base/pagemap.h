/* /proc/self/pagemap and its PAGEMAP_SCAN call (Linux 6.7), whose definitions older headers lack.
 * Opened and closed under the collector's lock. */
#ifndef CGC_BASE_PAGEMAP_H
#define CGC_BASE_PAGEMAP_H

#include "base/base.h"

enum {
    PAGE_WRITTEN = 1 << 1,
    PAGE_OF_FILE = 1 << 2,
    PAGE_PRESENT = 1 << 3,
    PAGE_SWAPPED = 1 << 4,
    PAGE_SHARED_ZERO = 1 << 5,
    PAGE_GUARD = 1 << 8, /* Linux 6.15 */
};
enum { SCAN_PROTECT = 1 << 0, SCAN_ONLY_TRACKED = 1 << 1 };

typedef struct PageQuery {
    uint64_t flags;
    uint64_t all_of, none_of, any_of;
    uint64_t report; /* runs are split where these differ */
} PageQuery;

typedef void PageRunVisitor(Range run, uint64_t categories, void *context);

/* The descriptor, opened if need be; -1 if it cannot be, as after setuid. */
int pagemap_open(void);

/* The descriptor if it is open and still ours, else -1. Any thread may ask. */
int pagemap_current(void);

/* An inherited descriptor describes the parent. */
void pagemap_close(void);

/* Whether all of it is resident, and no other process shares any. Any thread may ask. */
bool pagemap_owns_huge_page(uintptr_t page);

/* Visits each run of matching pages. Gives 0 or a negated error number. */
long pagemap_scan(int fd, Range range, const PageQuery *query, PageRunVisitor *visit,
                  void *context);

#endif
