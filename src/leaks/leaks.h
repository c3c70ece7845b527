/* Leak reports: what the allocator, the collector and the API call. A block's note says where it
 * was allocated and how large the program asked it to be. */
#ifndef CGC_LEAKS_LEAKS_H
#define CGC_LEAKS_LEAKS_H

#include "base/base.h"

#include <signal.h>

/* From the library's constructor, with mode=leaks or `sample`. */
void leaks_start(void);

/* As late as can be at exit. Does not return if leaks set the exit status. */
void leaks_finish(void);

/* Outside all allocator locks, and never from within itself. Never returns 0. Keeps errno. */
uint64_t leaks_note_allocation(size_t size);

/* From the sweep, on any thread and under any lock. */
void leaks_note_reclaimed(uint64_t note, size_t block_bytes);

/* From the stop signal's handler, for a signal that is neither a stop nor glibc's. */
void leaks_on_request(const siginfo_t *info);

/* Writes a report as the options say. Returns the number of leaked blocks, or -1. */
int leaks_report_now(void);

#endif
