#include "leaks/root_list.h"

#include "base/os.h"
#include "collect/collector.h"
#include "mark/scan.h"
#include "world/peek.h"
#include "world/roots.h"

#include <sys/mman.h>

enum { REGIONS_MAX = 1 << 16, FIRST_CAPACITY = 1 << 13 };

static Range *regions;
static size_t region_count;

bool root_list_add_region(Range region) {
    CollectorHold hold = collector_hold();
    if (!regions) regions = os_map_own(REGIONS_MAX * sizeof *regions);
    bool fits = regions && region_count < REGIONS_MAX;
    if (fits) regions[region_count++] = region;
    collector_release(hold);
    return fits;
}

bool root_list_remove_region(Range region) {
    CollectorHold hold = collector_hold();
    size_t i = 0;
    while (i < region_count && (regions[i].begin != region.begin || regions[i].end != region.end))
        i++;
    bool found = i < region_count;
    if (found) regions[i] = regions[--region_count];
    collector_release(hold);
    return found;
}

/* Mapped after the list of mappings was read, and unmapped within the pause, so never a root. */
static bool make_room(RootList *list) {
    if (list->count + SCAN_MAX_FOUND <= list->capacity) return true;
    size_t bytes = list->capacity * sizeof *list->addresses;
    long address = bytes ? SYS(mremap, list->addresses, bytes, 2 * bytes, MREMAP_MAYMOVE)
                         : SYS(mmap, 0, FIRST_CAPACITY * sizeof *list->addresses,
                               PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (address < 0) {
        list->failure = "there is no memory for the list of roots";
        return false;
    }
    list->addresses = (uintptr_t *)address;
    list->capacity = bytes ? 2 * list->capacity : FIRST_CAPACITY;
    return true;
}

static void add_range(void *context, Range range) {
    RootList *list = context;
    Scanner *scanner = scan_best();
    for (; range.begin < range.end && !list->failure && make_room(list);
         range.begin += PAGE_BYTES) {
        Range piece = {range.begin,
                       min_size(range.begin + PAGE_BYTES + sizeof(uintptr_t) - 1, range.end)};
        list->count +=
            scanner(piece, (Window){heap.base, heap.bytes}, list->addresses + list->count);
    }
}

static void add_by_copy(RootList *list, Range range) {
    _Alignas(64) char page[PAGE_BYTES];
    for (uintptr_t at = align_down(range.begin, PAGE_BYTES); at < range.end; at += PAGE_BYTES) {
        if (peek(page, at, PAGE_BYTES) != PEEK_COPIED) continue;
        uintptr_t copy = (uintptr_t)page;
        add_range(list, (Range){copy + excess(range.begin, at),
                                copy + min_size(range.end - at, PAGE_BYTES)});
    }
}

/* Only where they are not roots already. */
static void add_regions(RootList *list, const Mappings *mappings) {
    for (const Mapping *mapping = mappings->list; mapping < mappings->list + mappings->count;
         mapping++) {
        if (!(mapping->protection & PROT_READ) ||
            (mapping->backing != BACKING_OTHER && !heap_contains(mapping->range.begin)))
            continue;
        for (size_t i = 0; i < region_count; i++) {
            Range shared = {max_size(regions[i].begin, mapping->range.begin),
                            min_size(regions[i].end, mapping->range.end)};
            if (shared.begin < shared.end) add_by_copy(list, shared);
        }
    }
    peek_finish();
}

RootList root_list_gather(const StoppedWorld *world, const CheckingThread *checking) {
    RootList list = {0};
    RootVisitor visitor = {.visit = add_range, .context = &list};
    live_stacks_trim(world, checking, visitor);
    list.doubt = kernel_scan_roots(world, visitor).reason;
    Doubt doubt = roots_scan_memory(world, visitor);
    if (doubt.reason) *(doubt.lasting ? &list.doubt : &list.failure) = doubt.reason;
    add_regions(&list, &world->mappings);
    return list;
}

void root_list_free(RootList *list) {
    if (list->capacity) SYS(munmap, list->addresses, list->capacity * sizeof *list->addresses);
    *list = (RootList){0};
}
