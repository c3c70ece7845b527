/* Garbage that is only condemned, and the evidence that ends reclaiming. */
#include "unit.h"

#include "collect/schedule.h"

#include <string.h>

static void *new_managed(void) {
    return allocator_allocate((Request){.size = 40, .kind = KIND_MANAGED, .zeroed = true});
}

UNSEEN_TEST(ends_once_enough_is_condemned_and_a_later_major_agrees, "probation=auto") {
    void *small = new_block(40);
    run_major();
    run_major();
    ck_assert(is_condemned(small));
    new_block(70 * MIB);
    run_major();
    ck_assert(is_condemned(small));
    ck_assert_uint_eq(stats.live_bytes, 0);
    roots[0] = new_block(20 * MIB);
    run_major();
    ck_assert(is_reclaimed(small) && !is_reclaimed(roots[0]));
    ck_assert_uint_eq(stats.condemned_bytes, 0);
}

UNSEEN_TEST(block_that_is_reached_again_is_traced_and_acquitted, "probation=auto") {
    void **list = new_list(3);
    run_major();
    ck_assert(is_condemned(list) && is_condemned(*list));
    roots[0] = list;
    run_major();
    ck_assert(!is_condemned(list) && !is_condemned(*list));
    allocator_free(*list);
    ck_assert_ptr_null(stats.stop_reason);
}

UNSEEN_TEST(freeing_a_condemned_block_stops_reclaiming, "probation=auto") {
    void *hidden = new_block(40), *other = new_block(40);
    run_major();
    allocator_free(hidden);
    ck_assert(stats.hidden_pointer_evidence && stats.stop_reason != NULL);
    ck_assert(!schedule_full_major("test"));
    ck_assert(!is_reclaimed(other));
    ck_assert_ptr_eq(new_block(40), hidden);
}

UNSEEN_TEST(reallocating_a_reclaimed_block_is_evidence_too, "") {
    char *hidden = strcpy((char *)new_block(MIB), "still here");
    run_major();
    ck_assert(is_reclaimed(hidden));
    ck_assert_str_eq(allocator_reallocate(hidden, 40), "still here");
    ck_assert(stats.hidden_pointer_evidence);
}

UNSEEN_TEST(always_makes_every_block_wait_for_a_second_major, "probation=always") {
    void **first = new_block(40);
    run_major();
    ck_assert(is_condemned(first));
    void **second = new_block(40), *control = new_block(900);
    run_major();
    ck_assert(is_reclaimed(first) && is_condemned(second));
    run_major();
    ck_assert(is_reclaimed(second) && is_reclaimed(control));
}

UNSEEN_TEST(nothing_that_a_condemned_block_reaches_goes_before_it, "probation=auto") {
    void **condemned = new_block(40), *control = new_managed();
    void *held = condemned[0] = new_managed();
    run_minor();
    ck_assert(is_condemned(condemned) && !is_reclaimed(held) && is_reclaimed(control));
    run_major();
    ck_assert(is_condemned(condemned) && !is_reclaimed(held));
}

UNSEEN_TEST(audit_reclaims_no_block_of_any_kind, "mode=audit") {
    void *plain = new_block(70 * MIB), *managed = new_managed();
    for (int i = 0; i < 3; i++) {
        roots[i] = new_block(20 * MIB);
        run_major();
    }
    ck_assert(is_condemned(plain) && is_condemned(managed));
    ck_assert_uint_gt(stats.condemned_bytes, 70 * MIB);
}

Suite *probation_suite(void) {
    Suite *suite = suite_create("probation");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, ends_once_enough_is_condemned_and_a_later_major_agrees);
    tcase_add_test(tests, block_that_is_reached_again_is_traced_and_acquitted);
    tcase_add_test(tests, freeing_a_condemned_block_stops_reclaiming);
    tcase_add_test(tests, reallocating_a_reclaimed_block_is_evidence_too);
    tcase_add_test(tests, always_makes_every_block_wait_for_a_second_major);
    tcase_add_test(tests, nothing_that_a_condemned_block_reaches_goes_before_it);
    tcase_add_test(tests, audit_reclaims_no_block_of_any_kind);
    return suite;
}
