/* The minor collection. Marks stay set, so a marked block is old: mark from the roots and from old
 * blocks on written cards, and what is still unmarked is garbage. That is sound at any time and
 * with any tracker; nursery.h says when it is worth it. Under the collector's lock, with no sweep
 * due. */
#ifndef CGC_COLLECT_MINOR_H
#define CGC_COLLECT_MINOR_H

#include "base/base.h"

typedef enum MinorOutcome {
    MINOR_DONE,
    MINOR_OVERRAN, /* nothing is swept, and the next one goes on from where this one stopped */
    MINOR_DOUBTED,
} MinorOutcome;

/* `budget_ns` is for marking; 0 for no limit. */
MinorOutcome minor_collect(const char *cause, uint64_t budget_ns);

/* In the pause that ends a major, whose marks are now the sticky ones and need no card. */
void minor_forget(void);

#endif
