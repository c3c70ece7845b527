#include "mark/marker.h"

#include "base/os.h"
#include "base/sys.h"
#include "heap/journal.h"

enum {
    RING_RANGES = 16,          /* prefetched and not yet scanned: enough to cover a miss */
    PREFETCH_BYTES = 512,      /* of each; by then the processor has seen the pattern */
    PIECE_BYTES = 4096,        /* of a long range at a time, so that the stack stays shallow */
    SPLIT_BYTES = 256 * 1024,  /* a longer range is halved, so that it can be shared */
    CHECK_EVERY_BYTES = 32768, /* of work, between looks at the clock and at other markers */
    RANGE_OVERHEAD_BYTES = 96, /* what starting on a range counts as */
};

Marker *marker_new(void) {
    Marker *marker = os_map_own(sizeof *marker);
    if (marker == NULL) return NULL;
    marker->scanner = scan_best();
    marker->walker = neighbours_best_walker();
    return marker;
}

bool marker_join(Marker *marker, Trace *trace, bool alone) {
    if (!trace_join(trace, alone)) return false;
    marker->trace = trace;
    marker->set = trace->set;
    marker->alone = alone;
    return true;
}

static void report_progress(Marker *marker) {
    if (marker->marked_bytes != 0) marker->trace->marked_bytes += marker->marked_bytes;
    marker->marked_bytes = 0;
}

void marker_leave(Marker *marker) {
    trace_share(marker->trace, marker->stack, marker->depth);
    marker->depth = 0;
    report_progress(marker);
    trace_leave(marker->trace);
}

/* The oldest entries are the nearest to the roots, and so stand for the most work. */
static NOINLINE void share_half(Marker *marker) {
    size_t half = marker->depth / 2;
    trace_share(marker->trace, marker->stack, half);
    marker->depth -= half;
    memmove(marker->stack, marker->stack + half, marker->depth * sizeof(Range));
}

static ALWAYS_INLINE void push(Marker *marker, uintptr_t begin, uintptr_t end) {
    if (UNLIKELY(marker->depth == MARK_STACK_RANGES)) share_half(marker);
    marker->stack[marker->depth++] = (Range){begin, end};
}

static ALWAYS_INLINE void set_marks(Marker *marker, Group *group, uint64_t bits) {
    atomic_fetch_or(&group->marks[marker->set], bits);
    if (UNLIKELY(marker->journaling)) journal_record(&group->marks[marker->set], bits);
}

/* A free slot is marked too, since it may be allocated by the time that the word is read again. But
 * it is not scanned: whatever the program then stores in it dirties its card. */
static ALWAYS_INLINE void mark_slot(Marker *marker, uintptr_t address) {
    Block block;
    if (!heap_find(address, &block)) return;
    Group *group = block_group(block);
    uint64_t bit = (uint64_t)1 << (block.index % WORD_BITS);
    if (LOAD_RELAXED(&group->marks[marker->set]) & bit) return;
    /* Two markers may both get here, and then both scan the block, which is harmless. */
    set_marks(marker, group, bit);
    if (UNLIKELY(LOAD_RELAXED(&group->free) & bit)) return;
    marker->marked_bytes += block.bytes;
    if (LIKELY(!block.unscanned)) push(marker, block.address, block.address + block.bytes);
}

/* A tight block has no pad, so the address of a page may be one past the end of one. */
static NOINLINE void mark_tight_before(Marker *marker, uintptr_t address) {
    if (heap_contains(address - 1) && unit_load(unit_index(address - 1)).flags & UNIT_TIGHT)
        mark_slot(marker, address - 1);
}

static ALWAYS_INLINE void mark(Marker *marker, uintptr_t address) {
    if (UNLIKELY(address % PAGE_BYTES == 0)) mark_tight_before(marker, address);
    mark_slot(marker, address);
}

void marker_mark(Marker *marker, uintptr_t address) { mark(marker, address); }

/* Finding a mark takes two loads, and in a large heap both miss. So addresses wait in `found` until
 * there are enough for the misses to overlap. */
static NOINLINE void mark_found(Marker *marker) {
    size_t count = marker->found_count;
    marker->found_count = 0;
    for (size_t i = 0; count > 2 && i < count; i++) {
        Block block;
        if (heap_find(marker->found[i], &block)) __builtin_prefetch(block_group(block), 1);
    }
    for (size_t i = 0; i < count; i++) mark(marker, marker->found[i]);
}

