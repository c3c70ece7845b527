#include "base/pagemap.h"

#include "base/file.h"
#include "base/sys.h"

#include <errno.h>
#include <sys/ioctl.h>

typedef struct PageRun {
    uint64_t begin, end, categories;
} PageRun;

typedef struct ScanArguments {
    uint64_t size, flags, begin, end, walk_end, runs, capacity, max_pages;
    uint64_t inverted, all_of, any_of, report;
} ScanArguments;

#define PAGEMAP_SCAN_REQUEST _IOWR('f', 16, ScanArguments)

static KeptFile pagemap;

int pagemap_current(void) { return kept_file_check(&pagemap); }

int pagemap_open(void) {
    int fd = pagemap_current();
    if (fd >= 0) return fd;
    fd = file_open("/proc/thread-self/pagemap");
    return fd >= 0 && kept_file_adopt(&pagemap, fd) ? pagemap.fd : -1;
}

void pagemap_close(void) { kept_file_close(&pagemap); }

bool pagemap_owns_huge_page(uintptr_t page) {
    const uint64_t wanted = (uint64_t)1 << 63 | (uint64_t)1 << 56; /* present, and mapped once */
    uint64_t entries[HUGE_PAGE_BYTES / PAGE_BYTES] = {0};
    int fd = pagemap_current();
    if (fd >= 0) SYS(pread64, fd, entries, sizeof entries, page / PAGE_BYTES * sizeof *entries);
    for (size_t i = 0; i < COUNT(entries); i++)
        if ((entries[i] & wanted) != wanted) return false;
    return true;
}

long pagemap_scan(int fd, Range range, const PageQuery *query, PageRunVisitor *visit,
                  void *context) {
    PageRun runs[256];
    while (range.begin < range.end) {
        ScanArguments arguments = {
            .size = sizeof arguments,
            .flags = query->flags,
            .begin = range.begin,
            .end = range.end,
            .runs = (uintptr_t)runs,
            .capacity = COUNT(runs),
            .inverted = query->none_of,
            .all_of = query->all_of | query->none_of,
            .any_of = query->any_of,
            .report = query->report,
        };
        long count = SYS(ioctl, fd, PAGEMAP_SCAN_REQUEST, &arguments);
        if (count < 0) return count;
        if (arguments.walk_end <= range.begin || (size_t)count > COUNT(runs)) return -EIO;
        for (long i = 0; i < count; i++)
            // NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): the kernel filled them
            visit((Range){runs[i].begin, runs[i].end}, runs[i].categories, context);
        range.begin = arguments.walk_end;
    }
    return 0;
}
