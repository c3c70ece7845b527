/* Asks a running process for its findings, as leaks/request.h describes. */
#ifndef CGC_CLI_LIVE_H
#define CGC_CLI_LIVE_H

#include <stdio.h>
#include <sys/types.h>

/* Returns the stream that they come on. Ends the command if the process cannot or may not be
 * asked, having sent it nothing, or if it does not answer. */
FILE *live_ask(pid_t pid);

#endif