static void scan_piece(Marker *marker, Range piece) {
    if (marker->found_count >= FOUND_BATCH) mark_found(marker);
    marker->found_count +=
        marker->scanner(piece, heap_window(), marker->found + marker->found_count);
}

/* On a card of small blocks most pointers are to neighbours that are marked already. */
static void scan_heap_piece(Marker *marker, Range piece) {
    Block block;
    if (piece.end - piece.begin < PIECE_BYTES / 4 ||
        !heap_find(piece.begin + (piece.end - piece.begin) / 2, &block) ||
        block.bytes > NEIGHBOURLY_BYTES) {
        scan_piece(marker, piece);
        return;
    }
    Neighbours home = neighbours_of(block);
    uint64_t marked = LOAD_RELAXED(&home.group->marks[marker->set]);
    if (marker->found_count >= FOUND_BATCH) mark_found(marker);
    uintptr_t *found = marker->found + marker->found_count;
    size_t count = marker->scanner(piece, heap_window(), found), kept = 0;
    for (size_t i = 0; i < count; i++)
        if (!is_among(home, found[i]) || !(marked & bit_among(home, found[i])))
            found[kept++] = found[i];
    marker->found_count += kept;
}

void marker_scan_roots(Marker *marker, Range range) {
    for (; range.begin < range.end; range.begin += PIECE_BYTES)
        scan_piece(marker,
                   (Range){range.begin, min_size(range.begin + PIECE_BYTES + 7, range.end)});
    mark_found(marker);
}

/* Ranges wait here while their memory is fetched. */
typedef struct Ring {
    Range ranges[RING_RANGES];
    size_t in, out;
} Ring;

/* Takes the whole blocks of this group that are next in the ring, which are then walked as one. */
static ALWAYS_INLINE uint64_t take_neighbours(Ring *ring, Neighbours home) {
    uint64_t slots = 0;
    for (; ring->out != ring->in; ring->out++) {
        Range next = ring->ranges[ring->out % RING_RANGES];
        size_t offset = next.begin - home.start, slot = offset * home.reciprocal >> 32;
        if (offset >= home.extent || offset != slot * home.bytes ||
            next.end - next.begin != home.bytes)
            break;
        slots |= bit_at(slot);
    }
    return slots;
}

/* Gives the number of blocks scanned: 0 if the range is not one small block. */
static ALWAYS_INLINE size_t scan_small_block(Marker *marker, Range range, Ring *ring) {
    Block block;
    if (!heap_find(range.begin, &block) || block.address != range.begin ||
        block.bytes != range.end - range.begin)
        return 0;
    if (marker->found_count >= FOUND_BATCH) mark_found(marker);
    Neighbours home = neighbours_of(block);
    Walk walk = {.others = marker->found + marker->found_count};
    marker->walker(&home, bit_at(block.index) | take_neighbours(ring, home), marker->set, &walk);
    marker->found_count = (size_t)(walk.others - marker->found);
    if (walk.added != 0) set_marks(marker, home.group, walk.added);
    marker->marked_bytes += walk.blocks * block.bytes;
    return walk.blocks + 1;
}

/* Reading an untouched page would map it. Without swap, one that is not resident holds nothing. */
static bool is_untouched(Range range) {
    unsigned char resident[SPLIT_BYTES / PAGE_BYTES + 2] = {0};
    uintptr_t first = align_down(range.begin, PAGE_BYTES);
    if (SYS(mincore, first, range.end - first, resident) != 0) return false;
    for (size_t i = 0; i < sizeof resident; i++)
        if (resident[i] & 1) return false;
    return !os_swap_in_use();
}

/* Pages that would fault are read in the pause, as roots. */
static NOINLINE void scan_around_traps(Marker *marker, Range piece) {
    for (uintptr_t at = piece.begin, begin = at; at < piece.end;) {
        bool trap = card_is_trap(at);
        uintptr_t next = min_size(align_down(at, PAGE_BYTES) + PAGE_BYTES, piece.end);
        if (trap || next == piece.end) scan_piece(marker, (Range){begin, trap ? at : next});
        at = next;
        if (trap) begin = next;
    }
}

