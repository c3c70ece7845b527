#include "base/os.h"

#include "base/critical.h"
#include "base/file.h"
#include "base/lock.h"
#include "base/sys.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sysinfo.h>

enum { WINDOW_SHIFT = 40, CACHE_LINE = 64, ADVICE_COLLAPSE = 25 /* Linux 6.1 */ };

typedef struct ExtentPlan {
    size_t limit;
    size_t step;       /* the least that it grows by */
    size_t huge_after; /* bytes in small pages, which keep a small program small; 0 for all */
} ExtentPlan;

static const ExtentPlan plans[EXTENT_COUNT] = {
    [EXTENT_UNITS] = {256 * MIB, 64 * KIB, 0},
    [EXTENT_CHUNKS] = {64 * MIB, 16 * KIB, 0},
    [EXTENT_CARDS] = {256 * MIB, 64 * KIB, 0},
    [EXTENT_SPANS] = {64 * GIB, HUGE_PAGE_BYTES, HUGE_PAGE_BYTES},
    [EXTENT_OWN] = {32 * GIB, 512 * KIB, 0},
    [EXTENT_JOURNAL] = {4 * GIB, 64 * KIB, 0},
    [EXTENT_THREADS] = {256 * MIB, 16 * KIB, 0},
    [EXTENT_MAPPINGS] = {1 * GIB, 64 * KIB, 0},
    [EXTENT_ARENAS] = {256 * MIB, 16 * KIB, 0},
    [EXTENT_PACKETS] = {256 * MIB, 256 * KIB, 0},
    [EXTENT_SNAPSHOT] = {16 * GIB, 0, 0},
    [EXTENT_VERIFY_QUEUE] = {16 * GIB, MIB, 0},
    [EXTENT_VERIFY_STAMPS] = {HEAP_MAX_BYTES / KIB, 64 * KIB, 0},
    [EXTENT_VERIFY_BIRTHS] = {HEAP_MAX_BYTES / 4, MIB, 0},
    [EXTENT_VERIFY_SHADOW] = {HEAP_MAX_BYTES, MIB, 0},
    [EXTENT_HEAP] = {HEAP_MAX_BYTES, 4 * MIB, 4 * MIB},
};

static struct {
    uintptr_t base;
    atomic_size_t mapped;
} extents[EXTENT_COUNT];

static Lock own_lock;
static size_t own_used;
static atomic_bool advice_forbidden;

void os_forbid_advice(void) { advice_forbidden = true; }

/* For advice that only makes things faster. */
static long advise(uintptr_t pages, size_t bytes, int advice) {
    return advice_forbidden ? -EPERM : SYS(madvise, pages, bytes, advice);
}

uint64_t os_random(void) {
    uint64_t bits = 0;
    if (SYS(getrandom, &bits, sizeof bits, GRND_NONBLOCK) == sizeof bits) return bits;
    return (clock_now() ^ (uintptr_t)&bits) * 0x9e3779b97f4a7c15U;
}

/* '^' and 'Q' are rare in text and in small numbers. Both windows lie above the 46 bits in which
 * runtimes pick random addresses and below the kernel's own choices, except that an executable and
 * its break may be placed near the first. */
static uintptr_t choose_window(void) {
    uintptr_t program = (uintptr_t)SYS(brk, 0) >> WINDOW_SHIFT;
    uintptr_t tag = program >= '^' - 1 && program <= '^' + 1 ? 'Q' : '^';
    return tag << WINDOW_SHIFT;
}

void os_init(void) {
    if (extents[EXTENT_HEAP].base != 0) return;
    uintptr_t window = choose_window();
    uint64_t random = os_random();
    uintptr_t next = window + align_down((random >> 32) * 8, HUGE_PAGE_BYTES);
    for (ExtentId id = 0; id < EXTENT_HEAP; id++) {
        extents[id].base = next;
        next += plans[id].limit;
    }
    /* Byte 4 of a heap address is then above 0x80, which no ASCII text has. */
    size_t slide = (uint32_t)random % (248 * GIB / HUGE_PAGE_BYTES) * HUGE_PAGE_BYTES;
    extents[EXTENT_HEAP].base = window + 516 * GIB + slide;
}

void *extent_base(ExtentId id) {
    os_init();
    return (void *)extents[id].base;
}

size_t extent_mapped(ExtentId id) { return extents[id].mapped; }

