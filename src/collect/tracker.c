#include "collect/tracker.h"

#include "base/log.h"
#include "base/stats.h"
#include "cards/cards.h"
#include "cards/uffd.h"
#include "collect/guards.h"
#include "collect/hooks.h"
#include "collect/snapshot.h"

/* What the program takes away, such as a free descriptor, it may give back. */
enum { COLLECTIONS_BETWEEN_RETRIES = 32 };

static const char *uffd_cause, *snapshot_cause;
static bool snapshots_probed;
static unsigned until_uffd_retry;

static void refuse(Tracker tracker, const char *cause) {
    static unsigned said;
    if (stats.tracker_note == NULL) stats.tracker_note = cause;
    if (said & 1U << tracker) return;
    said |= 1U << tracker;
    const char *name = options_tracker_name(tracker);
    if (options.tracker == tracker) log_warning("tracker=%s cannot work here: %s", name, cause);
    else log_line("tracker=%s cannot work here: %s", name, cause);
}

static bool uffd_works(const char *(*attempt)(void)) {
    if (options.tracker != TRACKER_AUTO && options.tracker != TRACKER_UFFD) return false;
    if (guards_were_bypassed()) uffd_cause = "the program seals heap pages without libc";
    else if (until_uffd_retry != 0) until_uffd_retry--;
    else if ((uffd_cause = attempt()) != NULL) until_uffd_retry = COLLECTIONS_BETWEEN_RETRIES;
    if (uffd_cause != NULL) refuse(TRACKER_UFFD, uffd_cause);
    return uffd_cause == NULL;
}

static bool snapshots_work(void) {
    if (options.tracker == TRACKER_NONE) return false;
    if (hooks_forbid_snapshot()) {
        if (stats.tracker_note == NULL) stats.tracker_note = "the program has disappearing links";
        return false;
    }
    if (guards_forbid_snapshots()) snapshot_cause = "the program keeps heap pages out of forks";
    else if (!snapshots_probed) snapshot_cause = snapshot_probe();
    snapshots_probed = true;
    if (snapshot_cause != NULL) refuse(TRACKER_FORK, snapshot_cause);
    return snapshot_cause == NULL;
}

static Tracker choose(const char *(*attempt_uffd)(void)) {
    stats.tracker_note = NULL;
    if (uffd_works(attempt_uffd)) return TRACKER_UFFD;
    return snapshots_work() ? TRACKER_FORK : TRACKER_NONE;
}

Tracker tracker_prepare(void) { return stats.tracker = choose(cards_track); }

Tracker tracker_prepare_for_arenas(void) {
    if (options.tracker != TRACKER_AUTO || !snapshots_work()) return tracker_prepare();
    stats.tracker_note = "the program has large arenas, which a snapshot keeps out of the pause";
    return stats.tracker = TRACKER_FORK;
}

void tracker_describe(void) {
    if (stats.tracker == TRACKER_AUTO) stats.tracker = choose(uffd_probe);
}

void tracker_give_up_snapshots(const char *cause) {
    snapshots_probed = true;
    snapshot_cause = cause;
}

void tracker_forget(void) {
    until_uffd_retry = 0;
    snapshots_probed = false;
    stats.tracker = TRACKER_AUTO;
}
