#include "heap/sweep.h"

#include "heap/caches.h"
#include "heap/chunks.h"
#include "heap/journal.h"
#include "heap/notes.h"
#include "heap/span.h"

enum { SPANS_PER_CLOCK_CHECK = 32 };

static SweepPlan plan;
static size_t cursor;
static atomic_bool disarmed;
static atomic_size_t reclaimed, condemned, newly_condemned, acquitted, retired;

static void spare(Span *span, size_t group, uint64_t blocks, void *set) {
    Bits *marks = &span->groups[group].marks[*(unsigned *)set];
    uint64_t unmarked = blocks & ~LOAD_RELAXED(marks);
    if (unmarked == 0) return;
    atomic_fetch_or(marks, unmarked);
    journal_record(marks, unmarked);
}

void sweep_spare_cached(unsigned set) { caches_each_block(spare, &set); }

static void keep_young(Span *span, size_t group, uint64_t blocks, void *unused) {
    (void)group, (void)blocks, (void)unused;
    size_t first = span_units(span).first;
    chunks_set(MAP_YOUNG, first, first + 1);
}

void sweep_begin(SweepPlan new_plan) {
    plan = new_plan;
    cursor = 0;
    atomic_size_t *totals[] = {&reclaimed, &condemned, &newly_condemned, &acquitted, &retired};
    for (size_t i = 0; i < COUNT(totals); i++) *totals[i] = 0;
    EACH_WORD(word, 0, heap_unit_count()) {
        uint64_t due = chunk_bits(plan.major ? MAP_FIRST : MAP_YOUNG, word);
        STORE_RELAXED(chunk_word(MAP_UNSWEPT, word), due);
        STORE_RELAXED(chunk_word(MAP_YOUNG, word), 0);
    }
    caches_each_block(keep_young, NULL);
}

static void dispose(Block block) {
    uint64_t *note = block_note(block);
    if (note != NULL && *note != 0) {
        if (plan.on_noted != NULL) plan.on_noted(*note, block.bytes);
        *note = 0;
    }
    if (block.span->flags & SPAN_ALTERED) span_restore_block(block);
    if (plan.on_reclaimed != NULL) plan.on_reclaimed(block);
}

static void add(atomic_size_t *total, size_t bytes) {
    if (bytes != 0) *total += bytes;
}

static void sweep_span(Span *span) {
    Sentence sentence = disarmed ? SENTENCE_NONE : plan.sentence;
    bool one_by_one = plan.on_reclaimed || bin_is_noted(span->bin) || (span->flags & SPAN_ALTERED);
    SweepResult blocks = {0};
    uint64_t watched = 0;
    for (size_t i = 0, groups = span_groups(span); i < groups; i++) {
        Group *group = &span->groups[i];
        if (plan.major) STORE_RELAXED(&group->marks[!heap.sticky], 0);
        uint64_t taken = span_taken(span, i), verdict = LOAD_RELAXED(&group->condemned);
        uint64_t dead = taken & ~LOAD_RELAXED(&group->marks[heap.sticky]);
        watched |= verdict | dead;
        if (sentence == SENTENCE_NONE || (dead | (verdict & taken)) == 0) continue;

        uint64_t reached = sentence == SENTENCE_SHIELDED ? 0 : verdict & taken & ~dead;
        if (reached != 0) blocks.acquitted += count_bits(reached);
        STORE_RELAXED(&group->condemned, (verdict & ~reached) | dead);
        if (sentence == SENTENCE_CONDEMN) {
            blocks.condemned += count_bits(dead);
            blocks.newly_condemned += count_bits(dead & ~verdict);
            continue;
        }
        for (uint64_t rest = one_by_one ? dead : 0; rest != 0; rest &= rest - 1)
            dispose(span_block(span, i * WORD_BITS + lowest_bit(rest)));
        STORE_RELAXED(&group->free, LOAD_RELAXED(&group->free) | dead);
        blocks.reclaimed += count_bits(dead);
    }
    span_set_flags(span, watched ? SPAN_WATCHED : 0, watched ? 0 : SPAN_WATCHED);

    size_t bytes = span_block_bytes(span);
    add(&condemned, blocks.condemned * bytes);
    add(&newly_condemned, blocks.newly_condemned * bytes);
    add(&acquitted, blocks.acquitted * bytes);
    if (blocks.reclaimed == 0) {
        if (plan.major) span_settle(span); /* it may have been retired */
        return;
    }
    reclaimed += blocks.reclaimed * bytes;
    heap.used -= blocks.reclaimed * bytes;
    if (!LOAD_RELAXED(&heap.clears_reused)) heap.clears_reused = true;
    span->flags &= ~SPAN_PRISTINE;
    span->free_blocks += (uint16_t)blocks.reclaimed;
    span->first_free_group = 0;
    size_t survivors = span_blocks(span) - span->free_blocks;
    if (100 * survivors > plan.retire_above_percent * span_blocks(span)) {
        retired += span->free_blocks * bytes;
        span_retire(span);
    } else span_settle(span);
}

bool sweep_span_if_due(Span *span) {
    size_t first = span_units(span).first;
    if (LIKELY(!chunks_test(MAP_UNSWEPT, first))) return false;
    sweep_span(span);
    /* Only now, so that sweep_advance waits on the bin's lock for a sweep that is under way. */
    chunks_clear(MAP_UNSWEPT, first, first + 1);
    return true;
}

bool sweep_advance(Deadline deadline, SweepResult *result) {
    size_t swept = 0;
    for (Span *span; (span = chunks_next_span(MAP_UNSWEPT, &cursor)) != NULL;) {
        unsigned bin = span->bin;
        bin_lock(bin);
        Unit unit = unit_load(cursor - 1);
        if ((unit.flags & UNIT_IN_USE) && unit_span(unit) == span) sweep_span_if_due(span);
        bin_unlock(bin);
        if (++swept % SPANS_PER_CLOCK_CHECK == 0 && clock_passed(deadline)) return false;
    }
    journal_undo(0);
    *result = (SweepResult){reclaimed, condemned, newly_condemned, acquitted, retired};
    return true;
}

void sweep_disarm(void) { disarmed = true; }

void sweep_clear_other_marks(void) {
    EACH_SPAN(span, MAP_FIRST) {
        for (size_t i = 0; i < span_groups(span); i++)
            STORE_RELAXED(&span->groups[i].marks[!heap.sticky], 0);
    }
}
