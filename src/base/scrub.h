/* Wipes what the allocator has left on the program's stack. A later frame with gaps would show
 * those words, and they would hide a leak. */
#ifndef CGC_BASE_SCRUB_H
#define CGC_BASE_SCRUB_H

#include "base/base.h"

/* Zeroes `bytes`, a multiple of 128, below its caller's frame, and the scratch registers. Returns
 * `result`, so that a tail call can wipe the caller's frame too. */
HIDDEN void *scrub_stack(void *result, size_t bytes);

#endif
