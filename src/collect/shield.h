/* Probation beside reclaiming. Where one sweep is to reclaim some blocks and only condemn others,
 * the condemned are chosen in the pause and then marked, so that all they reach outlasts them. */
#ifndef CGC_COLLECT_SHIELD_H
#define CGC_COLLECT_SHIELD_H

#include "heap/sweep.h"
#include "mark/marker.h"

/* With `second_time_reclaims`, a block that was condemned already is left to the sweep. */
SweepResult shield_condemned(Marker *marker, bool major, bool second_time_reclaims);

#endif
