/* A leak check: a pause in which the roots are read and the process is copied, and then a snapshot
 * that marks and reports while the program runs. The snapshot has no exit signal, so the program
 * never sees it. There is one at a time. State is under the collector's lock. */
#ifndef CGC_LEAKS_CHECK_H
#define CGC_LEAKS_CHECK_H

#include "leaks/live_stacks.h"

/* Reports as the options say, and waits for that. Returns the number of leaked blocks, or -1. */
int64_t check_and_wait(const CheckingThread *checking);

/* From the stop signal's handler. Starts a check for the command that holds `ticket`, or with 0,
 * one that reports as the options say. Returns false if it is worth asking again soon. */
bool check_in_background(const ucontext_t *context, uint64_t ticket);

/* Under the collector's lock: ends a check that is in the background. */
void check_dismiss(void);

#endif
