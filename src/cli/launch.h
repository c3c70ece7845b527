/* Starts a program with the library preloaded. */
#ifndef CGC_CLI_LAUNCH_H
#define CGC_CLI_LAUNCH_H

#include "cli/invocation.h"

/* Where the library is, as seen from this executable; NULL if it is nowhere. Never freed. */
const char *launch_library_directory(void);
#define LIBRARY_NAME "libcgc.so.1"

/* Checks the invocation and sets the environment. Returns the program's file, and warns if
 * preloading will not take there. Ends the command if it cannot run. */
const char *launch_prepare(Invocation *invocation);

_Noreturn void launch_exec(const Invocation *invocation, const char *file);

#endif
