/* Turns a finished mark into free blocks, lazily: a span is swept by whoever next allocates from
 * it, or by sweep_advance. One sweep ends before the next mark does. It reads and writes only
 * bitmaps. */
#ifndef CGC_HEAP_SWEEP_H
#define CGC_HEAP_SWEEP_H

#include "base/clock.h"
#include "heap/layout.h"

typedef enum Sentence {
    SENTENCE_RECLAIM,  /* unmarked blocks are freed, and marked ones acquitted */
    SENTENCE_CONDEMN,  /* unmarked blocks are only condemned */
    SENTENCE_SHIELDED, /* as the first, but the condemned were chosen and marked in the pause */
    SENTENCE_NONE,     /* nothing is unmarked for a good reason any more */
} Sentence;

typedef struct SweepPlan {
    Sentence sentence;
    bool major; /* visit every span, not only the young, and empty the other set of marks */
    /* A span with more survivors than this is left alone until a major, so that it can go cold. */
    unsigned retire_above_percent;
    void (*on_reclaimed)(Block block);                   /* or NULL */
    void (*on_noted)(uint64_t note, size_t block_bytes); /* told of each such block reclaimed */
} SweepPlan;

typedef struct SweepResult {
    size_t reclaimed;       /* bytes */
    size_t condemned;       /* in the spans swept, as they now stand */
    size_t newly_condemned; /* of those */
    size_t acquitted;
    size_t retired; /* free, in such spans */
} SweepResult;

/* In the pause that ends a mark, before sweep_begin: marks the blocks in threads' caches until the
 * sweep is over, so that they are neither reclaimed nor old afterwards. */
void sweep_spare_cached(unsigned set);

/* In that pause. Judges by the sticky marks. */
void sweep_begin(SweepPlan plan);

/* Under the collector's lock. Returns true, with the result, once every span is swept. */
bool sweep_advance(Deadline deadline, SweepResult *result);

/* Under the lock of the span's bin. Returns false if it was swept already. */
bool sweep_span_if_due(Span *span);

/* From now on no sweep reclaims or condemns. Any thread may call it. */
void sweep_disarm(void);

/* Empties the set of marks that is not the sticky one, after a major that did not finish. */
void sweep_clear_other_marks(void);

#endif
