/* Blocks, roots, statistics and options. */
#include "collect.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static const size_t sizes[] = {0, 1, 15, 16, 100, 128, 1000, 4096, 32767, 32768, 300000};
#define EACH_SIZE(size)                                                                            \
    for (const size_t *(size) = sizes; (size) < sizes + sizeof sizes / sizeof *sizes; (size)++)

static void *(*const allocators[])(size_t) = {cgc_malloc, cgc_malloc_atomic,
                                              cgc_malloc_uncollectable};
enum { KINDS = sizeof allocators / sizeof *allocators };

/* Hidden addresses of blocks, by which to ask whether they are still there. */
static uintptr_t victims[MANY];

static NOINLINE void plant(void *volatile *places) {
    EACH(i) {
        places[i] = memset(cgc_malloc(40), 0x5a, 40);
        victims[i] = hide(places[i]);
    }
}

static NOINLINE size_t count_survivors(void) {
    size_t count = 0;
    EACH(i) count += cgc_base(reveal(victims[i])) != NULL;
    return count;
}

static void expect_kept(void) {
    collect();
    churn(1 << 20);
    EACH(i) EXPECT(is_filled(reveal(victims[i]), 0x5a, 40));
}

static void expect_reclaimed(void) {
    collect();
    EXPECT(count_survivors() <= MANY - NEARLY_ALL);
}

CASE(new_memory_is_zeroed_when_it_is_reused) {
    for (size_t kind = 0; kind < KINDS; kind++) {
        EACH_SIZE(size) {
            for (int round = 0; round < 20; round++) {
                char *block = escape(allocators[kind](*size));
                size_t usable = cgc_size(block);
                EXPECT(usable >= *size && (uintptr_t)block % 16 == 0);
                EXPECT(is_filled(block, 0, usable));
                memset(block, 0xff, usable);
                if (round % 3 != 0) cgc_free(block);
                if (round == 10) collect();
            }
        }
    }
    EXPECT(is_filled(cgc_calloc(7, 11), 0, 77));
}

CASE(realloc_keeps_contents_and_zeroes_the_rest) {
    for (size_t kind = 0; kind < KINDS; kind++) {
        EACH_SIZE(size) {
            size_t kept = *size - *size / 8 + 1;
            char *block = memset(allocators[kind](*size + 1), 0x77, *size + 1);
            block = cgc_realloc(block, kept);
            for (size_t grown = *size + 2; grown < 8 * *size + 64; grown *= 2) {
                block = cgc_realloc(block, grown);
                EXPECT(is_filled(block, 0x77, kept) && is_filled(block + kept, 0, grown - kept));
            }
            EXPECT(cgc_realloc(block, 0) == NULL && cgc_base(block) == NULL);
        }
    }
    EXPECT(is_filled(cgc_realloc(NULL, 50), 0, 50));
}

CASE(shares_one_heap_with_malloc) {
    char *theirs = escape(strdup("text"));
    EXPECT(cgc_base(theirs + 2) == theirs);
    theirs = cgc_realloc(theirs, 5000);
    EXPECT(strcmp(theirs, "text") == 0 && is_filled(theirs + 16, 0, 5000 - 16));
    cgc_free(theirs);
    uintptr_t ours = hide(realloc(cgc_malloc(10), 900));
    free(reveal(ours));
    EXPECT(cgc_base(reveal(ours)) == NULL);
}

CASE(a_block_keeps_what_it_points_to) {
    void **volatile holder = escape(cgc_malloc(MANY * sizeof(void *)));
    plant(holder);
    expect_kept();
    memset(holder, 0, MANY * sizeof(void *));
    expect_reclaimed();
}

CASE(an_atomic_block_keeps_nothing_even_after_realloc) {
    void **volatile holder = cgc_realloc(cgc_malloc_atomic(8), MANY * sizeof(void *));
    plant(holder);
    expect_reclaimed();
    EXPECT(cgc_base(holder) == holder);
}

CASE(an_uncollectable_block_is_a_root_until_freed_even_after_realloc) {
    uintptr_t holder = hide(cgc_realloc(cgc_malloc_uncollectable(8), MANY * sizeof(void *)));
    plant(reveal(holder));
    expect_kept();
    cgc_free(reveal(holder));
    expect_reclaimed();
}

