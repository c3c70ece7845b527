/* What happens when a collection cannot be sure. One doubt costs one collection. While doubts keep
 * coming cgc says that it has stopped, and tries ever more rarely. A lasting one stops it for good.
 */
#ifndef CGC_COLLECT_DOUBT_H
#define CGC_COLLECT_DOUBT_H

#include "world/kernel.h"

/* Under the collector's lock. */
void doubt_report(Doubt doubt);
void doubt_clear(void);
bool doubt_allows_attempt(void);

/* The heap size at which the next attempt is due, after a doubt; else 0. */
size_t doubt_retry_bytes(void);

/* Any thread may call these. `reason` must last. */
void doubt_stop_for_good(const char *reason, bool say_so);
bool doubt_has_stopped(void);

#endif