static bool map_at(uintptr_t address, size_t bytes, int sharing) {
    long got = SYS(mmap, address, bytes, PROT_READ | PROT_WRITE,
                   sharing | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
    if (got >= 0 && (uintptr_t)got != address) SYS(munmap, got, bytes); /* taken as a hint */
    return (uintptr_t)got == address;
}

static bool grow_to(ExtentId id, size_t bytes) {
    size_t mapped = extents[id].mapped;
    uintptr_t base = (uintptr_t)extent_base(id);
    if (bytes > plans[id].limit || !map_at(base + mapped, bytes - mapped, MAP_PRIVATE))
        return false;
    size_t huge = max_size(mapped, plans[id].huge_after);
    if (plans[id].huge_after != 0 && huge < bytes) advise(base + huge, bytes - huge, MADV_HUGEPAGE);
    extents[id].mapped = bytes;
    return true;
}

bool extent_grow(ExtentId id, size_t bytes) {
    size_t mapped = extents[id].mapped, step = plans[id].step;
    if (bytes <= mapped) return true;
    /* Growing by an eighth keeps the mappings few. Near a limit, take only what is needed. */
    size_t needed = align_up(bytes, step), ample = align_up(mapped + mapped / 8, step);
    return (ample > needed && grow_to(id, ample)) || grow_to(id, needed);
}

void extent_make_huge(ExtentId id) {
    if (!extent_grow(id, HUGE_PAGE_BYTES)) return;
    advise(extents[id].base, HUGE_PAGE_BYTES, MADV_HUGEPAGE);
    advise(extents[id].base, HUGE_PAGE_BYTES, ADVICE_COLLAPSE);
}

bool extent_map_shared(ExtentId id, size_t bytes) {
    bytes = align_up(bytes, PAGE_BYTES);
    if (bytes > plans[id].limit || !map_at((uintptr_t)extent_base(id), bytes, MAP_SHARED))
        return false;
    extents[id].mapped = bytes;
    return true;
}

void extent_unmap_shared(ExtentId id) {
    if (extents[id].mapped != 0) SYS(munmap, extents[id].base, extents[id].mapped);
    extents[id].mapped = 0;
}

Range os_first_own(Range range) {
    for (ExtentId id = 0; id < EXTENT_COUNT; id++) {
        Range own = {max_size(range.begin, extents[id].base),
                     min_size(range.end, extents[id].base + extents[id].mapped)};
        if (own.begin < own.end) return own;
    }
    return (Range){range.end, range.end};
}

void *os_map_own(size_t bytes) {
    critical_enter();
    lock_acquire(&own_lock);
    size_t start = align_up(own_used, bytes % PAGE_BYTES == 0 ? PAGE_BYTES : CACHE_LINE);
    bool mapped = bytes <= plans[EXTENT_OWN].limit && extent_grow(EXTENT_OWN, start + bytes);
    if (mapped) own_used = start + bytes;
    lock_release(&own_lock);
    critical_leave();
    return mapped ? (char *)extent_base(EXTENT_OWN) + start : NULL;
}

void os_lock_for_fork(void) { lock_acquire(&own_lock); }
void os_unlock_after_fork(void) { lock_release(&own_lock); }

bool os_discard(void *pages, size_t bytes) {
    return SYS(madvise, pages, bytes, MADV_DONTNEED) == 0;
}

size_t os_small_page_bytes(ExtentId id) { return plans[id].huge_after; }

bool os_has_huge_pages(void) {
    static char setting[64];
    if (advice_forbidden) return false;
    if (setting[0] == '\0' &&
        !file_read_text("/sys/kernel/mm/transparent_hugepage/enabled", setting, sizeof setting))
        strcpy(setting, "[never]");
    return strstr(setting, "[never]") == NULL;
}

bool os_join_huge_page(uintptr_t page) {
    long result = advise(page, HUGE_PAGE_BYTES, ADVICE_COLLAPSE);
    return result != -ENOMEM && result != -EBUSY;
}

bool os_swap_in_use(void) {
    struct sysinfo info = {0};
    return SYS(sysinfo, &info) != 0 || info.freeswap != info.totalswap;
}

unsigned os_cpu_count(void) {
    uint64_t mask[16] = {0};
    unsigned count = 0;
    if (SYS(sched_getaffinity, 0, sizeof mask, mask) < 0) return 1;
    for (size_t i = 0; i < COUNT(mask); i++) count += (unsigned)__builtin_popcountll(mask[i]);
    return count;
}