static NOINLINE void leak_from_malloc(void) { EACH(i) escape(calloc(1, 500)); }

CASE(only_blocks_from_malloc_go_on_probation) {
    leak_from_malloc();
    churn(1 << 20);
    collect();
    cgc_stats stats = stats_now();
    EXPECT(stats.reclaimed_bytes > 900000);
    EXPECT(stats.condemned_bytes >= NEARLY_ALL * 500 && stats.condemned_bytes < 900000);
}

CASE(base_and_size_know_blocks_from_all_else) {
    EACH_SIZE(size) {
        char *block = escape(cgc_malloc(*size));
        EXPECT(cgc_base(block) == block && cgc_base(block + *size / 2) == block);
        EXPECT(cgc_base(block + *size) == block);
        EXPECT(cgc_base(block + cgc_size(block) + 1) == NULL);
        EXPECT_ERROR(cgc_size(block + 1) == 0, EINVAL);
        cgc_free(block);
        EXPECT(cgc_base(block) == NULL);
        EXPECT_ERROR(cgc_size(block) == 0, EINVAL);
    }
    int local = 0;
    EXPECT(cgc_base(NULL) == NULL && cgc_base(&local) == NULL && cgc_base(sizes) == NULL);
    EXPECT(cgc_base((void *)UINTPTR_MAX) == NULL);
}

static void expect_refused(void *pointer) {
    EXPECT_ERROR((cgc_free(pointer), true), EINVAL);
    EXPECT_ERROR(cgc_realloc(pointer, 10) == NULL, EINVAL);
    EXPECT_ERROR(cgc_weak_new(pointer) == NULL, EINVAL);
    EXPECT_ERROR(cgc_set_finalizer(pointer, NULL, NULL) == -1, EINVAL);
}

CASE(what_is_no_block_is_refused) {
    int local = 0;
    expect_refused(&local);
    EACH_SIZE(size) {
        char *first = escape(cgc_malloc(*size)), *second = escape(cgc_malloc(*size));
        expect_refused(first + 1);
        cgc_free(first);
        cgc_free(second);
        expect_refused(first);
        expect_refused(second);
    }
    EXPECT_ERROR((cgc_free(NULL), true), 0);
    churn(1 << 20);
    collect();
}

static void *volatile freed_elsewhere[THREADS];

static void *free_one(void *number) {
    cgc_free(freed_elsewhere[(size_t)number]);
    return NULL;
}

CASE(a_block_that_another_thread_freed_is_refused) {
    for (size_t i = 0; i < THREADS; i++) freed_elsewhere[i] = cgc_malloc(72);
    run_threads(free_one);
    for (size_t i = 0; i < THREADS; i++) expect_refused(freed_elsewhere[i]);
}

/* malloc does not clear a block that it reuses, so this one starts as a freed one does. */
CASE(a_reused_block_from_malloc_is_still_a_block) {
    free(escape(malloc(72)));
    void *reused = escape(malloc(72));
    EXPECT(cgc_base(reused) == reused);
}

CASE(an_impossible_size_fails_and_loses_nothing) {
    volatile size_t vast = SIZE_MAX / 2;
    for (size_t kind = 0; kind < KINDS; kind++)
        EXPECT_ERROR(escape(allocators[kind](vast)) == NULL, ENOMEM);
    EXPECT_ERROR(escape(cgc_calloc(vast, 4)) == NULL, ENOMEM);
    char *block = memset(cgc_malloc(30), 1, 30);
    EXPECT_ERROR(cgc_realloc(block, vast) == NULL, ENOMEM);
    EXPECT(cgc_base(block) == block && is_filled(block, 1, 30));
}

CASE(disabling_nests) {
    EXPECT_ERROR(cgc_enable() == -1, EINVAL);
    EXPECT(cgc_disable() == 0 && cgc_disable() == 0 && cgc_enable() == 0);
    churn(80 << 20);
    EXPECT_ERROR(cgc_collect() == -1, EAGAIN);
    EXPECT_ERROR(cgc_collect_minor() == -1, EAGAIN);
    EXPECT(stats_now().pauses == 0);
    EXPECT(cgc_enable() == 0);
    churn(80 << 20);
    EXPECT(stats_now().reclaimed_bytes > 0);
}

