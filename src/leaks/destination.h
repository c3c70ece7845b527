/* Where this process's own reports go. Settled at start-up, since by its exit a program may have
 * closed stderr, reused its number or changed directory. */
#ifndef CGC_LEAKS_DESTINATION_H
#define CGC_LEAKS_DESTINATION_H

#include "base/options.h"

/* `shares_report` says that the parent process has the same `report` option. */
void destination_start(bool shares_report);

/* In a snapshot: closes the program's descriptors, so that it keeps no file or connection open.
 * 0, 1 and 2 are then open, and 2 is the first stderr if that can be had. Returns whether it can.
 */
bool destination_take_descriptors(void);

/* The report's path, which is empty for stderr. */
void destination_path(int pid, bool has_stderr, char path[OPTION_PATH_BYTES]);

#endif
