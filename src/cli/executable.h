/* Looks at a program's file before it is run. */
#ifndef CGC_CLI_EXECUTABLE_H
#define CGC_CLI_EXECUTABLE_H

/* Searches PATH as the shell does. Returns NULL if there is no such file. Never freed. */
const char *executable_find(const char *name);

/* Why the loader will not preload into the file, or into a script's interpreter, as in "is
 * statically linked, so...". NULL if it will, or if we cannot tell. */
const char *executable_obstacle(const char *file);

#endif
