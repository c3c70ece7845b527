/* Counts each thread's allocation for the options that act once in so many bytes. */
#ifndef CGC_COLLECT_SAMPLER_H
#define CGC_COLLECT_SAMPLER_H

#include "heap/heap.h"

/* Collects if `stress` bytes have been allocated since it last did. */
void sampler_count_stress(size_t size);

/* The note for a block: always in leaks mode, now and then with `sample`; else 0. */
uint64_t sampler_take_note(const Request *request);

#endif
