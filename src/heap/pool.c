#include "heap/pool.h"

#include "base/critical.h"
#include "base/lock.h"
#include "base/os.h"
#include "base/process.h"
#include "base/sys.h"
#include "heap/chunks.h"

#include <sys/mman.h>

enum { HUGE_UNITS = HUGE_PAGE_BYTES / UNIT_BYTES, EXACT_HINTS = 8, HINTS = 16 };

static Lock lock;

/* No free run of at least hint_lengths[i] units starts before hints[i]. */
static const uint32_t hint_lengths[HINTS] = {1,  2,  3,  4,   5,   6,   7,    8,
                                             16, 32, 64, 128, 256, 512, 1024, 2048};
static int32_t hints[HINTS];

/* The outlook is an eighth of the growth behind it, up to this. */
enum { OUTLOOK_DIVISOR = 8, MAX_OUTLOOK_UNITS = 16 * HUGE_UNITS };
static atomic_size_t reach, growth;

/* The first unit of the huge page that is being warmed, or 0. The warmer sets it and then sees that
 * the page is free; a taker clears the units' bits and then looks here. So one sees the other. */
static atomic_uint warming;

static size_t hint_for(size_t count) {
    if (count < 16) return clamp_size(count, 1, EXACT_HINTS) - 1;
    return min_size(EXACT_HINTS + (size_t)(63 - __builtin_clzll(count / 16)), HINTS - 1);
}

static void add_free(size_t first, size_t count) {
    chunks_set(MAP_FREE, first, first + count);
    for (size_t hint = 0; hint < HINTS; hint++) {
        int32_t earliest = (int32_t)((uint32_t)first + 1 - hint_lengths[hint]);
        hints[hint] = earliest < hints[hint] ? earliest : hints[hint];
    }
}

