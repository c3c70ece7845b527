#include "collect/probation.h"

#include "base/stats.h"
#include "collect/doubt.h"
#include "collect/hooks.h"
#include "collect/shield.h"

/* Enough garbage that a program which hides its pointers has most likely freed some of it. */
static const size_t EVIDENCE_BYTES = 64 * MIB;

/* It then gets this long, in allocation or in time, to free what was condemned last. */
static const size_t GRACE_MIN_BYTES = 8 * MIB;
static const uint64_t GRACE_NS = 10 * SECOND;

static bool over, memory_short;
static uint64_t grace_ends_at; /* 0 until enough stands condemned */
static size_t grace_ends_claimed;

void probation_note_proof(void) {
    stats.hidden_pointer_evidence = true;
    doubt_stop_for_good("the program freed a block that seemed unreachable, so it hides pointers",
                        true);
}

bool probation_is_on(void) {
    if (options.mode == MODE_AUDIT || options.probation == PROBATION_ALWAYS) return true;
    return options.probation == PROBATION_AUTO && !over;
}

static bool can_end(void) {
    return options.mode == MODE_COLLECT && options.probation == PROBATION_AUTO && !over;
}

size_t probation_bytes_to_go(void) {
    if (!can_end()) return SIZE_MAX;
    if (memory_short && stats.condemned_bytes != 0) return 0;
    if (grace_ends_at == 0) return excess(EVIDENCE_BYTES, stats.condemned_bytes) + 1;
    return clock_coarse() >= grace_ends_at ? 0 : excess(grace_ends_claimed, heap.claimed);
}

bool probation_is_ripe(void) { return probation_bytes_to_go() == 0; }

bool probation_is_in_grace(void) { return can_end() && grace_ends_at != 0 && !probation_is_ripe(); }

void probation_note_memory_short(void) { memory_short = true; }

/* Whether anything may die at once that a condemned block reaches. */
static bool has_managed_blocks(void) {
    if (collector_hooks.after_mark != NULL) return true;
    unsigned managed = 1U << KIND_MANAGED | 1U << KIND_ATOMIC;
    return (heap.kinds_in_use & (managed | managed << KIND_NOTED)) != 0;
}

void probation_pass_sentence(Collection *collection, Marker *marker) {
    over |= collection->may_end_probation;
    bool always = options.probation == PROBATION_ALWAYS;
    if (!probation_is_on()) collection->sentence = SENTENCE_RECLAIM;
    else if (options.mode == MODE_AUDIT || !(always || has_managed_blocks()))
        collection->sentence = SENTENCE_CONDEMN;
    else {
        collection->sentence = SENTENCE_SHIELDED;
        collection->swept =
            shield_condemned(marker, collection->major, always && collection->major);
    }
}

void probation_note_swept(const Collection *done) {
    if (done->major) stats.condemned_bytes = done->swept.condemned;
    else stats.condemned_bytes += done->swept.newly_condemned;
    if (stats.condemned_bytes < EVIDENCE_BYTES) grace_ends_at = 0;
    else if (grace_ends_at == 0) {
        grace_ends_at = clock_coarse() + GRACE_NS;
        grace_ends_claimed =
            heap.claimed + clamp_size(done->marked_bytes / 16, GRACE_MIN_BYTES, EVIDENCE_BYTES);
    }
}
