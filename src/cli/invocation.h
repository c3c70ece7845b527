/* What the user typed after `cgc COMMAND`, checked and merged with the environment. */
#ifndef CGC_CLI_INVOCATION_H
#define CGC_CLI_INVOCATION_H

#include "base/options.h"

#include <sys/types.h>

typedef struct Invocation {
    const char *command;
    Options options;
    char *option_text; /* CGC_OPTIONS for the program; a later option outranks an earlier one */
    char **operands;   /* ends with NULL */
    pid_t pid;         /* of --pid, or 0 */
    size_t flag_count; /* of those that set an option */
    bool diff, help, mode_given;
} Invocation;

/* Ends the command with STATUS_USAGE if a flag or the environment has a bad option. */
void invocation_read(Invocation *invocation, const char *command, char **arguments);

void invocation_set(Invocation *invocation, const char *key, const char *value);

/* For a command that is about a mode: refuses any other that was asked for by flag. */
void invocation_require_mode(Invocation *invocation, Mode mode);

/* Makes the paths absolute, and refuses now what would otherwise fail when the program ends. */
void invocation_check_paths(Invocation *invocation);

_Noreturn void invocation_refuse(const Invocation *invocation, const char *fault);

#endif
