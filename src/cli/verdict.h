/* The verdict of an audit, from the stats that each process of the program left. */
#ifndef CGC_CLI_VERDICT_H
#define CGC_CLI_VERDICT_H

#include "base/base.h"

#include <sys/types.h>

typedef struct Verdict {
    size_t processes, unsafe_processes;
    uint64_t collections, abandoned_collections;
    uint64_t allocated_bytes, condemned_bytes, reappeared_bytes;
    bool hidden_pointers;
    bool first_process_heard;
    /* Of the process with the gravest case against it. */
    char *reason;
    pid_t reason_pid;
} Verdict;

/* Leaves out a file that is not whole, as that of a process killed while it wrote. */
void verdict_add(Verdict *verdict, const char *stats_path, bool first_process);

/* To stderr, in plain words. */
void verdict_tell(const Verdict *verdict, const char *program);

#endif
