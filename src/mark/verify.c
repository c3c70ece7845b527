#include "mark/verify.h"

#include "base/critical.h"
#include "base/lock.h"
#include "base/log.h"
#include "base/os.h"
#include "cards/cards.h"
#include "mark/scan.h"

/* A birth is 0 for a block that the program does not hold. Its top bit is the plain mark. */
#define REACHED ((uint32_t)1 << 31)

enum { POISON = 0xdb };

typedef struct Reached {
    uintptr_t block, through; /* the word that led to it */
} Reached;

static Lock lock;
static atomic_size_t covered_bytes;
static atomic_uint harvests = 1;
static unsigned this_harvest;
static _Atomic uint32_t *births; /* by granule */
static uint32_t *stamps;         /* by page; 0 if it has no shadow */
static char *shadow;
static Reached *queue;
static size_t queued;

static _Atomic uint32_t *birth_of(uintptr_t block) {
    return &births[(block - heap.base) / GRANULE];
}

static bool is_covered(uintptr_t address) { return address - heap.base < covered_bytes; }

static void grow(ExtentId id, size_t bytes) {
    if (!extent_grow(id, bytes)) log_fatal("verify: no memory for its tables");
}

void verify_note_birth(uintptr_t block) {
    if (covered_bytes < heap.bytes) {
        critical_enter();
        lock_acquire(&lock);
        size_t bytes = heap.bytes;
        grow(EXTENT_VERIFY_BIRTHS, bytes / GRANULE * sizeof *births);
        grow(EXTENT_VERIFY_STAMPS, bytes / PAGE_BYTES * sizeof *stamps);
        grow(EXTENT_VERIFY_SHADOW, bytes);
        covered_bytes = bytes;
        lock_release(&lock);
        critical_leave();
    }
    STORE_RELAXED(birth_of(block), harvests);
}

void verify_note_death(uintptr_t block) { STORE_RELAXED(birth_of(block), 0); }

void verify_note_reclaimed(Block block) {
    if (is_covered(block.address)) verify_note_death(block.address);
    memset((void *)block.address, POISON, block.bytes);
}

void verify_after_fork(void) { lock_reset(&lock); }

static void before_harvest(void) { this_harvest = harvests++; }

static void copy_to_shadow(Range pages) {
    for (uintptr_t page = pages.begin; page < pages.end && is_covered(page); page += PAGE_BYTES) {
        if (card_is_trap(page)) continue;
        memcpy(shadow + (page - heap.base), (const void *)page, PAGE_BYTES);
        stamps[card_index(page)] = this_harvest;
    }
}

void verify_init(void) {
    births = extent_base(EXTENT_VERIFY_BIRTHS);
    stamps = extent_base(EXTENT_VERIFY_STAMPS);
    shadow = extent_base(EXTENT_VERIFY_SHADOW);
    queue = extent_base(EXTENT_VERIFY_QUEUE);
    cards_observe(before_harvest, copy_to_shadow);
}

static bool is_stale(uintptr_t word, uint32_t birth) {
    if (!is_covered(word) || !is_covered(word + sizeof word - 1)) return false;
    uint32_t first = stamps[card_index(word)], last = stamps[card_index(word + sizeof word - 1)];
    /* A page with no stamp has never been written, and its shadow is as empty as it is. */
    return (first | last) != 0 && first < birth && last < birth &&
           memcmp(shadow + (word - heap.base), (const void *)word, sizeof word) == 0;
}

static void reach(uintptr_t address, uintptr_t word, bool is_root) {
    Block block;
    if (!heap_find(address, &block) || block_is_free(block) || !is_covered(block.address)) return;
    uint32_t birth = LOAD_RELAXED(birth_of(block.address));
    if (birth == 0 || birth & REACHED || (!is_root && is_stale(word, birth))) return;
    STORE_RELAXED(birth_of(block.address), birth | REACHED);
    grow(EXTENT_VERIFY_QUEUE, (queued + 1) * sizeof *queue);
    queue[queued++] = (Reached){block.address, word};
}

static void scan(Range range, bool is_root) {
    Window window = {heap.base, heap.bytes};
    for (uintptr_t word = range.begin, address; word + sizeof word <= range.end; word++) {
        if (!scan_word(word, window, &address)) continue;
        reach(address, word, is_root);
        Block before;
        if (address % PAGE_BYTES == 0 && heap_find(address - 1, &before) &&
            bin_kind(before.span->bin) == KIND_TIGHT)
            reach(address - 1, word, is_root);
    }
}

void verify_scan_roots(Range range) { scan(range, true); }

static void scan_block(Block block) {
    uintptr_t begin = block.address, end = block.address + block.bytes;
    for (uintptr_t page = align_down(begin, PAGE_BYTES); cards_have_traps && page < end;
         page += PAGE_BYTES) {
        if (!card_is_trap(page)) continue;
        scan((Range){begin, page}, false);
        begin = page + PAGE_BYTES;
    }
    scan((Range){begin, end}, false);
}

static void clear_plain_marks(void) {
    for (size_t i = 0; i < queued; i++) *birth_of(queue[i].block) &= ~REACHED;
}

void verify_start(void) {
    clear_plain_marks();
    queued = 0;
}

void verify_trace(void) {
    Block block;
    for (size_t i = 0; i < queued; i++)
        if (heap_find(queue[i].block, &block) && !block.unscanned) scan_block(block);
}

void verify_check(unsigned set, const char *collection) {
    Block block;
    for (size_t i = 0; i < queued; i++) {
        if (heap_find(queue[i].block, &block) && !block_is_marked(block, set) &&
            !block_is_free(block))
            log_fatal("verify: a %s missed the block %p of %zu bytes, held by the word at %p",
                      collection, (void *)block.address, block.bytes, (void *)queue[i].through);
    }
    verify_start();
}
