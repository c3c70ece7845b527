/* glibc's calls that tune the allocator or ask about it. */
#include "collect/collector.h"
#include "heap/pool.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

/* As in malloc.h, whose older versions lack the second. */
typedef struct Mallinfo {
    int fields[10];
} Mallinfo;

typedef struct Mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
} Mallinfo2;

EXPORT Mallinfo2 mallinfo2(void) {
    size_t used = heap.used, total = max_size(heap.bytes, used);
    return (Mallinfo2){.arena = total,
                       .ordblks = 1,
                       .uordblks = used,
                       .fordblks = total - used,
                       .keepcost = pool_warm_bytes()};
}

EXPORT Mallinfo mallinfo(void) {
    union {
        Mallinfo2 named;
        size_t fields[10];
    } wide = {mallinfo2()};
    Mallinfo narrow;
    for (size_t i = 0; i < COUNT(narrow.fields); i++)
        narrow.fields[i] = (int)min_size(wide.fields[i], INT_MAX);
    return narrow;
}

/* None of glibc's parameters means anything here, and it accepts those that it does not know. */
EXPORT int mallopt(int parameter, int value) {
    (void)parameter, (void)value;
    return 1;
}

EXPORT int malloc_trim(size_t pad) {
    (void)pad;
    return collector_trim();
}

EXPORT void malloc_stats(void) {
    Mallinfo2 info = mallinfo2();
    (void)fprintf(stderr,
                  "Total (incl. mmap):\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
                  info.arena, info.uordblks);
}

EXPORT int malloc_info(int flags, FILE *stream) {
    if (flags != 0) return EINVAL;
    Mallinfo2 info = mallinfo2();
    (void)fprintf(stream,
                  "<malloc version=\"1\">\n<total type=\"rest\" count=\"1\" size=\"%zu\"/>\n"
                  "<system type=\"current\" size=\"%zu\"/>\n</malloc>\n",
                  info.fordblks, info.arena);
    return 0;
}

// NOLINTBEGIN(bugprone-reserved-identifier): glibc's names
EXPORT Mallinfo __libc_mallinfo(void) { return mallinfo(); }
EXPORT int __libc_mallopt(int parameter, int value) { return mallopt(parameter, value); }
// NOLINTEND(bugprone-reserved-identifier)
