/* Pointers that only the kernel holds: epoll data, timer values, queued signals, alternate stacks
 * and small messages on their way through a pipe or a local socket. */
#ifndef CGC_WORLD_KERNEL_H
#define CGC_WORLD_KERNEL_H

#include "base/base.h"

typedef struct StoppedWorld StoppedWorld;

/* Takes readable memory, of any alignment, that may hold pointers. */
typedef struct RootVisitor {
    void (*visit)(void *context, Range range);
    void *context;
} RootVisitor;

/* Why some roots could not be found. A null reason means that all were. */
typedef struct Doubt {
    const char *reason;
    bool lasting; /* no later collection will do better: stop reclaiming for good */
} Doubt;

Doubt kernel_scan_roots(const StoppedWorld *world, RootVisitor visitor);

#endif
