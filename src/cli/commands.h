/* The subcommands. Each returns the exit status, or becomes the program. */
#ifndef CGC_CLI_COMMANDS_H
#define CGC_CLI_COMMANDS_H

#include "cli/invocation.h"

int command_run(Invocation *invocation);
int command_leaks(Invocation *invocation);
int command_audit(Invocation *invocation);
int command_doctor(Invocation *invocation);

/* Run by the library, never by hand: see leaks/reporter.h. */
int command_write_report(char **arguments);

#endif
