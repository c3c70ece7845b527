/* What /proc says of this process's threads. */
#ifndef CGC_WORLD_TASKS_H
#define CGC_WORLD_TASKS_H

#include "base/base.h"

/* Exact at one instant. 0 if /proc cannot be read. */
size_t tasks_count(void);

/* May leave some out while others exit. Returns false on an error, or if `visit` did. */
bool tasks_each(bool (*visit)(int tid));

typedef enum TaskState {
    TASK_PASSIVE, /* it has exited, or is a worker of the kernel's: it will never run our handler */
    TASK_RUNNABLE, /* it may only be waiting for a processor */
    TASK_OTHER,
} TaskState;

TaskState task_state(int tid);

/* Whether the thread has the signal blocked. False if that cannot be read. */
bool task_blocks(int tid, int number);

/* The signals that are pending for the process as a whole. */
uint64_t tasks_shared_signals(void);

#endif