enum { MAPPED_BYTES = 64 * 1024 };

static char *map(void *at, int flags, int file) {
    char *pages = mmap(at, MAPPED_BYTES, PROT_READ | PROT_WRITE, flags, file, 0);
    EXPECT(pages != MAP_FAILED);
    return pages;
}

CASE(an_exclusion_is_exact_and_can_be_undone) {
    void **before = (void **)(map(NULL, MAP_PRIVATE | MAP_ANONYMOUS, -1) + 24);
    void **middle = before + MANY, **after = middle + MANY;
    EXPECT(cgc_exclude_roots((char *)middle - 3, MANY * sizeof(void *) + 6) == 0);
    plant(middle);
    expect_reclaimed();
    plant(before);
    expect_kept();
    plant(after);
    expect_kept();
    EXPECT(cgc_include_roots(middle, MANY * sizeof(void *)) == 0);
    plant(middle);
    expect_kept();
}

CASE(part_of_an_exclusion_can_be_undone) {
    void **places = (void **)map(NULL, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    EXPECT(cgc_exclude_roots(places, MAPPED_BYTES) == 0);
    EXPECT(cgc_include_roots(places + MANY, MANY * sizeof(void *)) == 0);
    plant(places);
    expect_reclaimed();
    plant(places + 2 * MANY);
    expect_reclaimed();
    plant(places + MANY);
    expect_kept();
}

CASE(an_exclusion_ends_with_its_mapping) {
    char *pages = map(NULL, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    EXPECT(cgc_exclude_roots(pages, MAPPED_BYTES) == 0);
    EXPECT(munmap(pages, MAPPED_BYTES) == 0);
    EXPECT_ERROR(cgc_exclude_roots(pages, MAPPED_BYTES) == -1, EINVAL);
    plant((void **)map(pages, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1));
    expect_kept();
}

CASE(an_exclusion_ends_with_munmap_through_syscall) {
    char *pages = map(NULL, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    EXPECT(cgc_exclude_roots(pages, MAPPED_BYTES) == 0);
    plant((void **)pages);
    expect_reclaimed();
    EXPECT(syscall(SYS_munmap, pages, MAPPED_BYTES) == 0);
    plant((void **)map(pages, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1));
    expect_kept();
}

CASE(shrinking_a_mapping_ends_only_the_rule_of_its_tail) {
    enum { HALF = MAPPED_BYTES / 2 };
    char *pages = map(NULL, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    EXPECT(cgc_exclude_roots(pages, MAPPED_BYTES) == 0);
    EXPECT(mremap(pages, MAPPED_BYTES, HALF, MREMAP_MAYMOVE) == pages);
    EXPECT(mremap(pages, HALF, MAPPED_BYTES, 0) == pages);
    plant((void **)pages);
    expect_reclaimed();
    plant((void **)(pages + HALF));
    expect_kept();
}

/* A shared file of this size is no root of itself. */
CASE(an_inclusion_survives_mremap_in_place) {
    const size_t bytes = 80 << 20;
    int file = open("large", O_RDWR | O_CREAT, 0600);
    EXPECT(file >= 0 && ftruncate(file, (off_t)bytes) == 0);
    void **places = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    EXPECT(places != MAP_FAILED);
    plant(places);
    expect_reclaimed();
    EXPECT(cgc_include_roots(places, MAPPED_BYTES) == 0);
    plant(places);
    EXPECT(mremap(places, bytes, bytes - MAPPED_BYTES, 0) == places);
    expect_kept();
}

CASE(a_shared_file_can_be_included) {
    int file = open("pointers", O_RDWR | O_CREAT, 0600);
    EXPECT(file >= 0 && ftruncate(file, MAPPED_BYTES / 2) == 0);
    void **places = (void **)map(NULL, MAP_SHARED, file);
    EXPECT(cgc_include_roots(places, MAPPED_BYTES) == 0);
    plant(places);
    expect_kept();
    EXPECT(cgc_exclude_roots(places, MAPPED_BYTES) == 0);
    expect_reclaimed();
}

CASE(an_atomic_block_can_be_included) {
    const size_t bytes = MANY * sizeof(void *);
    void **volatile places = cgc_malloc_atomic(bytes);
    EXPECT(cgc_include_roots(places, bytes) == 0);
    plant(places);
    expect_kept();
    EXPECT(cgc_exclude_roots(places, bytes) == 0);
    expect_reclaimed();
}

CASE(bad_ranges_are_refused) {
    EXPECT_ERROR(cgc_exclude_roots(NULL, 4096) == -1, EINVAL);
    EXPECT_ERROR(cgc_exclude_roots(victims, SIZE_MAX) == -1, EINVAL);
    EXPECT_ERROR(cgc_include_roots(victims, SIZE_MAX) == -1, EINVAL);
    EXPECT_ERROR(cgc_exclude_roots(cgc_malloc(64), 64) == -1, EINVAL);
    EXPECT(cgc_exclude_roots(victims, 0) == 0);
}

CASE(stats_suit_older_and_newer_programs) {
    collect();
    EXPECT(cgc_collect_minor() == 0);
    struct {
        cgc_stats known;
        char later[24];
    } room;
    memset(&room, 0xff, sizeof room);
    const size_t old_size = 2 * sizeof(uint64_t);
    EXPECT(cgc_get_stats(&room.known, old_size) == 0);
    EXPECT(room.known.minor_collections == 1 && room.known.major_collections == 1);
    EXPECT(is_filled((char *)&room + old_size, 0xff, sizeof room - old_size));
    EXPECT(cgc_get_stats(&room.known, sizeof room) == 0);
    EXPECT(room.known.reclaiming && room.known.stop_reason == NULL);
    EXPECT(is_filled(room.later, 0, sizeof room.later));
    EXPECT_ERROR(cgc_get_stats(NULL, sizeof(cgc_stats)) == -1, EINVAL);
    EXPECT(strcmp(cgc_version(), CGC_VERSION) == 0);
}

CASE(options_take_effect_at_once) {
    EXPECT(cgc_set_option("Max_Heap", "8MB") == 0);
    EXPECT_ERROR(escape(cgc_malloc(9 << 20)) == NULL, ENOMEM);
    churn(32 << 20);
    EXPECT(cgc_set_option("max_heap", "auto") == 0 && escape(cgc_malloc(9 << 20)) != NULL);
    EXPECT(cgc_set_option("mode", "off") == 0 && !stats_now().reclaiming);
    EXPECT_ERROR(cgc_collect() == -1, EAGAIN);
    EXPECT(cgc_set_option("mode", "collect") == 0 && cgc_collect() == 0);
}

CASE(the_tracker_can_be_changed) {
    static const char *const trackers[] = {"auto", "fork", "auto", "none", "auto"};
    void **volatile holder = cgc_malloc(MANY * sizeof(void *));
    EXPECT(cgc_set_option("stress", "256k") == 0);
    for (size_t i = 0; i < sizeof trackers / sizeof *trackers; i++) {
        EXPECT(cgc_set_option("tracker", trackers[i]) == 0);
        plant(holder);
        churn(2 << 20);
        expect_kept();
        EXPECT(i % 2 == 0 || strcmp(stats_now().tracker, trackers[i]) == 0);
    }
}

CASE(bad_options_change_nothing) {
    EXPECT_ERROR(cgc_set_option("mode", "audti") == -1, EINVAL);
    EXPECT_ERROR(cgc_set_option("colour", "red") == -1, EINVAL);
    EXPECT_ERROR(cgc_set_option(NULL, "1") == -1, EINVAL);
    EXPECT_ERROR(cgc_set_option("growth", NULL) == -1, EINVAL);
    EXPECT_ERROR(cgc_set_option("mode", "leaks") == -1, EPERM);
    EXPECT_ERROR(cgc_set_option("verify", "1") == -1, EPERM);
    EXPECT_ERROR(cgc_report_leaks() == -1, ENOTSUP);
    churn(1 << 20);
    collect();
    EXPECT(stats_now().reclaimed_bytes > 0);
}
