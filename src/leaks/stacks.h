/* Records the stack of an allocation. Safe across fork, and before the library's constructor. */
#ifndef CGC_LEAKS_STACKS_H
#define CGC_LEAKS_STACKS_H

#include "leaks/depot.h"

/* From the library's constructor. Returns NULL, or why there will be no stacks. */
const char *stacks_start(void);

/* Whether the depot and the list of modules exist. */
bool stacks_have_depot(void);

/* The site of the allocation that this thread is making. */
SiteId stacks_record(Entry entry);

/* The frame that stands for an entry, as a return address. */
uintptr_t stacks_entry_frame(Entry entry);

#endif
