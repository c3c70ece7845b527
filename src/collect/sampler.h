/* Counts each thread's allocation for the options that act once in so many bytes. */
#ifndef CGC_COLLECT_SAMPLER_H
#define CGC_COLLECT_SAMPLER_H

#include "heap/heap.h"

/* Collects if `stress` bytes have been allocated since it last did. */
void sampler_count_stress(size_t size);

/* Bytes until this thread's next sample; 0 before its first allocation. */
extern HIDDEN _Thread_local size_t until_sample;

/* Counts a block that is not to be sampled. If it returns false, it has counted nothing. */
static inline bool sampler_passes_over(size_t size) {
    if (UNLIKELY(until_sample <= size)) return false;
    until_sample -= size;
    return true;
}

/* The note for a block: always in leaks mode, now and then with `sample`; else 0. */
uint64_t sampler_take_note(const Request *request);

#endif
