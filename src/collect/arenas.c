#include "collect/arenas.h"

#include "base/file.h"
#include "base/os.h"
#include "base/sys.h"

static const size_t LARGE_BYTES = 256 * MIB; /* some 40 ms of scanning, twice in each major */
enum { MIN_RUN_BYTES = 256 * 1024, STEP_BYTES = 1024 * 1024 };

static size_t count;
static bool never;

static Range *runs(void) { return extent_base(EXTENT_ARENAS); }

/* statm has the pages mapped, those resident, and those of the resident that are not private. */
bool arenas_are_large(void) {
    char text[128];
    if (never || !file_read_text("/proc/thread-self/statm", text, sizeof text)) return false;
    const char *at = text;
    text_take_number(&at, 10);
    size_t bytes = text_take_number(&at, 10) * PAGE_BYTES;
    bytes = excess(bytes, text_take_number(&at, 10) * PAGE_BYTES);
    for (ExtentId id = 0; id < EXTENT_COUNT; id++) bytes = excess(bytes, extent_mapped(id));
    return bytes >= max_size(LARGE_BYTES, heap.used / 4);
}

void arenas_forget(void) { count = 0; }
void arenas_never_put_off(void) { never = true; }

bool arenas_put_off(Range pages) {
    if (never || pages.end - pages.begin < MIN_RUN_BYTES ||
        !extent_grow(EXTENT_ARENAS, (count + 1) * sizeof pages))
        return false;
    runs()[count++] = pages;
    return true;
}

/* Every one of these pages was resident in the parent. MADV_DONTFORK makes mincore fail here, and
 * MADV_WIPEONFORK leaves the page absent. */
bool arenas_are_in_snapshot(void) {
    for (Range *run = runs(); run < runs() + count; run++) {
        for (uintptr_t at = align_down(run->begin, PAGE_BYTES); at < run->end; at += STEP_BYTES) {
            unsigned char resident[STEP_BYTES / PAGE_BYTES] = {0};
            size_t bytes = min_size(run->end - at, STEP_BYTES);
            if (SYS(mincore, at, bytes, resident) != 0) return false;
            for (size_t page = 0; page * PAGE_BYTES < bytes; page++)
                if (!(resident[page] & 1)) return false;
        }
    }
    return true;
}

bool arenas_scan_some(Marker *marker) {
    if (count == 0) return false;
    Range *run = &runs()[count - 1];
    marker_scan_roots(marker,
                      (Range){run->begin, min_size(run->begin + STEP_BYTES + GRANULE, run->end)});
    run->begin += STEP_BYTES;
    count -= run->begin >= run->end;
    return true;
}