/* The heap is mapped without a reservation, so put to the kernel the question that glibc would. */
static bool system_would_commit(size_t bytes) {
    if (bytes < GIB) return true;
    long trial = SYS(mmap, 0, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return trial >= 0 && SYS(munmap, trial, bytes) == 0;
}

/* In a heap this large, every look at its tables would otherwise miss the TLB. */
static const size_t HUGE_TABLES_BYTES = 96 * MIB;

static bool grow(size_t units) {
    size_t old_bytes = heap.bytes, bytes = units << UNIT_SHIFT;
    if (bytes > HEAP_MAX_BYTES || !system_would_commit(bytes - old_bytes)) return false;
    if (!extent_grow(EXTENT_HEAP, bytes)) return false;
    bytes = extent_mapped(EXTENT_HEAP);
    units = bytes >> UNIT_SHIFT;
    if (!extent_grow(EXTENT_UNITS, units * sizeof(Unit)) ||
        !extent_grow(EXTENT_CHUNKS, units / WORD_BITS * sizeof(Chunk)) ||
        !extent_grow(EXTENT_CARDS, bytes / MIB * CARD_TABLE_BYTES_PER_MIB))
        return false;
    if (old_bytes < HUGE_TABLES_BYTES && bytes >= HUGE_TABLES_BYTES) {
        extent_make_huge(EXTENT_UNITS);
        extent_make_huge(EXTENT_SPANS); /* which has that much mapped, so this does not grow it */
    }
    add_free(old_bytes >> UNIT_SHIFT, units - (old_bytes >> UNIT_SHIFT));
    heap.bytes = bytes;
    return true;
}

bool pool_init(void) {
    heap.base = (uintptr_t)extent_base(EXTENT_HEAP);
    heap.units = extent_base(EXTENT_UNITS);
    heap.chunks = extent_base(EXTENT_CHUNKS);
    if (!grow(1)) return false;
    chunks_clear(MAP_FREE, 0, 1); /* our own variables point at the first unit */
    return true;
}

/* May give a run that goes on past the end of the heap. */
static size_t first_fit(size_t count, size_t alignment) {
    size_t hint = hint_for(count), end = heap_unit_count(),
           at = hints[hint] > 0 ? (size_t)hints[hint] : 0;
    bool hint_moves = true;
    for (;;) {
        at = chunks_find(MAP_FREE, true, at, end);
        if (hint_moves) hints[hint] = (int32_t)at;
        size_t first = unit_index(align_up(unit_address(at), alignment));
        size_t wanted_end = min_size(first + count, end);
        size_t run_end = chunks_find(MAP_FREE, false, at, wanted_end);
        if (run_end == wanted_end) return first;
        if (run_end - at >= hint_lengths[hint]) hint_moves = false;
        at = run_end;
    }
}

/* A block of a huge page or more may never be touched, so it uses the outlook up. */
static void note_growth(size_t first, size_t count) {
    size_t after = count < HUGE_UNITS ? growth + count : excess(growth, count * OUTLOOK_DIVISOR);
    STORE_RELAXED(&growth, min_size(after, (size_t)MAX_OUTLOOK_UNITS * OUTLOOK_DIVISOR));
    STORE_RELAXED(&reach, first + count);
}

Placement pool_outlook(void) {
    return (Placement){(uint32_t)reach, (uint32_t)(growth / OUTLOOK_DIVISOR)};
}

bool pool_is_cold(size_t first) {
    size_t word = first / WORD_BITS;
    return ~(*chunk_word(MAP_FREE, word) & *chunk_word(MAP_FREE, word + 1)) == 0 &&
           (chunk_bits(MAP_RESIDENT, word) | chunk_bits(MAP_RESIDENT, word + 1)) == 0;
}

/* It writes rather than asks: MADV_POPULATE_WRITE would hold up every mmap of the program's. */
bool pool_warm(size_t first) {
    if (!pool_is_cold(first)) return false;
    warming = (unsigned)first;
    bool is_ours = pool_is_cold(first);
    if (is_ours) {
        chunks_clear(MAP_IDLE, first, first + HUGE_UNITS);
        for (size_t at = 0; at < HUGE_PAGE_BYTES; at += PAGE_BYTES)
            *(volatile char *)(unit_address(first) + at) = 0;
        chunks_set(MAP_RESIDENT, first, first + HUGE_UNITS);
    }
    warming = 0;
    futex_wake_all(&warming);
    return is_ours;
}

/* The warmer does not exist in a copy of the process, which a handler can make at any moment. */
static void wait_for_warmer(size_t first, size_t count) {
    for (unsigned page; (page = warming) != 0 && page < first + count &&
                        first < page + HUGE_UNITS && !process_is_new_copy();)
        futex_wait(&warming, page, clock_now() + MILLISECOND);
}

void pool_forget_warmer(void) { warming = 0; }

static bool take(size_t first, size_t count) {
    if (first + count > heap_unit_count() && !grow(first + count)) return false;
    chunks_clear(MAP_FREE, first, first + count);
    chunks_clear(MAP_IDLE, first, first + count);
    wait_for_warmer(first, count);
    if (first + count > reach) note_growth(first, count);
    return true;
}

size_t pool_take(size_t count, size_t alignment) {
    lock_acquire(&lock);
    size_t first = first_fit(count, alignment);
    bool taken = take(first, count);
    lock_release(&lock);
    return taken ? first : 0;
}

bool pool_take_at(size_t first, size_t count) {
    lock_acquire(&lock);
    size_t end = min_size(first + count, heap_unit_count());
    bool taken = chunks_find(MAP_FREE, false, first, end) == end && take(first, count);
    lock_release(&lock);
    return taken;
}

void pool_give(size_t first, size_t count) {
    lock_acquire(&lock);
    chunks_set(MAP_RESIDENT, first, first + count);
    add_free(first, count);
    lock_release(&lock);
}

void pool_age(void) {
    lock_acquire(&lock);
    EACH_WORD(word, 0, heap_unit_count())
    STORE_RELAXED(chunk_word(MAP_IDLE, word), chunk_bits(MAP_FREE, word));
    lock_release(&lock);
}

static size_t resident_bytes_in(ChunkMap map) {
    size_t units = 0;
    EACH_WORD(word, 0, heap_unit_count())
    units += count_bits(chunk_bits(map, word) & chunk_bits(MAP_RESIDENT, word));
    return units << UNIT_SHIFT;
}

size_t pool_warm_bytes(void) { return resident_bytes_in(MAP_FREE); }

/* Discarding part of a huge page splits it for good, which is worth it only for this much. */
static const size_t SCATTERED_IDLE_BYTES = 16 * MIB;

static void purge_huge_page(size_t begin, bool in_part) {
    size_t end = begin + HUGE_UNITS;
    lock_acquire(&lock);
    for (size_t at = begin; (at = chunks_find(MAP_IDLE, true, at, end)) < end;) {
        size_t run_end = chunks_find(MAP_IDLE, false, at, end);
        if ((in_part || run_end - at == HUGE_UNITS) &&
            chunks_find(MAP_RESIDENT, true, at, run_end) < run_end &&
            os_discard((void *)unit_address(at), (run_end - at) << UNIT_SHIFT))
            chunks_clear(MAP_RESIDENT, at, run_end);
        at = run_end;
    }
    if (!in_part) {
        reach = min_size(reach, begin);
        growth = 0;
    }
    lock_release(&lock);
}

static bool purge_pass(bool in_part, Deadline deadline) {
    for (size_t begin = heap_unit_count(); begin > 0;) {
        begin -= HUGE_UNITS;
        size_t word = begin / WORD_BITS;
        uint64_t low = chunk_bits(MAP_IDLE, word), high = chunk_bits(MAP_IDLE, word + 1);
        if (!in_part && ~(low & high) != 0) continue;
        if (!(low & chunk_bits(MAP_RESIDENT, word)) && !(high & chunk_bits(MAP_RESIDENT, word + 1)))
            continue;
        purge_huge_page(begin, in_part);
        if (clock_passed(deadline)) return false;
    }
    return true;
}

bool pool_purge(bool thorough, Deadline deadline) {
    if (!purge_pass(false, deadline)) return false;
    if (!thorough && resident_bytes_in(MAP_IDLE) < max_size(SCATTERED_IDLE_BYTES, heap.used / 4))
        return true;
    return purge_pass(true, deadline);
}

void pool_lock_for_fork(void) { lock_acquire(&lock); }
void pool_unlock_after_fork(void) { lock_release(&lock); }
