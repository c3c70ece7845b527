#include "api/control.h"

#include "api/finalizers.h"
#include "api/lifetime.h"
#include "base/log.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "leaks/leaks.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

static atomic_int disables;

/* The whole stack is a root. Calls that have just returned leave pointers below the caller's frame,
 * and so does the loader, which saves every register there to bind a symbol. */
static NOINLINE void wipe_dead_frames(void) {
    char frames[4 * KIB];
    explicit_bzero(frames, sizeof frames);
}

int control_collect(bool major) {
    wipe_dead_frames();
    bool done = major ? collector_collect("request") : collector_collect_minor("request");
    return done ? 0 : EAGAIN;
}

int control_disable(void) {
    collector_disable();
    disables++;
    return 0;
}

int control_enable(void) {
    if (!collector_enable()) return EINVAL;
    disables--;
    return 0;
}

bool control_is_disabled(void) { return disables > 0; }

static bool is_mapped(Range range) {
    uintptr_t first = align_down(range.begin, PAGE_BYTES);
    return SYS(msync, first, range.end - first, MS_ASYNC) != -ENOMEM;
}

static bool overlaps_heap(Range range) {
    return range.begin < heap.base + heap.bytes && range.end > heap.base;
}

/* A block is scanned by its kind, so there an exclusion can only undo an inclusion. */
static int change_rule(Range range, RootRule rule) {
    if (rule == ROOTS_EXCLUDED && (overlaps_heap(range) || !is_mapped(range))) {
        Range included = root_ranges_first(range, ROOTS_INCLUDED);
        if (included.begin == included.end) return EINVAL;
        rule = ROOTS_BY_MAPPING;
    }
    return root_ranges_set(range, rule) ? 0 : ENOMEM;
}

int control_set_roots(const void *begin, size_t size, RootRule rule) {
    Range range = {(uintptr_t)begin, (uintptr_t)begin + size};
    if (size == 0) return 0;
    if (begin == NULL || range.end < range.begin || range.end > INTPTR_MAX) return EINVAL;
    CollectorHold hold = collector_hold();
    int error = change_rule(range, rule);
    collector_release(hold);
    return error;
}

void control_forget_roots(const void *pages, size_t size) {
    Range range = {(uintptr_t)pages, (uintptr_t)pages + align_up(size, PAGE_BYTES)};
    if (root_ranges_may_overlap(range) && range.begin % PAGE_BYTES == 0)
        control_set_roots(pages, range.end - range.begin, ROOTS_BY_MAPPING);
}

void control_forget_remapped_roots(const void *pages, size_t size, size_t new_size, int flags,
                                   const void *target) {
    bool stays = flags == 0 || (flags == MREMAP_MAYMOVE && new_size <= size);
    size_t kept = stays ? min_size(align_up(new_size, PAGE_BYTES), size) : 0;
    control_forget_roots((const char *)pages + kept, size - kept);
    if (flags & MREMAP_FIXED) control_forget_roots(target, new_size);
}

int control_get_stats(cgc_stats *into, size_t size) {
    if (into == NULL || size == 0) return EINVAL;
    collector_refresh_stats();
    cgc_stats now = {
        .minor_collections = stats.minor_collections,
        .major_collections = stats.major_collections,
        .concurrent_majors = stats.concurrent_majors,
        .minors_during_major = stats.minors_during_major,
        .abandoned_collections = stats.abandoned_collections,
        .allocated_bytes = stats.allocated_bytes,
        .reclaimed_bytes = stats.reclaimed_bytes,
        .live_bytes = stats.live_bytes,
        .condemned_bytes = stats.condemned_bytes,
        .heap_bytes = stats.heap_bytes,
        .mapped_bytes = heap.bytes,
        .pauses = stats.pauses,
        .max_pause_us = stats.max_pause_us,
        .total_pause_us = stats.total_pause_us,
        .pending_finalizers =
            finalizer_backlogs[QUEUE_CGC].pending + finalizer_backlogs[QUEUE_BOEHM].pending,
        .reclaiming = stats.reclaiming,
        .tracker = options_tracker_name(stats.tracker),
        .stop_reason = stats.stop_reason,
    };
    memset(into, 0, size);
    memcpy(into, &now, min_size(size, sizeof now));
    return 0;
}

typedef struct Setting {
    const char *key, *value;
    int error;
} Setting;

static void complain(const char *message) { log_warning("%s", message); }

/* Each of these needs something to have been recorded, or started, from the beginning. */
static bool needs_restart(const Options *next) {
    return next->verify != options.verify || next->report_every_ns != options.report_every_ns ||
           (next->mode == MODE_LEAKS) != (options.mode == MODE_LEAKS) ||
           (next->sample == 0) != (options.sample == 0);
}

static void apply_setting(void *argument) {
    Setting *setting = argument;
    Options next = options;
    setting->error = options_set(&next, setting->key, setting->value, complain) ? 0 : EINVAL;
    if (setting->error == 0 && needs_restart(&next)) {
        log_warning("this change to option %s can be made only in CGC_OPTIONS", setting->key);
        setting->error = EPERM;
    }
    if (setting->error != 0) return;
    options_anchor_paths(&next);
    options = next;
}

int control_set_option(const char *key, const char *value) {
    if (key == NULL || value == NULL) return EINVAL;
    Setting setting = {key, value, EAGAIN};
    collector_reconfigure(apply_setting, &setting);
    return setting.error;
}

int control_report_leaks(void) {
    int leaked = lifetime_reports_leaks() ? leaks_report_now() : -1;
    if (leaked < 0) errno = lifetime_reports_leaks() ? EAGAIN : ENOTSUP;
    return leaked;
}
