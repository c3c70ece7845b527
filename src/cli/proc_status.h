/* The fields of /proc/PID/status that the command goes by. */
#ifndef CGC_CLI_PROC_STATUS_H
#define CGC_CLI_PROC_STATUS_H

#include "base/base.h"

#include <stdio.h>
#include <sys/types.h>

typedef struct ProcStatus {
    char state;
    pid_t process, parent;
    uid_t user;                               /* effective */
    uint64_t caught_signals, pending_signals; /* signal N is bit N - 1 */
} ProcStatus;

/* Both return false if a field is missing. */
bool proc_status_parse(FILE *in, ProcStatus *status);
bool proc_status_read(pid_t pid, ProcStatus *status);

#endif
