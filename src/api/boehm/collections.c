/* gc.h: collections, roots and statistics. */
#include "api/boehm/boehm.h"
#include "base/os.h"

#include <stdio.h>
#include <string.h>

typedef struct ProfileStats {
    GC_word heap_bytes, free_bytes, unmapped_bytes, bytes_since_gc, bytes_before_gc, non_gc_bytes;
    GC_word collections, extra_markers, reclaimed_since_gc, reclaimed_before_gc, freed_since_gc;
    GC_word bytes_from_system;
} ProfileStats;

/* As of the last call here that collected or asked. */
EXPORT GC_word GC_gc_no;

/* The bytes allocated when this interface first saw the latest collection. */
static GC_word allocated_at_gc;

static ProfileStats profile(void) {
    cgc_stats now;
    core()->control_get_stats(&now, sizeof now);
    GC_word collections = now.minor_collections + now.major_collections;
    if (GC_gc_no != collections) allocated_at_gc = now.allocated_bytes;
    GC_gc_no = collections;
    return (ProfileStats){.heap_bytes = now.mapped_bytes,
                          .free_bytes = excess(now.mapped_bytes, now.heap_bytes),
                          .bytes_since_gc = excess(now.allocated_bytes, allocated_at_gc),
                          .bytes_before_gc = allocated_at_gc,
                          .collections = collections,
                          .reclaimed_before_gc = now.reclaimed_bytes,
                          .bytes_from_system = now.mapped_bytes};
}

static GC_word total_bytes(ProfileStats now) { return now.bytes_before_gc + now.bytes_since_gc; }
static GC_word used_bytes(ProfileStats now) { return now.heap_bytes - now.free_bytes; }

EXPORT GC_word GC_get_gc_no(void) { return profile().collections; }
EXPORT size_t GC_get_heap_size(void) { return profile().heap_bytes; }
EXPORT size_t GC_get_free_bytes(void) { return profile().free_bytes; }
EXPORT size_t GC_get_unmapped_bytes(void) { return profile().unmapped_bytes; }
EXPORT size_t GC_get_bytes_since_gc(void) { return profile().bytes_since_gc; }
EXPORT size_t GC_get_total_bytes(void) { return total_bytes(profile()); }
EXPORT size_t GC_get_memory_use(void) { return used_bytes(profile()); }
EXPORT size_t GC_get_obtained_from_os_bytes(void) { return profile().bytes_from_system; }

EXPORT void GC_get_heap_usage_safe(GC_word *heap_bytes, GC_word *free_bytes, GC_word *unmapped,
                                   GC_word *since_gc, GC_word *total) {
    ProfileStats now = profile();
    if (heap_bytes != NULL) *heap_bytes = now.heap_bytes;
    if (free_bytes != NULL) *free_bytes = now.free_bytes;
    if (unmapped != NULL) *unmapped = now.unmapped_bytes;
    if (since_gc != NULL) *since_gc = now.bytes_since_gc;
    if (total != NULL) *total = total_bytes(now);
}

/* Fields that are unknown here read as -1. */
EXPORT size_t GC_get_prof_stats(void *into, size_t size) {
    ProfileStats now = profile();
    memset(into, 0xff, size);
    memcpy(into, &now, min_size(size, sizeof now));
    return min_size(size, sizeof now);
}
SAME_AS(GC_get_prof_stats, GC_get_prof_stats_unsafe);

static bool collect(bool major) {
    bool done = core()->control_collect(major) == 0;
    profile();
    boehm_attend_to_finalizers();
    return done;
}

EXPORT void GC_gcollect(void) { collect(true); }

EXPORT void GC_gcollect_and_unmap(void) {
    collect(true);
    core()->collector_trim();
}

/* `should_stop` is asked once, at the start. */
EXPORT int GC_try_to_collect(int (*should_stop)(void)) { return !should_stop() && collect(true); }

/* Callers loop until there is no more to do, and a minor leaves none. */
EXPORT int GC_collect_a_little(void) {
    collect(false);
    return 0;
}

EXPORT void GC_disable(void) { core()->control_disable(); }
EXPORT void GC_enable(void) { core()->control_enable(); }
EXPORT int GC_is_disabled(void) { return core()->control_is_disabled(); }

EXPORT void GC_set_max_heap_size(GC_word bytes) {
    char value[24] = "auto";
    if (bytes != 0 && bytes < HEAP_MAX_BYTES)
        (void)snprintf(value, sizeof value, "%zu", max_size(bytes, MIB));
    core()->control_set_option("max_heap", value);
}

static void set_roots(const char *begin, const char *end, RootRule rule) {
    if (begin < end) core()->control_set_roots(begin, (size_t)(end - begin), rule);
}

EXPORT void GC_add_roots(void *begin, void *end) { set_roots(begin, end, ROOTS_INCLUDED); }
EXPORT void GC_remove_roots(void *begin, void *end) { set_roots(begin, end, ROOTS_BY_MAPPING); }

EXPORT void GC_exclude_static_roots(void *begin, void *end) {
    set_roots(begin, end, ROOTS_EXCLUDED);
}
