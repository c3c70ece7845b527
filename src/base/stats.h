/* The counters behind the `stats` option. Written under the collector's lock; read by anyone. */
#ifndef CGC_BASE_STATS_H
#define CGC_BASE_STATS_H

#include "base/options.h"

typedef struct Stats {
    uint64_t minor_collections, major_collections, concurrent_majors, minors_during_major;
    uint64_t abandoned_collections, overrun_pauses;
    uint64_t allocated_bytes, reclaimed_bytes, live_bytes, condemned_bytes, reappeared_bytes;
    uint64_t heap_bytes, nursery_bytes, cards_scanned;
    uint64_t pauses, max_pause_us, total_pause_us;
    Tracker tracker;          /* TRACKER_AUTO until one is chosen */
    const char *tracker_note; /* why not a better one, or NULL */
    const char *_Atomic stop_reason;
    atomic_bool hidden_pointer_evidence;
    bool reclaiming;
} Stats;

extern HIDDEN Stats stats;

/* Writes the JSON object that the `stats` option asks for. */
void stats_write(void);

/* In an audit, writes it as it stands: a program that is killed must still get its verdict. */
static inline void stats_write_interim(void) {
    if (options.mode == MODE_AUDIT && options.stats[0] != '\0') stats_write();
}

#endif
