/* The marker threads. They exist during a cycle or upkeep and briefly after it, and take no heap
 * lock, so a fork finds none held. Called under the collector's lock. */
#ifndef CGC_COLLECT_WORKERS_H
#define CGC_COLLECT_WORKERS_H

#include "mark/marker.h"

/* Does some work if there is any, until about the deadline. Returns whether to call it again. */
typedef bool Job(Marker *marker, Deadline deadline);

/* Starts as many as the option allows, if they are not running, and sets them to `job`. Gives their
 * number, which may be 0: the program's threads can do all the work themselves. */
unsigned workers_start(Job *job);

/* Has those that sleep call the job again. Any thread may call it. */
void workers_wake(void);

/* Returns once none exists. */
void workers_stop(void);

void workers_after_fork(void);

#endif