/* Pieces overlap by a granule, for a pointer that lies across the cut. Gives the bytes scanned. */
static NOINLINE size_t scan_long(Marker *marker, Range range) {
    if (range.end - range.begin > SPLIT_BYTES) {
        do {
            uintptr_t middle = align_down(range.begin + (range.end - range.begin) / 2, GRANULE);
            push(marker, middle, range.end);
            range.end = middle + GRANULE;
        } while (range.end - range.begin > SPLIT_BYTES);
    }
    if (range.end - range.begin > SPLIT_BYTES / 2 && heap.has_vast_blocks && is_untouched(range))
        return PIECE_BYTES;
    if (range.end - range.begin > SCAN_MAX_BYTES) {
        /* The rest is short enough that it is not asked about again. */
        uintptr_t cut = range.begin + SPLIT_BYTES / 2;
        if (range.end > cut + GRANULE) push(marker, cut, range.end);
        push(marker, range.begin + PIECE_BYTES, min_size(range.end, cut + GRANULE));
        range.end = range.begin + PIECE_BYTES + GRANULE;
    }
    if (UNLIKELY(LOAD_RELAXED(&cards_have_traps))) scan_around_traps(marker, range);
    else scan_heap_piece(marker, range);
    return range.end - range.begin;
}

/* A chain leaves nothing to do while a link is fetched. But chains are mostly allocated in order,
 * so the blocks of this size that it reaches next are likely to lie just before or after. */
static ALWAYS_INLINE void prefetch_around(Range range) {
    size_t bytes = range.end - range.begin;
    if (bytes > PREFETCH_BYTES) return;
    size_t distance = max_size(2 * bytes, PREFETCH_BYTES / 2);
    for (uintptr_t line = range.begin; line < range.end; line += 64) {
        __builtin_prefetch((const void *)(line - distance));
        __builtin_prefetch((const void *)(line + distance));
    }
}

/* Scans for a few microseconds. */
static void scan_some(Marker *marker) {
    Ring ring;
    ring.in = ring.out = 0;
    size_t work = 0;
    size_t short_bytes = LOAD_RELAXED(&cards_have_traps) ? 0 : NEIGHBOURLY_BYTES;
    for (;;) {
        if (marker->found_count != 0 && (marker->depth == 0 || ring.in == ring.out))
            mark_found(marker);
        while (ring.in - ring.out < RING_RANGES && marker->depth != 0 && work < CHECK_EVERY_BYTES) {
            /* Word by word: one wide load of what was just pushed would stall. */
            const volatile Range *top = &marker->stack[--marker->depth];
            Range range = {top->begin, top->end};
            /* It is read once, and must not push the tables out of the cache. */
            uintptr_t ahead = min_size(range.end, range.begin + PREFETCH_BYTES);
            for (uintptr_t line = align_down(range.begin, 64); line < ahead; line += 64)
                __builtin_prefetch((const void *)line, 0, 0);
            ring.ranges[ring.in++ % RING_RANGES] = range;
        }
        if (ring.in == ring.out) return;
        Range range = ring.ranges[ring.out++ % RING_RANGES];
        if (ring.in == ring.out) prefetch_around(range);
        size_t blocks =
            range.end - range.begin <= short_bytes ? scan_small_block(marker, range, &ring) : 0;
        work +=
            RANGE_OVERHEAD_BYTES + (blocks != 0 ? blocks * 2 * GRANULE : scan_long(marker, range));
    }
}

Progress marker_work(Marker *marker, Deadline deadline) {
    Trace *trace = marker->trace;
    for (;;) {
        if (marker->depth == 0) marker->depth = trace_take(trace, marker->stack);
        if (marker->depth == 0) {
            report_progress(marker);
            Progress progress = trace_await(trace, marker->alone, deadline);
            if (progress != TRACE_WORKING) return progress;
            /* A marker that waits is not waited for, so it may have slept into the next major. */
            marker->set = trace->set;
            continue;
        }
        scan_some(marker);
        if (marker->marked_bytes >= MIB) report_progress(marker);
        bool held = !marker->alone && LOAD_RELAXED(&trace->holds) != 0;
        if (held || clock_passed(deadline)) {
            marker_leave(marker);
            return held ? TRACE_HELD : TRACE_TIMED_OUT;
        }
        if (marker->depth > 1 && !marker->alone && trace_wants_work(trace)) share_half(marker);
    }
}

void marker_drain(Marker *marker) {
    Trace *trace = marker->trace;
    for (bool more = true; more;) {
        marker_work(marker, NO_DEADLINE);
        more = trace->overflowed;
        if (more) trace_begin_round(trace, &(size_t){0}, NO_DEADLINE);
        marker_join(marker, trace, true);
    }
}
