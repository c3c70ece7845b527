#include "heap/span.h"

#include "base/lock.h"
#include "base/os.h"
#include "heap/chunks.h"
#include "heap/pool.h"

#include <string.h>

typedef struct Bin {
    _Alignas(64) Lock lock;
    Span *first, *last;
    Span *spare_records;
} Bin;

SpanHooks span_hooks;
static Bin bins[BIN_COUNT];

static Lock kinds_lock;   /* before any bin's */
static Lock records_lock; /* after it */
static size_t records_used;

void bins_enable(Kind kind) {
    if (LIKELY(LOAD_RELAXED(&heap.kinds_in_use) & 1U << kind)) return;
    lock_acquire(&kinds_lock);
    heap.kinds_in_use |= 1U << kind;
    lock_release(&kinds_lock);
}

void bin_lock(unsigned bin) { lock_acquire(&bins[bin].lock); }
void bin_unlock(unsigned bin) { lock_release(&bins[bin].lock); }

static void each_enabled_bin(void (*act)(unsigned bin)) {
    for (unsigned bin = 0; bin < BIN_COUNT; bin++)
        if (heap.kinds_in_use & 1U << bin / CLASS_COUNT) act(bin);
}

void bins_lock_for_fork(void) {
    lock_acquire(&kinds_lock);
    each_enabled_bin(bin_lock);
}

void bins_unlock_after_fork(void) {
    each_enabled_bin(bin_unlock);
    lock_release(&kinds_lock);
}

Span *bin_first_span(unsigned bin) { return bins[bin].first; }

static Span *take_record(unsigned bin) {
    Span *record = bins[bin].spare_records;
    if (record != NULL) {
        bins[bin].spare_records = record->next;
        return record;
    }
    size_t blocks = bin_shapes[bin].blocks;
    size_t bytes = sizeof(Span) + align_up(blocks, WORD_BITS) / WORD_BITS * sizeof(Group);
    if (bin_is_noted(bin)) bytes += blocks * sizeof(uint64_t);
    lock_acquire(&records_lock);
    size_t end = records_used + align_up(bytes, 64);
    if (extent_grow(EXTENT_SPANS, end)) {
        record = heap.records + records_used / sizeof(Span);
        record->bin = (uint16_t)bin;
        records_used = end;
    }
    lock_release(&records_lock);
    return record;
}

static void give_record(Span *record) {
    record->next = bins[record->bin].spare_records;
    bins[record->bin].spare_records = record;
}

static void publish(const Span *span, size_t begin, size_t end) {
    Kind kind = bin_kind(span->bin);
    bool large = bin_class(span->bin) == CLASS_LARGE;
    bool plain = !large && !(span->flags & SPAN_HOOKED) && !bin_is_noted(span->bin) &&
                 kind != KIND_UNCOLLECTABLE;
    unsigned quick = span->flags & SPAN_WATCHED ? UNIT_WATCHED : UNIT_PLAIN;
    Unit unit = {
        .flags = (uint8_t)((large ? UNIT_LARGE : UNIT_SMALL) | (plain ? quick : 0) |
                           (kind == KIND_ATOMIC ? UNIT_UNSCANNED : 0) |
                           (kind == KIND_TIGHT ? UNIT_TIGHT : 0)),
        .bin = span->bin,
        .record = (uint32_t)(span - heap.records),
    };
    uint64_t step = (Unit){.distance = !large}.word;
    for (size_t index = begin; index < end; index++, unit.word += step) unit_store(index, unit);
}

Span *span_create(unsigned bin, size_t units, size_t alignment) {
    Span *span = take_record(bin);
    if (span == NULL) return NULL;
    size_t first = pool_take(units, alignment), end = first + units;
    if (first == 0) {
        give_record(span);
        return NULL;
    }
    STORE_RELAXED(&span->units, ((Placement){(uint32_t)first, (uint32_t)units}));
    span->free_blocks = (uint16_t)span_blocks(span);
    span->first_free_group = 0;
    span->flags = chunks_find(MAP_RESIDENT, true, first, end) == end ? SPAN_PRISTINE : 0;
    for (size_t i = 0; i < span_groups(span); i++) {
        Group *group = &span->groups[i];
        STORE_RELAXED(&group->marks[heap.sticky], 0);
        STORE_RELAXED(&group->marks[!heap.sticky], heap.born_marked ? ~(uint64_t)0 : 0);
        STORE_RELAXED(&group->free, bits_in_word(i, 0, span->free_blocks));
        STORE_RELAXED(&group->condemned, 0);
    }
    publish(span, first, end);
    chunks_set(MAP_FIRST, first, first + 1);
    if (bin_kind(bin) == KIND_UNCOLLECTABLE) chunks_set(MAP_ROOT, first, first + 1);
    return span;
}

static void set_listed(Span *span, bool listed) {
    Bin *bin = &bins[span->bin];
    if (listed == ((span->flags & SPAN_LISTED) != 0)) return;
    span->flags ^= SPAN_LISTED;
    if (listed) {
        span->previous = bin->last;
        span->next = NULL;
    }
    *(span->previous ? &span->previous->next : &bin->first) = listed ? span : span->next;
    *(span->next ? &span->next->previous : &bin->last) = listed ? span : span->previous;
}

static void give_units(const Span *span, size_t begin, size_t end) {
    if (span->flags & SPAN_ALTERED)
        span_hooks.restore((Range){unit_address(begin), unit_address(end)});
    Unit vacant = {.flags = span->flags & SPAN_WATCHED ? UNIT_RECLAIMED : 0};
    for (size_t index = begin; index < end; index++) unit_store(index, vacant);
    pool_give(begin, end - begin);
}

static void release(Span *span) {
    Placement units = span_units(span);
    set_listed(span, false);
    for (ChunkMap map = MAP_FIRST; map <= MAP_UNSWEPT; map++)
        chunks_clear(map, units.first, units.first + 1);
    give_units(span, units.first, (size_t)units.first + units.count);
    give_record(span);
}

/* A span is worth a visit once this fraction of it is free. */
enum { ROOM_DIVISOR = 16 };

void span_settle(Span *span) {
    if (span->free_blocks == span_blocks(span)) release(span);
    else if (span->free_blocks == 0) set_listed(span, false);
    else if (span->free_blocks >= span_blocks(span) / ROOM_DIVISOR) set_listed(span, true);
}

void span_retire(Span *span) { set_listed(span, false); }

bool span_resize(Span *span, size_t units) {
    Placement old = span_units(span);
    size_t old_end = (size_t)old.first + old.count, end = old.first + units;
    if (end > old_end && !pool_take_at(old_end, end - old_end)) return false;
    STORE_RELAXED(&span->units, ((Placement){old.first, (uint32_t)units}));
    if (end > old_end) publish(span, old_end, end);
    else give_units(span, end, old_end);
    return true;
}

void span_set_flags(Span *span, unsigned set, unsigned clear) {
    unsigned flags = (span->flags | set) & ~clear;
    if (flags == span->flags) return;
    span->flags = (uint16_t)flags;
    Placement units = span_units(span);
    if (bin_class(span->bin) != CLASS_LARGE) publish(span, units.first, units.first + units.count);
}

void span_open(Placement units) {
    size_t end = (size_t)units.first + units.count;
    if (chunks_find(MAP_PROTECTED, true, units.first, end) < end) span_hooks.open(units.first, end);
}

void span_restore_block(Block block) {
    Range pages = {align_up(block.address, PAGE_BYTES),
                   align_down(block.address + block.bytes, PAGE_BYTES)};
    if (pages.begin < pages.end) span_hooks.restore(pages);
}
