/* Which pages to protect between minors. A fault costs as much as scanning its page tens of times,
 * so only memory that is old and cold gets protection. Runs in a minor's pause. */
#ifndef CGC_CARDS_HEAT_H
#define CGC_CARDS_HEAT_H

#include "base/base.h"

/* To follow cards_harvest. Gives the number of protected pages that had been written. */
size_t heat_protect_cold(void);

#endif
