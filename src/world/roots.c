#include "world/roots.h"

#include "base/os.h"
#include "base/sys.h"
#include "heap/layout.h"
#include "world/peek.h"
#include "world/root_ranges.h"
#include "world/touched.h"

#include <string.h>
#include <sys/mman.h>

typedef struct Scan {
    const StoppedWorld *world;
    RootVisitor visitor;
    const Mapping *mapping;
    Range wanted; /* whole words; the pages around it are visited only so far */
    const char *failure;
} Scan;

/* An unaligned pointer may lie across the edge of a page, and so of a run or a mapping. */
enum { OVERLAP = 8 };

static void visit_bytes(const Scan *scan, const void *bytes, size_t count) {
    scan->visitor.visit(scan->visitor.context, (Range){(uintptr_t)bytes, (uintptr_t)bytes + count});
}

/* The last bytes of the run before. A page that was never touched counts as zeros. */
static struct {
    uintptr_t end;
    unsigned char bytes[OVERLAP];
} tail;

static void visit_seam(const Scan *scan, const void *after) {
    _Alignas(OVERLAP) unsigned char seam[2 * OVERLAP] = {0};
    if (tail.end != 0) memcpy(seam, tail.bytes, OVERLAP);
    if (after != NULL) memcpy(seam + OVERLAP, after, OVERLAP);
    visit_bytes(scan, seam, sizeof seam);
    tail.end = 0;
}

static void visit_pages(const Scan *scan, Range pages, const void *contents) {
    size_t skipped = excess(scan->wanted.begin, pages.begin);
    pages = (Range){pages.begin + skipped, min_size(pages.end, scan->wanted.end)};
    contents = (const char *)contents + skipped;
    size_t bytes = pages.end - pages.begin;
    if (tail.end != 0 && tail.end != pages.begin) visit_seam(scan, NULL);
    if (tail.end != 0) visit_seam(scan, contents);
    bool lasting = (uintptr_t)contents == pages.begin && scan->mapping->protection & PROT_READ &&
                   scan->mapping->backing == BACKING_ANONYMOUS;
    if (!lasting || scan->visitor.put_off == NULL || !scan->visitor.put_off(pages))
        visit_bytes(scan, contents, bytes);
    memcpy(tail.bytes, (const char *)contents + bytes - OVERLAP, OVERLAP);
    tail.end = pages.end;
}

/* A page that faults is a guard region, or past the end of its file: it holds nothing. */
static void visit_by_copy(Scan *scan, Range pages) {
    _Alignas(64) char copy[PAGE_BYTES];
    for (uintptr_t page = pages.begin; page < pages.end && !scan->failure; page += PAGE_BYTES) {
        Peek result = peek(copy, page, PAGE_BYTES);
        if (result == PEEK_COPIED) visit_pages(scan, (Range){page, page + PAGE_BYTES}, copy);
        if (result == PEEK_IMPOSSIBLE)
            scan->failure = "faults while reading roots cannot be handled";
    }
}

/* No thread of the program runs, so none can see the protection change and change back. */
static void visit_touched(Range pages, bool certain, void *context) {
    Scan *scan = context;
    int protection = scan->mapping->protection;
    size_t bytes = pages.end - pages.begin;
    bool sealed = !(protection & (PROT_READ | PROT_WRITE));
    if (sealed && SYS(mprotect, pages.begin, bytes, protection | PROT_READ) != 0) {
        scan->failure = "a mapping that holds data cannot be made readable";
        return;
    }
    if (certain) visit_pages(scan, pages, (const void *)pages.begin);
    else visit_by_copy(scan, pages);
    if (sealed) SYS(mprotect, pages.begin, bytes, protection);
}

static Range pages_around(Range range) {
    return (Range){align_down(range.begin, PAGE_BYTES), align_up(range.end, PAGE_BYTES)};
}

static void scan_part(Scan *scan, Range part) {
    while (part.begin < part.end) {
        Range excluded = root_ranges_first(part, ROOTS_EXCLUDED);
        scan->wanted = (Range){part.begin, excluded.begin};
        if (part.begin < excluded.begin)
            touched_each(&scan->world->mappings, scan->mapping, pages_around(scan->wanted),
                         visit_touched, scan);
        part.begin = excluded.end;
    }
}

/* Every page is read, since a file's may hold data that was never written through this mapping. In
 * the heap, the range also keeps its block. */
static void scan_included(Scan *scan) {
    for (Range rest = scan->mapping->range; rest.begin < rest.end; rest.begin = scan->wanted.end) {
        Range included = scan->wanted = root_ranges_first(rest, ROOTS_INCLUDED);
        if (included.begin == included.end) return;
        visit_bytes(scan, &included.begin, sizeof included.begin);
        visit_touched(pages_around(included), false, scan);
    }
}

static void scan_mapping(Scan *scan) {
    const Mapping *mapping = scan->mapping;
    if (mapping->backing == BACKING_OTHER || mapping->backing == BACKING_PRIVATE_FILE ||
        heap_contains(mapping->range.begin))
        scan_included(scan);
    if (mapping->backing == BACKING_OTHER) return;
    if (heap_contains(mapping->range.begin) && !(mapping->protection & PROT_READ)) {
        scan_part(scan, mapping->range);
        return;
    }
    for (Range rest = mapping->range; rest.begin < rest.end;) {
        Range own = os_first_own(rest);
        scan_part(scan, (Range){rest.begin, own.begin});
        rest.begin = own.end;
    }
}

/* The registers are in a frame on some stack, which is a root unless it is a block. */
static void scan_stack_pointers(const Scan *scan) {
    visit_bytes(scan, &scan->world->own_stack_pointer, sizeof(uintptr_t));
    for (size_t i = 0; i < scan->world->thread_count; i++) {
        const ucontext_t *context = thread_context(&scan->world->threads[i]);
        visit_bytes(scan, (const void *)&context, sizeof(uintptr_t));
    }
}

Doubt roots_scan(const StoppedWorld *world, RootVisitor visitor) {
    Doubt doubt = kernel_scan_roots(world, visitor);
    return doubt.reason != NULL ? doubt : roots_scan_memory(world, visitor);
}

Doubt roots_scan_memory(const StoppedWorld *world, RootVisitor visitor) {
    Doubt doubt = {NULL, false};
    Scan scan = {.world = world, .visitor = visitor};
    scan_stack_pointers(&scan);
    for (size_t i = 0; i < world->mappings.count && scan.failure == NULL; i++) {
        scan.mapping = &world->mappings.list[i];
        if (scan.mapping->hides_pointers != NULL)
            doubt = (Doubt){scan.mapping->hides_pointers, true};
        scan_mapping(&scan);
    }
    visit_seam(&scan, NULL);
    memset(&tail, 0, sizeof tail); /* it is a root itself */
    peek_finish();
    return doubt.reason != NULL ? doubt : (Doubt){scan.failure, false};
}
