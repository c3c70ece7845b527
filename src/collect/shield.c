#include "collect/shield.h"

#include "collect/hooks.h"
#include "heap/chunks.h"
#include "heap/journal.h"
#include "heap/span.h"

static bool is_on_probation(const Span *span) { return bin_kind(span->bin) < KIND_MANAGED; }

static uint64_t unmarked(const Span *span, size_t group, unsigned set) {
    return span_taken(span, group) & ~LOAD_RELAXED(&span->groups[group].marks[set]);
}

static bool any_unmarked(ChunkMap map, unsigned set) {
    EACH_SPAN(span, map) {
        for (size_t i = 0; is_on_probation(span) && i < span_groups(span); i++)
            if (unmarked(span, i, set) != 0) return true;
    }
    return false;
}

/* Afterwards a block that is condemned and unmarked is one to be shielded. */
static void condemn(Span *span, unsigned set, bool major, bool second_time_reclaims,
                    SweepResult *result) {
    size_t bytes = span_block_bytes(span);
    for (size_t i = 0; i < span_groups(span); i++) {
        Bits *condemned = &span->groups[i].condemned;
        uint64_t dead = unmarked(span, i, set), before = *condemned & span_taken(span, i);
        uint64_t held = second_time_reclaims ? dead & ~before : dead;
        if ((dead | before) == 0) continue;
        *condemned = (*condemned & ~(major ? before : 0)) | held;
        result->condemned += count_bits(held) * bytes;
        result->newly_condemned += count_bits(held & ~before) * bytes;
        if (major) result->acquitted += count_bits(before & ~dead) * bytes;
        if (dead != 0) span_set_flags(span, SPAN_WATCHED, 0);
    }
}

static void mark_condemned(Span *span, Marker *marker) {
    for (size_t i = 0; i < span_groups(span); i++) {
        uint64_t blocks = unmarked(span, i, marker->set) & span->groups[i].condemned;
        /* The second byte, since the first may also be one past the end of the block before. */
        for (; blocks != 0; blocks &= blocks - 1)
            marker_mark(marker, span_block(span, i * WORD_BITS + lowest_bit(blocks)).address + 1);
    }
}

SweepResult shield_condemned(Marker *marker, bool major, bool second_time_reclaims) {
    /* A minor looks at every span too: the condemned of an earlier major may not be marked yet. */
    SweepResult result = {0};
    size_t journal = journal_length();
    if (collector_hooks.mark_finalizable != NULL && any_unmarked(MAP_FIRST, marker->set)) {
        marker->journaling = true;
        collector_hooks.mark_finalizable(marker);
        marker_drain(marker);
        marker->journaling = false;
    }
    EACH_SPAN(span, MAP_FIRST) {
        if (is_on_probation(span)) condemn(span, marker->set, major, second_time_reclaims, &result);
    }
    journal_undo(journal);
    EACH_SPAN(span, MAP_FIRST) {
        if (span->flags & SPAN_WATCHED) mark_condemned(span, marker);
    }
    marker_drain(marker);
    return result;
}
