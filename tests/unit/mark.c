/* The marker: what it takes for a pointer, and shapes that would overflow its stack. */
#include "unit.h"

#include "mark/marker.h"

#include <pthread.h>
#include <signal.h>

enum { HUGE_COUNT = 50000000 };

UNSEEN_TEST(marks_a_list_of_fifty_million_nodes, "threads=auto") {
    roots[0] = new_list(HUGE_COUNT);
    void *control = new_block(900);
    run_major();
    ck_assert_uint_eq(list_length(roots[0]), HUGE_COUNT);
    ck_assert(is_reclaimed(control));
}

static void **new_fan(size_t count, size_t length) {
    void **array = new_block(count * sizeof *array);
    for (size_t i = 0; i < count; i++) array[i] = new_list(length);
    return array;
}

static size_t count_fan(void **array, size_t count) {
    size_t total = 0;
    for (size_t i = 0; i < count; i++) total += list_length(array[i]);
    return total;
}

UNSEEN_TEST(marks_an_array_of_fifty_million_pointers, "threads=auto") {
    roots[0] = new_fan(HUGE_COUNT, 1);
    void *control = new_block(900);
    run_major();
    ck_assert_uint_eq(count_fan(roots[0], HUGE_COUNT), HUGE_COUNT);
    ck_assert(is_reclaimed(control));
}

/* Roots are pushed without a pause to scan, so this many outgrow the stack. */
static void *many_roots[100000];

static void overflow(void (*collect)(void)) {
    packet_limit = 1;
    for (size_t i = 0; i < COUNT(many_roots); i++) {
        void **block = many_roots[i] = new_block(200);
        *block = new_list(2);
    }
    void *control = new_block(900);
    collect();
    ck_assert_uint_eq(count_fan(many_roots, COUNT(many_roots)), 3 * COUNT(many_roots));
    ck_assert(is_reclaimed(control));
}

static void run_concurrent_major(void) {
    ck_assert(major_begin("test", STYLE_CONCURRENT));
    finish_major();
}

UNSEEN_TEST(major_in_a_pause_survives_overflow, "threads=2") {
    overflow(run_major);
    ck_assert_uint_gt(stats.cards_scanned, 0); /* which only overflow leads to here */
}
UNSEEN_TEST(concurrent_major_survives_overflow, "threads=2") { overflow(run_concurrent_major); }
UNSEEN_TEST(snapshot_survives_overflow, "tracker=fork") { overflow(run_concurrent_major); }
UNSEEN_TEST(minor_survives_overflow, "") { overflow(run_minor); }

UNSEEN_TEST(one_past_the_end_keeps_a_block_of_any_size, "") {
    for (size_t size = 1; size <= 4 * MIB; size += size & (size - 1) ? size / 3 : (size + 1) / 2) {
        void *control = new_block(size);
        new_block(size); /* so that the control has no live neighbour */
        char *block = (char *)new_block(size);
        roots[0] = block + size;
        run_major();
        ck_assert_msg(!is_reclaimed(block), "lost a block of %zu bytes", size);
        ck_assert_msg(is_reclaimed(control), "kept a block of %zu bytes", size);
    }
}

UNSEEN_TEST(finds_pointer_at_every_offset_of_a_block, "") {
    static const size_t sizes[] = {15, 47, 127, 143, 5000, 600000};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t step = sizes[i] < 200 ? 9 : 13;
        for (size_t first = 0; first < step; first++) {
            char *holder = roots[0] = new_block(sizes[i]);
            void *target, *control = new_block(900);
            for (size_t at = first; at + sizeof target <= sizes[i]; at += step) {
                target = new_block(8);
                memcpy(holder + at, &target, sizeof target);
            }
            run_major();
            for (size_t at = first; at + sizeof target <= sizes[i]; at += step) {
                memcpy(&target, holder + at, sizeof target);
                if (is_reclaimed(target)) ck_abort_msg("missed offset %zu of %zu", at, sizes[i]);
            }
            ck_assert(is_reclaimed(control));
        }
    }
}

UNSEEN_TEST(does_not_follow_the_links_of_freed_blocks, "") {
    void **freed = new_block(40);
    void *control = freed[0] = new_block(900);
    allocator_free(freed);
    roots[0] = freed;
    run_major();
    ck_assert(is_reclaimed(control));
}

UNSEEN_TEST(hands_out_reclaimed_blocks_zeroed, "") {
    static const size_t sizes[] = {40, 5000, 100000};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        for (int count = 0; count < 100; count++) memset(new_block(sizes[i]), 0xff, sizes[i]);
        run_major();
        ck_assert_uint_gt(stats.reclaimed_bytes, 99 * sizes[i]);
        for (int count = 0; count < 200; count++)
            ck_assert_ptr_null(memchr(allocator_malloc(sizes[i]), 0xff, sizes[i]));
    }
}

static void miss_a_block(void) {
    void **holder = roots[0] = new_block(40);
    Block block;
    ck_assert(heap_find((uintptr_t)holder, &block));
    holder[0] = new_block(900);
    block_group(block)->marks[!heap.sticky] |= bit_at(block.index); /* as if it had been scanned */
    run_major();
}

START_TEST(verify_aborts_on_a_missed_block) { run_unseen("verify=1:tracker=none", miss_a_block); }
END_TEST

static void *work_until_drained(void *marker) {
    marker_work(marker, NO_DEADLINE);
    return NULL;
}

UNSEEN_TEST(marker_that_waits_into_the_next_major_takes_its_marks, "") {
    static Trace trace = {.table = CARDS_UNION, .round = CARDS_MAJOR_ROUND};
    Marker *busy = marker_new(), *waiting = marker_new();
    void **holder = new_block(900);
    *holder = new_block(200);
    pthread_t thread;
    ck_assert(marker_join(busy, &trace, false) && marker_join(waiting, &trace, false));
    ck_assert_int_eq(pthread_create(&thread, NULL, work_until_drained, waiting), 0);
    while (trace.hungry == 0) sched_yield();

    trace.set = 1;
    trace_share(&trace, &(Range){(uintptr_t)holder, (uintptr_t)(holder + 2)}, 1);
    marker_leave(busy);
    pthread_join(thread, NULL);
    Block held;
    ck_assert(heap_find((uintptr_t)*holder, &held));
    ck_assert(block_is_marked(held, 1) && !block_is_marked(held, 0));
}

Suite *mark_suite(void) {
    Suite *suite = suite_create("mark");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, marks_a_list_of_fifty_million_nodes);
    tcase_add_test(tests, marks_an_array_of_fifty_million_pointers);
    tcase_add_test(tests, major_in_a_pause_survives_overflow);
    tcase_add_test(tests, concurrent_major_survives_overflow);
    tcase_add_test(tests, snapshot_survives_overflow);
    tcase_add_test(tests, minor_survives_overflow);
    tcase_add_test(tests, one_past_the_end_keeps_a_block_of_any_size);
    tcase_add_test(tests, finds_pointer_at_every_offset_of_a_block);
    tcase_add_test(tests, does_not_follow_the_links_of_freed_blocks);
    tcase_add_test(tests, hands_out_reclaimed_blocks_zeroed);
    tcase_add_test(tests, marker_that_waits_into_the_next_major_takes_its_marks);
    tcase_add_test_raise_signal(tests, verify_aborts_on_a_missed_block, SIGABRT);
    return suite;
}
