/* The roots of a leak check, as the addresses in the heap that they hold. They are read in the
 * pause, since some are in no snapshot, and marked in the snapshot, so that the collector's marks
 * stay as they are. Under the collector's lock. */
#ifndef CGC_LEAKS_ROOT_LIST_H
#define CGC_LEAKS_ROOT_LIST_H

#include "leaks/live_stacks.h"

typedef struct RootList {
    uintptr_t *addresses;
    size_t count, capacity;
    const char *failure; /* why the list is of no use */
    const char *doubt;   /* why it may lack pointers that the kernel holds */
} RootList;

RootList root_list_gather(const StoppedWorld *world, const CheckingThread *checking);
void root_list_free(RootList *list);

/* For __lsan_register_root_region and its opposite. These take the lock, and return false if there
 * is no room, or no such region. */
bool root_list_add_region(Range region);
bool root_list_remove_region(Range region);

#endif
