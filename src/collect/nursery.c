#include "collect/nursery.h"

#include "base/stats.h"
#include "cards/cards.h"
#include "collect/doubt.h"
#include "collect/minor.h"
#include "collect/pacer.h"
#include "collect/probation.h"
#include "collect/tracker.h"

static const size_t MIN_BYTES = 2 * MIB, MAX_BYTES = 64 * MIB;

/* A heap this small is marked whole in about the time that one minor takes. */
static const size_t MIN_LIVE_BYTES = 32 * MIB;

enum {
    WARM_UP_MINORS = 3, /* they still meet the cards that the major left open */
    MAX_OVERRUNS = 3,   /* in a row; then minors are dropped, unless their size was asked for */
    LAST_TRY = 8,       /* such a one finishes in this pause, however long that takes */
    MAX_STRIKES = 4,
    FAR_WORSE = 8, /* times a major's cost, which needs no second opinion */
    MAX_BACKOFF = 5,
    FEW_DIVISOR = 64, /* under this part of the nursery survives */
    RETIRE_FEW_PERCENT = 3,
    RETIRE_MANY_PERCENT = 66,
    PAUSE_SHARE = 32, /* the nursery grows while pauses take more than this part of the time */
};

static bool on, few_survive;
static size_t bytes = MIN_BYTES, base; /* a minor is due at base + bytes */
static unsigned minors, overruns, strikes, backoff, majors_to_skip;
static uint64_t last_end;

static size_t size(void) { return options.nursery != 0 ? options.nursery : bytes; }

static bool is_on(void) {
    if (options.nursery == 0) return on;
    /* A size that was asked for is kept to, as long as the cards can be had. */
    return stats.tracker == TRACKER_AUTO || stats.tracker == TRACKER_UFFD;
}

size_t nursery_bytes_until_minor(void) {
    if (!is_on() || !doubt_allows_attempt()) return SIZE_MAX;
    base = min_size(base, heap.used);
    return excess(base + (overruns != 0 ? size() / 8 : size()), heap.used);
}

/* While few survive it costs little memory to keep nearly all of them out of the nursery. */
unsigned nursery_retire_percent(void) {
    if (!is_on()) return 100;
    return on && few_survive ? RETIRE_FEW_PERCENT : RETIRE_MANY_PERCENT;
}

static void turn_off(void) {
    on = false;
    majors_to_skip = 1U << backoff;
    backoff = (unsigned)min_size(backoff + 1, MAX_BACKOFF);
    if (options.nursery == 0) major_want_open_heap();
}

void nursery_collect(void) {
    base = heap.used;
    if (major_phase() == MAJOR_IDLE) tracker_prepare();
    /* Beside a snapshot a minor could reclaim a block, and the snapshot reclaim its next owner. */
    if (stats.tracker != TRACKER_UFFD || !cards_are_tracked() || major_phase() == MAJOR_SNAPSHOT) {
        on = false;
        return;
    }
    MinorOutcome outcome = minor_collect("nursery", overruns < LAST_TRY ? options.pause_ns : 0);
    overruns = outcome == MINOR_OVERRAN ? overruns + 1 : 0;
    if (overruns == 1) bytes = max_size(bytes / 2, MIN_BYTES);
    if (overruns >= MAX_OVERRUNS && on) turn_off();
}

static void judge(const Collection *done) {
    uint64_t interval = clock_now() - last_end;
    bool at_best_size = true;
    few_survive = done->marked_bytes < done->swept.reclaimed / FEW_DIVISOR;
    /* Only the marking grows with the nursery. The roots and the harvest cost the same each time.
     */
    uint64_t budget = options.pause_ns;
    if (done->marking_ns > budget * 3 / 4 || done->longest_pause_ns > budget * 3 / 2)
        bytes = max_size(bytes / 2, MIN_BYTES);
    else if (done->paused_ns * PAUSE_SHARE > interval && done->marking_ns < budget / 4 &&
             done->paused_ns < budget * 4 / 5) {
        size_t most = clamp_size(pacer_headroom() / 4, MIN_BYTES, MAX_BYTES);
        at_best_size = bytes >= most;
        bytes = min_size(bytes * 2, most);
    }
    /* Most of a major is done on another processor, so its time counts for half. */
    uint64_t faults_ns = done->faults * cards_fault_ns(), cost = done->paused_ns + faults_ns;
    uint64_t saved = pacer_major_ns_per_mib() * (done->swept.reclaimed / KIB) / KIB;
    if (options.threads != 0) saved /= 2;
    if (faults_ns > saved * FAR_WORSE && minors > 0) strikes = MAX_STRIKES;
    else if (cost <= saved) strikes = 0;
    else if (minors >= WARM_UP_MINORS && (at_best_size || faults_ns > saved)) strikes++;
    if (strikes >= MAX_STRIKES) turn_off();
    else if (++minors > 16 * WARM_UP_MINORS) backoff = 0;
}

static void consider_after_major(const Collection *done) {
    bool garbage = done->swept.reclaimed >= pacer_headroom() / 8 || on;
    bool was_on = on;
    on = stats.tracker == TRACKER_UFFD && done->concurrent && garbage &&
         stats.live_bytes >= MIN_LIVE_BYTES && done->sentence != SENTENCE_CONDEMN &&
         options.probation != PROBATION_ALWAYS && majors_to_skip == 0;
    if (majors_to_skip != 0) majors_to_skip--;
    if (!was_on) bytes = MIN_BYTES;
    minors = strikes = overruns = 0;
    if (!is_on()) major_want_open_heap();
}

void nursery_note_collection(const Collection *done) {
    if (done->major) consider_after_major(done);
    else if (on) judge(done);
    base = heap.used;
    last_end = clock_now();
    stats.nursery_bytes = is_on() ? size() : 0;
}

void nursery_after_fork(void) { on = false; }
