/* Leak reports: what the allocator, the collector and the API call. A block's note says where it
 * was allocated and how large the program asked it to be. */
#ifndef CGC_LEAKS_LEAKS_H
#define CGC_LEAKS_LEAKS_H

#include "heap/heap.h"

/* With mode=leaks or `sample`, outside malloc. Only the first call does anything. */
void leaks_start(void);

/* As late as can be at exit. Does not return if leaks set the exit status. */
void leaks_finish(void);

/* Makes the last check, unless it has been made. Returns whether leaks set the exit status. */
bool leaks_final_check(void);

/* Outside all allocator locks, and never from within itself. Never returns 0. Keeps errno. */
uint64_t leaks_note_allocation(const Request *request);

/* From the sweep, on any thread and under any lock. */
void leaks_note_reclaimed(uint64_t note, size_t block_bytes);

/* Writes a report as the options say. Returns the number of leaked blocks, or -1. */
int leaks_report_now(void);

#endif
