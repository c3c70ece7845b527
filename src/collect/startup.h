/* The options, read once by whichever comes first: the library's constructor or a call to malloc.
 */
#ifndef CGC_COLLECT_STARTUP_H
#define CGC_COLLECT_STARTUP_H

#include "heap/heap.h"

void startup_read_options(void);

/* How the collector reaches leak reports, which lie above it. Constant, and defined by whoever puts
 * the library together; either may be NULL. */
typedef struct StartupHooks {
    uint64_t (*note_allocation)(const Request *request);
    void (*note_reclaimed)(uint64_t note, size_t block_bytes);
} StartupHooks;

extern HIDDEN const StartupHooks startup_hooks;

#endif
