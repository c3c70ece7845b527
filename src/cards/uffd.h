/* Write protection by userfaultfd in its asynchronous form (Linux 6.7): the kernel lifts the
 * protection of a page by itself at the first write, its own included, and PAGEMAP_SCAN reports
 * the pages that have none. Opened and closed under the collector's lock. */
#ifndef CGC_CARDS_UFFD_H
#define CGC_CARDS_UFFD_H

#include "base/base.h"

/* NULL if this works here, else the cause. Leaves nothing open, and survives a filter that kills.
 */
const char *uffd_probe(void);

/* NULL once the descriptor is open, else the cause. */
const char *uffd_open(void);
bool uffd_is_open(void);
void uffd_close(void);

bool uffd_register(Range range);
bool uffd_unprotect(Range range);

#endif
