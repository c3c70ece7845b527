/* Chooses how writes are seen while marking runs beside the program. Under the collector's lock. */
#ifndef CGC_COLLECT_TRACKER_H
#define CGC_COLLECT_TRACKER_H

#include "base/options.h"

/* The best that works now and is no better than the option asks; never TRACKER_AUTO. */
Tracker tracker_prepare(void);

/* The same, except that `auto` takes a snapshot if it can. */
Tracker tracker_prepare_for_arenas(void);

/* Fills in the stats of a process that has not needed one, and leaves nothing open. */
void tracker_describe(void);

/* Snapshots keep failing: use none from now on. */
void tracker_give_up_snapshots(const char *cause);

/* After a fork or a change of the option, choose anew. */
void tracker_forget(void);

#endif
