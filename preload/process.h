/* Calls that no thread, snapshot or pause of the collector's may be in the way of. */
#ifndef CGC_PRELOAD_PROCESS_H
#define CGC_PRELOAD_PROCESS_H

#include "base/base.h"

/* Returns whether the system call is one of them. If so, end_quiet_call must follow it. */
bool begin_quiet_call(long number, const long arguments[]);
long end_quiet_call(long number, const long arguments[], long result);

#endif
