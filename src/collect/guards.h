/* Pages of the heap that the program has made unreadable. Markers pass them by, and each pause
 * reads them as roots. A pause finds them in the list of mappings; the wrappers of mprotect and
 * madvise tell of them at once, since a marker may be running. */
#ifndef CGC_COLLECT_GUARDS_H
#define CGC_COLLECT_GUARDS_H

#include "world/world.h"

typedef enum GuardChange {
    GUARD_SEAL,     /* the pages may become unreadable */
    GUARD_ALTER,    /* they stay readable, but are not what a later owner expects */
    GUARD_HOLLOW,   /* MADV_GUARD_INSTALL */
    GUARD_FILL,     /* MADV_GUARD_REMOVE */
    GUARD_UNFORKED, /* MADV_DONTFORK or MADV_WIPEONFORK: a snapshot would lack them */
    GUARD_REPLACE,  /* mapped over, or put under a protection key: any of the above may hold */
} GuardChange;

/* Runs `system_call`, which makes the change, while no marker reads the heap, and gives its result:
 * negative for an error. For a range outside the heap it only runs it. */
long guards_change(Range range, GuardChange change, long (*system_call)(void *), void *argument);

/* In every pause, before any card is used. */
void guards_refresh(const StoppedWorld *world);

/* Whether a page was ever sealed behind the wrappers' back, so that marking in place is unsafe. */
bool guards_were_bypassed(void);
bool guards_forbid_snapshots(void);

#endif
