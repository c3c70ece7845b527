/* True stacks without frame pointers, by libunwind. It is loaded privately, since its `_Unwind_*`
 * functions would otherwise take over the program's C++ exceptions. */
#ifndef CGC_LEAKS_UNWINDER_H
#define CGC_LEAKS_UNWINDER_H

#include "base/base.h"

/* Returns NULL, or why there will be no stacks. */
const char *unwinder_load(void);

/* Fills `frames`, which is on the stack, with return addresses, from this function's own outwards.
 */
size_t unwinder_capture(uintptr_t *frames, size_t capacity);

/* What a caller can still use after a call: its callee-saved registers, and its stack. */
typedef struct CallerState {
    uintptr_t registers[6];
    uintptr_t stack_pointer;
} CallerState;

/* Finds the state of the frame that called `function`. Changes nothing if there is none. */
void unwinder_find_caller(uintptr_t function, CallerState *state);

#endif
