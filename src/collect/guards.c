#include "collect/guards.h"

#include "base/sys.h"
#include "cards/cards.h"
#include "collect/collector.h"
#include "collect/major.h"
#include "heap/heap.h"
#include "heap/span.h"

#include <sys/mman.h>

enum { ADVICE_KEEP_ON_FORK = 19, ADVICE_REMOVE_GUARD = 103 };

static bool bypassed, unforked, replaced;

bool guards_were_bypassed(void) { return bypassed; }
bool guards_forbid_snapshots(void) { return unforked; }

/* The next pause finds that the pages are no longer sealed. Until then they are only passed by. */
static void restore(Range pages) {
    size_t bytes = pages.end - pages.begin;
    if (replaced)
        SYS(mmap, pages.begin, bytes, PROT_READ | PROT_WRITE,
            MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, -1);
    SYS(mprotect, pages.begin, bytes, PROT_READ | PROT_WRITE);
    SYS(madvise, pages.begin, bytes, ADVICE_REMOVE_GUARD);
    SYS(madvise, pages.begin, bytes, MADV_DOFORK);
    SYS(madvise, pages.begin, bytes, ADVICE_KEEP_ON_FORK);
    cards_clear(CARDS_HOLLOW, pages);
    cards_dirty(pages);
}

static void flag_spans(Range pages) {
    span_hooks.restore = restore;
    for (uintptr_t at = pages.begin; at < pages.end;) {
        Unit unit = unit_load(unit_index(at));
        at = align_down(at, UNIT_BYTES) + UNIT_BYTES;
        if (!(unit.flags & UNIT_IN_USE)) continue;
        if (!(unit_span(unit)->flags & SPAN_ALTERED)) heap_flag_span(unit_span(unit), SPAN_ALTERED);
        at = max_size(at, span_range(unit_span(unit)).end);
    }
}

static Range heap_pages_of(Range range) {
    return (Range){max_size(align_down(range.begin, PAGE_BYTES), heap.base),
                   min_size(align_up(range.end, PAGE_BYTES), heap.base + heap.bytes)};
}

long guards_change(Range range, GuardChange change, long (*system_call)(void *), void *argument) {
    Range pages = heap_pages_of(range);
    if (pages.begin >= pages.end) return system_call(argument);
    CollectorHold hold = collector_hold();
    major_hold_markers();
    cards_lock();
    long result = system_call(argument);
    /* A call that fails may have changed some of the pages first. */
    flag_spans(pages);
    bool seals = change == GUARD_SEAL || change == GUARD_REPLACE;
    if (seals || change == GUARD_HOLLOW) cards_have_traps = true;
    if (seals) cards_set(CARDS_SEALED, pages);
    if (change == GUARD_HOLLOW && result >= 0) cards_set(CARDS_HOLLOW, pages);
    if (change == GUARD_FILL && result >= 0) cards_clear(CARDS_HOLLOW, pages);
    if (change == GUARD_FILL) cards_dirty(pages);
    unforked |= change == GUARD_UNFORKED || change == GUARD_REPLACE;
    replaced |= change == GUARD_REPLACE;
    cards_unlock();
    major_release_markers();
    collector_release(hold);
    return result;
}

/* Markers have passed these pages by, so they count as written. */
static void unseal(Range pages) {
    size_t begin = card_index(pages.begin), end = card_index(pages.end);
    EACH_WORD(word, begin, end) {
        uint64_t sealed = *card_word(CARDS_SEALED, word) & bits_in_word(word, begin, end);
        if (sealed == 0) continue;
        *card_word(CARDS_SEALED, word) &= ~sealed;
        while (sealed != 0) {
            BitRun run = take_run(&sealed);
            size_t card = word * WORD_BITS + run.first;
            cards_dirty((Range){card_address(card), card_address(card + run.length)});
        }
    }
}

static void seal(Range pages) {
    for (size_t card = card_index(pages.begin); card < card_index(pages.end); card++)
        bypassed |= !card_test(CARDS_SEALED, card);
    cards_have_traps = true;
    cards_set(CARDS_SEALED, pages);
}

void guards_refresh(const StoppedWorld *world) {
    for (size_t i = 0; i < world->mappings.count; i++) {
        const Mapping *mapping = &world->mappings.list[i];
        Range pages = heap_pages_of(mapping->range);
        if (pages.begin >= pages.end) continue;
        if (mapping->protection != (PROT_READ | PROT_WRITE)) flag_spans(pages);
        if (!(mapping->protection & PROT_READ)) seal(pages);
        else if (cards_have_traps) unseal(pages);
    }
}
