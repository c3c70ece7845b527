#include "world/touched.h"

#include "base/file.h"
#include "base/os.h"
#include "base/pagemap.h"
#include "base/sys.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

enum { BATCH_PAGES = 4096 };

/* Joins pages into runs for the visitor. */
typedef struct Runs {
    TouchedVisitor *visit;
    void *context;
    Range open;
    bool certain;
} Runs;

static void close_run(Runs *runs) {
    if (runs->open.begin < runs->open.end) runs->visit(runs->open, runs->certain, runs->context);
    runs->open = (Range){0};
}

static void add_pages(Runs *runs, Range pages, bool certain) {
    if (pages.begin != runs->open.end || certain != runs->certain) {
        close_run(runs);
        runs->open.begin = pages.begin;
        runs->certain = certain;
    }
    runs->open.end = pages.end;
}

static void add_scanned(Range run, uint64_t categories, void *runs) {
    add_pages(runs, run, categories & PAGE_PRESENT);
}

static bool by_scan(int pagemap, const Mapping *mapping, Range part, Runs *runs) {
    static uint64_t guard = PAGE_GUARD; /* until the kernel says that it knows of none */
    static bool missing;
    while (!missing) {
        PageQuery query = {
            .any_of = PAGE_PRESENT | PAGE_SWAPPED,
            .none_of = PAGE_SHARED_ZERO | guard |
                       (mapping->backing == BACKING_PRIVATE_FILE ? PAGE_OF_FILE : 0),
            .report = PAGE_PRESENT,
        };
        long result = pagemap_scan(pagemap, part, &query, add_scanned, runs);
        missing = result == -ENOTTY;
        if (result != -EINVAL || guard == 0) return result == 0;
        guard = 0;
    }
    return false;
}

static bool by_entries(int pagemap, Range part, Runs *runs) {
    const uint64_t present = (uint64_t)1 << 63, swapped = present >> 1, of_file = present >> 2;
    uint64_t entries[BATCH_PAGES];
    while (part.begin < part.end) {
        size_t pages = min_size((part.end - part.begin) / PAGE_BYTES, BATCH_PAGES);
        size_t bytes = pages * sizeof *entries;
        if (SYS(pread64, pagemap, entries, bytes, part.begin / PAGE_BYTES * sizeof *entries) !=
            (long)bytes)
            return false;
        for (size_t i = 0; i < pages; i++, part.begin += PAGE_BYTES)
            // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): the kernel's
            if (entries[i] & (present | swapped) && !(entries[i] & of_file))
                add_pages(runs, (Range){part.begin, part.begin + PAGE_BYTES}, entries[i] & present);
    }
    return true;
}

static bool by_residence(Range part, Runs *runs) {
    unsigned char resident[BATCH_PAGES];
    while (part.begin < part.end) {
        size_t pages = min_size((part.end - part.begin) / PAGE_BYTES, BATCH_PAGES);
        if (SYS(mincore, part.begin, pages * PAGE_BYTES, resident) != 0) return false;
        for (size_t i = 0; i < pages; i++, part.begin += PAGE_BYTES)
            // NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): the kernel's
            if (resident[i] & 1)
                add_pages(runs, (Range){part.begin, part.begin + PAGE_BYTES}, false);
    }
    return true;
}

/* mincore takes about 25 ms for each GiB of shared memory, touched or not. The file behind the
 * mapping knows its holes, but only a privileged process may open it. */
static bool by_holes(const Mapping *mapping, Range part, Runs *runs) {
    enum { WORTH_OPENING_BYTES = 16 * MIB };
    char path[64];
    if (!mapping->has_no_name || part.end - part.begin < WORTH_OPENING_BYTES) return false;
    (void)snprintf(path, sizeof path, "/proc/self/map_files/%lx-%lx", mapping->range.begin,
                   mapping->range.end);
    int fd = file_open(path);
    if (fd < 0) return false;
    uintptr_t origin = mapping->range.begin - mapping->file_offset;
    bool known = true;
    while (known && part.begin < part.end) {
        long data = SYS(lseek, fd, part.begin - origin, SEEK_DATA);
        if (data == -ENXIO) break;
        long hole = data < 0 ? data : SYS(lseek, fd, data, SEEK_HOLE);
        Range pages = {align_down(origin + data, PAGE_BYTES),
                       min_size(align_up(origin + hole, PAGE_BYTES), part.end)};
        known = hole > data && by_residence(pages, runs);
        part.begin = pages.end;
    }
    file_close(fd);
    return known;
}

/* A shared page that holds data need not be in this process's page tables, so pagemap is no use. */
static bool find(const Mappings *mappings, const Mapping *mapping, Range part, Runs *runs) {
    if (mapping->backing != BACKING_SHARED && mappings->pagemap >= 0) {
        return by_scan(mappings->pagemap, mapping, part, runs) ||
               by_entries(mappings->pagemap, part, runs) ||
               (!os_swap_in_use() && by_residence(part, runs));
    }
    if (mapping->has_swapped_pages) return false;
    if (mapping->backing != BACKING_SHARED && !mapping->has_written_pages) return true;
    return by_holes(mapping, part, runs) || by_residence(part, runs);
}

void touched_each(const Mappings *mappings, const Mapping *mapping, Range part,
                  TouchedVisitor *visit, void *context) {
    Runs runs = {visit, context, {0}, false};
    if (!find(mappings, mapping, part, &runs)) add_pages(&runs, part, false);
    close_run(&runs);
}
