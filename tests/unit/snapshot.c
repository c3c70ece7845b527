/* The fork tracker, stepped. */
#include "unit.h"

#include "collect/schedule.h"

#include <errno.h>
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
    return suite;
}
