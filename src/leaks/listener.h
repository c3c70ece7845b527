/* Starts the checks that run beside the program: for the cgc command, as request.h describes, and
 * for `report_every`. Both come as the stop signal, so no thread has to wait for them. */
#ifndef CGC_LEAKS_LISTENER_H
#define CGC_LEAKS_LISTENER_H

#include "base/base.h"

void listener_start(void);

/* Whether the parent process is on cgc and has the same `report` option. */
bool listener_parent_shares_report(void);

/* glibc takes the signal when the process gets its second thread. Cheap enough for each malloc. */
void listener_keep_signal(void);

/* No more reports are written unasked. */
void listener_stop_timer(void);

#endif
