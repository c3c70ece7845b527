#include "cards/cards.h"

#include "base/lock.h"
#include "base/pagemap.h"
#include "base/process.h"
#include "cards/uffd.h"
#include "heap/chunks.h"
#include "heap/span.h"

enum {
    HUGE_UNITS = HUGE_PAGE_BYTES / UNIT_BYTES,
    PROTECT_STEP_UNITS = 16 * HUGE_UNITS, /* a few tenths of a millisecond in small pages */
    STREAK_GAP_UNITS = 16,                /* claims this close together are walking the heap */
};

static Lock lock;
static atomic_bool tracked, coarse_opens;
static size_t registered_bytes;
static uint64_t fault_ns;
static void (*observe_before)(void), (*observe_pages)(Range pages);

void cards_lock(void) { lock_acquire(&lock); }
void cards_unlock(void) { lock_release(&lock); }
bool cards_are_tracked(void) { return tracked; }
void cards_set_coarse(bool coarse) { coarse_opens = coarse; }
uint64_t cards_fault_ns(void) { return fault_ns; }

void cards_observe(void (*before)(void), void (*protected_pages)(Range pages)) {
    observe_before = before;
    observe_pages = protected_pages;
}

static Range unit_range(size_t begin, size_t end) {
    return (Range){unit_address(begin), unit_address(end)};
}

static void unprotect(size_t begin, size_t end) {
    chunks_clear(MAP_PROTECTED, begin, end);
    if (tracked && !process_is_new_copy()) uffd_unprotect(unit_range(begin, end));
}

/* One call costs about as much as one fault, and saves a fault for each page. */
static void open_for_allocation(size_t begin, size_t end) {
    static atomic_size_t last_end;
    bool coarse = coarse_opens;
    if (coarse) begin = align_down(begin, HUGE_UNITS);
    if (coarse || begin - last_end <= STREAK_GAP_UNITS) end = align_up(end, HUGE_UNITS);
    last_end = end;
    unprotect(begin, end);
}

static bool register_growth(void) {
    size_t bytes = heap.bytes;
    Range growth = {heap.base + registered_bytes, heap.base + bytes};
    if (registered_bytes == bytes) return true;
    if (!uffd_register(growth)) return false;
    cards_dirty(growth);
    registered_bytes = bytes;
    return true;
}

static void record_run(Range run, uint64_t categories, void *protecting) {
    (void)categories;
    cards_dirty(run);
    if (protecting != NULL && observe_pages != NULL) observe_pages(run);
}

/* Asking only for written pages takes a kernel path that is twice as fast, but that path counts
 * untouched pages too, and protecting those would cost them their huge pages. */
static void harvest(int pagemap, size_t begin, size_t end, bool protect) {
    PageQuery query = {.flags = SCAN_ONLY_TRACKED | (protect ? SCAN_PROTECT : 0),
                       .all_of = PAGE_WRITTEN,
                       .report = PAGE_WRITTEN};
    if (protect || heap.has_vast_blocks) {
        query.any_of = PAGE_PRESENT | PAGE_SWAPPED;
        query.none_of = PAGE_SHARED_ZERO;
    }
    Range range = unit_range(begin, end);
    if (protect && observe_before != NULL) observe_before();
    if (protect) chunks_set(MAP_PROTECTED, begin, end);
    if (tracked && pagemap >= 0 && register_growth() &&
        pagemap_scan(pagemap, range, &query, record_run, protect ? &query : NULL) == 0)
        return;
    tracked = false;
    cards_dirty(range);
}

static bool huge_page_is_free(size_t unit) {
    size_t word = unit / WORD_BITS;
    return ~(chunk_bits(MAP_FREE, word) & chunk_bits(MAP_FREE, word + 1)) == 0;
}

/* Leaves out huge pages with no span, where there is no block to write to. */
static void harvest_in_use(size_t begin, size_t end, bool protect) {
    lock_acquire(&lock);
    int pagemap = tracked ? pagemap_current() : -1;
    while (begin < end) {
        size_t run_end = begin;
        while (run_end < end && !huge_page_is_free(run_end)) run_end += HUGE_UNITS;
        if (run_end > begin) harvest(pagemap, begin, run_end, protect);
        begin = run_end + HUGE_UNITS;
    }
    lock_release(&lock);
}

void cards_harvest(void) { harvest_in_use(0, heap_unit_count(), false); }

void cards_protect_units(size_t begin, size_t end) {
    lock_acquire(&lock);
    harvest(pagemap_current(), begin, end, true);
    lock_release(&lock);
}

bool cards_protect_heap(size_t *unit, Deadline deadline) {
    while (*unit < heap_unit_count()) {
        size_t end = min_size(*unit + PROTECT_STEP_UNITS, heap_unit_count());
        harvest_in_use(*unit, end, true);
        *unit = end;
        if (clock_passed(deadline)) return false;
    }
    return true;
}

bool cards_open_heap(Deadline deadline) {
    size_t end = heap_unit_count();
    for (size_t unit = 0; (unit = chunks_find(MAP_PROTECTED, true, unit, end)) < end;) {
        unit = align_down(unit, HUGE_UNITS);
        unprotect(unit, min_size(unit + PROTECT_STEP_UNITS, end));
        if (clock_passed(deadline)) return false;
    }
    return true;
}

/* Uses the first unit, which holds no block. */
static void measure_fault(void) {
    volatile char *unit = (char *)heap.base;
    for (size_t at = 0; at < UNIT_BYTES; at += PAGE_BYTES) unit[at] = 1;
    cards_protect_units(0, 1);
    fault_ns = UINT64_MAX;
    for (size_t at = 0; at < UNIT_BYTES; at += PAGE_BYTES) {
        uint64_t start = clock_now();
        unit[at] = 0;
        fault_ns = min_size(fault_ns, clock_now() - start);
    }
}

const char *cards_track(void) {
    if (tracked && uffd_is_open() && pagemap_current() >= 0) return NULL;
    span_hooks.open = open_for_allocation;
    lock_acquire(&lock);
    const char *cause = uffd_is_open() && pagemap_open() >= 0 ? NULL : uffd_open();
    registered_bytes = 0;
    if (cause == NULL && !register_growth())
        cause = "the heap cannot be registered with userfaultfd";
    tracked = cause == NULL;
    lock_release(&lock);
    if (cause == NULL) measure_fault();
    if (cause == NULL && !tracked) cause = "the PAGEMAP_SCAN call fails on the heap";
    if (cause != NULL) uffd_close(); /* which lifts all protection */
    return cause;
}

void cards_after_fork(void) {
    lock_reset(&lock);
    tracked = false;
    uffd_close();
    chunks_clear(MAP_PROTECTED, 0, heap_unit_count());
}
