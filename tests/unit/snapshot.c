/* The fork tracker, stepped. */
#include "unit.h"

#include "collect/schedule.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

static void take_snapshot(void) {
    ck_assert(major_begin("test", STYLE_CONCURRENT));
    ck_assert_int_eq(major_phase(), MAJOR_SNAPSHOT);
}

UNSEEN_TEST(keeps_what_is_allocated_after_the_snapshot, "tracker=fork") {
    roots[0] = new_list(10);
    void *control = new_block(900);
    take_snapshot();
    void **list = new_list(100000); /* from the cache, from free slots and from new spans */
    void *large = new_block(MIB);
    finish_major();
    ck_assert_uint_eq(list_length(list), 100000);
    ck_assert(!is_reclaimed(large) && is_reclaimed(control));
    ck_assert_uint_eq(stats.concurrent_majors, 1);
}

UNSEEN_TEST(leaves_block_freed_since_out_of_the_verdict, "tracker=fork") {
    void *hidden = new_block(40), *control = new_block(900);
    take_snapshot();
    allocator_free(hidden);
    ck_assert_ptr_eq(roots[0] = new_block(40), hidden);
    finish_major();
    ck_assert(!is_reclaimed(hidden) && is_reclaimed(control));
}

UNSEEN_TEST(reads_roots_that_are_in_no_snapshot, "tracker=fork") {
    static const int advice[] = {MADV_DONTFORK, MADV_WIPEONFORK};
    void **pages[COUNT(advice)], *control = new_block(900);
    for (size_t i = 0; i < COUNT(advice); i++) {
        pages[i] =
            mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        ck_assert_int_eq(madvise(pages[i], PAGE_BYTES, advice[i]), 0);
        *pages[i] = new_list(3);
    }
    take_snapshot();
    finish_major();
    for (size_t i = 0; i < COUNT(advice); i++) ck_assert_uint_eq(list_length(*pages[i]), 3);
    ck_assert(is_reclaimed(control));
}

static void **new_arena(size_t bytes) {
    void **arena = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(arena, MAP_FAILED);
    madvise(arena, bytes, MADV_HUGEPAGE);
    return memset(arena, 1, bytes);
}

UNSEEN_TEST(large_arenas_are_scanned_by_the_child, "") {
    char *arena = (char *)new_arena(300 * MIB);
    void *lists[] = {new_list(3), new_list(3), new_list(3)}, *control = new_block(900);
    size_t places[] = {0, 7 * MIB - 3, 300 * MIB - sizeof(void *)};
    for (size_t i = 0; i < COUNT(lists); i++) memcpy(arena + places[i], &lists[i], sizeof(void *));
    take_snapshot();
    Block block;
    ck_assert(heap_find((uintptr_t)lists[1], &block) && !block_is_marked(block, !heap.sticky));
    finish_major();
    for (size_t i = 0; i < COUNT(lists); i++) ck_assert_uint_eq(list_length(lists[i]), 3);
    ck_assert(is_reclaimed(control));
}

static void lose_arena(int advice) {
    void **arena = new_arena(MIB), *control = new_block(900);
    ck_assert_int_eq(madvise(arena, MIB, advice), 0);
    arena[1000] = new_list(3);
    take_snapshot();
    schedule_finish_major();
    ck_assert_uint_eq(stats.abandoned_collections, 1);
    take_snapshot();
    finish_major();
    ck_assert_uint_eq(list_length(arena[1000]), 3);
    ck_assert(is_reclaimed(control));
}

UNSEEN_TEST(arena_kept_out_of_forks_costs_one_collection, "tracker=fork") {
    lose_arena(MADV_DONTFORK);
}
UNSEEN_TEST(arena_wiped_in_forks_costs_one_collection, "tracker=fork") {
    lose_arena(MADV_WIPEONFORK);
}

UNSEEN_TEST(wait_never_shows_the_child, "tracker=fork") {
    take_snapshot();
    ck_assert(wait(NULL) == -1 && errno == ECHILD);
    major_dismiss_helpers();
    ck_assert(waitpid(-1, NULL, __WALL) == -1 && errno == ECHILD);
}

UNSEEN_TEST(abandoned_snapshot_leaves_no_marks_behind, "tracker=fork") {
    take_snapshot();
    void **parent = new_block(MIB), *control = new_block(2 * MIB); /* born marked */
    major_abandon();
    parent[0] = new_list(3);
    roots[0] = parent;
    run_major();
    ck_assert_uint_eq(list_length(parent[0]), 3);
    ck_assert(is_reclaimed(control));
}

Suite *snapshot_suite(void) {
    Suite *suite = suite_create("snapshot");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, keeps_what_is_allocated_after_the_snapshot);
    tcase_add_test(tests, leaves_block_freed_since_out_of_the_verdict);
    tcase_add_test(tests, reads_roots_that_are_in_no_snapshot);
    tcase_add_test(tests, wait_never_shows_the_child);
    tcase_add_test(tests, abandoned_snapshot_leaves_no_marks_behind);
    tcase_add_test(tests, large_arenas_are_scanned_by_the_child);
    tcase_add_test(tests, arena_kept_out_of_forks_costs_one_collection);
    tcase_add_test(tests, arena_wiped_in_forks_costs_one_collection);
    return suite;
}
