#include "collect/doubt.h"

#include "base/log.h"
#include "base/stats.h"
#include "collect/allocator.h"
#include "heap/sweep.h"

enum { DOUBTS_TO_SAY_SO = 3, MAX_DOUBLINGS = 6 };

/* An attempt that fails may have stopped the program for a while, so the next waits for growth. */
static const size_t FIRST_RETRY_BYTES = 4 * MIB;

static atomic_bool stopped;
static unsigned in_a_row;
static size_t retry_bytes;

bool doubt_has_stopped(void) { return stopped; }

void doubt_stop_for_good(const char *reason, bool say_so) {
    if (atomic_exchange(&stopped, true)) return;
    sweep_disarm();
    stats.stop_reason = reason;
    allocator_update_paths();
    if (say_so) log_warning("reclaiming has stopped: %s", reason);
    if (say_so) stats_write_interim();
}

void doubt_report(Doubt doubt) {
    stats.abandoned_collections++;
    log_line("collection abandoned: %s", doubt.reason);
    if (doubt.lasting) {
        doubt_stop_for_good(doubt.reason, true);
        return;
    }
    retry_bytes = heap.used + (FIRST_RETRY_BYTES << min_size(in_a_row, MAX_DOUBLINGS));
    if (++in_a_row != DOUBTS_TO_SAY_SO || stopped) return;
    stats.stop_reason = doubt.reason;
    allocator_update_paths();
    static bool said;
    if (!said) log_warning("reclaiming has stopped while this lasts: %s", doubt.reason);
    said = true;
}

void doubt_clear(void) {
    bool was_stopped = in_a_row >= DOUBTS_TO_SAY_SO;
    in_a_row = 0;
    retry_bytes = 0;
    const char *reason = stats.stop_reason;
    if (!was_stopped || stopped ||
        !atomic_compare_exchange_strong(&stats.stop_reason, &reason, NULL))
        return;
    allocator_update_paths();
    log_line("reclaiming has resumed");
}

size_t doubt_retry_bytes(void) { return retry_bytes; }

bool doubt_allows_attempt(void) { return !stopped && heap.used >= retry_bytes; }
