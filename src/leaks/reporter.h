/* Runs the cgc command to turn findings into a report, so that no symbol or debug information is
 * ever loaded into the program:
 *
 *     cgc REPORTER_COMMAND PID FORMAT PATH
 *
 * PATH is empty for stderr. Standard input is a socket. The command reads the findings from it,
 * and answers there with the number of leaked blocks, as a uint64_t. */
#ifndef CGC_LEAKS_REPORTER_H
#define CGC_LEAKS_REPORTER_H

#include "base/base.h"

#define REPORTER_COMMAND "--write-report"

typedef struct Reporter {
    int socket, pid;
} Reporter;

/* In a snapshot, whose stderr is the one to report to. Returns false if it cannot be run. */
bool reporter_start(Reporter *reporter, int checked_pid, const char *path);

/* Once the findings are sent. Returns the number of leaked blocks, or -1. */
int64_t reporter_finish(const Reporter *reporter);

#endif
