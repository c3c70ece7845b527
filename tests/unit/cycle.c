/* Each way to lose a block, with the collector stepped phase by phase. */
#include "unit.h"

#include "base/sys.h"
#include "cards/cards.h"
#include "collect/collection.h"
#include "collect/minor.h"
#include "collect/schedule.h"
#include "heap/cache.h"

#include <pthread.h>
#include <unistd.h>

#define STEPPED_TEST(name) UNSEEN_TEST(name, "tracker=uffd")

enum { SMALL = 40, OTHER = 200, HOLDER_BYTES = HUGE_PAGE_BYTES, LONG_LIST = 200000 };

/* A block with pages to itself, so that only what the test writes dirties them. */
static void **volatile holder;

/* Unreachable from the start: every test ends by seeing that it went. */
static uintptr_t hidden_control;

static void drop_control(void) { hidden_control = ~(uintptr_t)new_block(900); }

static void expect_only_control_reclaimed(const void *victim) {
    ck_assert_msg(!is_reclaimed(victim), "a live block was reclaimed");
    ck_assert_msg(is_reclaimed((void *)~hidden_control), "garbage was kept");
}

static void advance_to(MajorPhase wanted) {
    while (major_phase() != wanted) {
        ck_assert_int_ne(major_phase(), MAJOR_IDLE);
        major_advance(HELP_OR_WAIT, NO_DEADLINE);
    }
}

static void make_old_holder(void) {
    holder = allocator_allocate((Request){.size = HOLDER_BYTES, .alignment = HOLDER_BYTES});
    memset(holder, 0, HOLDER_BYTES);
    run_major();
}

static void begin_major(void) {
    drop_control();
    ck_assert(major_begin("test", STYLE_CONCURRENT));
    ck_assert_int_eq(major_phase(), MAJOR_PROTECT);
}

/* The marker finishes while the program has taken `victim` out of the holder. */
static void *hide_until_ready(void *victim) {
    holder[0] = victim;
    begin_major();
    holder[0] = NULL;
    advance_to(MAJOR_READY);
    return victim;
}

static bool kernel_has_card(const void *word) {
    uintptr_t page = align_down((uintptr_t)word, PAGE_BYTES);
    ck_assert(!card_test(CARDS_MINOR, card_index(page)));
    cards_harvest();
    return card_test(CARDS_MINOR, card_index(page));
}

STEPPED_TEST(keeps_block_moved_behind_the_marker) {
    make_old_holder();
    void *victim = holder[1000] = hide_until_ready(new_block(SMALL));
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(keeps_block_whose_pointer_lies_across_two_cards) {
    make_old_holder();
    void *victim = new_block(SMALL);
    char *across = (char *)holder + 2 * PAGE_BYTES - 3;
    memcpy(across, &victim, 3); /* so that only the second card is written later */
    hide_until_ready(victim);
    memcpy(across + 3, (char *)&victim + 3, sizeof victim - 3);
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(keeps_block_whose_pointer_the_kernel_wrote) {
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    make_old_holder();
    void *victim = hide_until_ready(new_block(SMALL));
    ck_assert_int_eq(write(ends[1], &victim, sizeof victim), sizeof victim);
    ck_assert_int_eq(read(ends[0], &holder[1000], sizeof victim), sizeof victim);
    finish_major();
    expect_only_control_reclaimed(victim);
}

/* --- Another thread --- */

typedef enum Place { IN_REGISTER, ON_STACK, IN_SLOW_PATH } Place;
static Place place;
static atomic_int holding, released;
static uintptr_t handed; /* inverted */

static void *hold(void *unused) {
    signals_set_mask(0);
    uintptr_t word = handed;
    volatile uintptr_t on_stack = place == ON_STACK ? ~handed : 0;
    if (place == IN_SLOW_PATH) {
        critical_enter();
        holding = 1;
        while (critical.deferred_request == 0 && !released) SYS(sched_yield);
        on_stack = ~word;
        critical_leave();
    }
    if (place == IN_REGISTER) __asm__ volatile("not %0" : "+r"(word));
    __asm__ volatile("movl $1, %1\n1: pause; cmpl $0, %2; je 1b"
                     : "+r"(word), "=m"(holding)
                     : "m"(released)
                     : "cc");
    (void)on_stack;
    return unused;
}

static void move_to_thread(void) {
    make_old_holder();
    void *victim = hide_until_ready(new_block(SMALL));
    pthread_t thread;
    handed = ~(uintptr_t)victim;
    /* A new thread starts with a copy of the vector registers. */
    __asm__ volatile(
        ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\npxor %%xmm\\n, %%xmm\\n\n.endr" ::
            : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",
              "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15");
    ck_assert_int_eq(pthread_create(&thread, NULL, hold, NULL), 0);
    while (!holding) SYS(sched_yield);
    finish_major();
    released = 1;
    pthread_join(thread, NULL);
    expect_only_control_reclaimed((void *)~handed);
}

STEPPED_TEST(keeps_block_moved_to_a_register) {
    place = IN_REGISTER;
    move_to_thread();
}

STEPPED_TEST(keeps_block_moved_to_a_stack) {
    place = ON_STACK;
    move_to_thread();
}

STEPPED_TEST(stops_a_thread_on_its_way_out_of_the_slow_path) {
    place = IN_SLOW_PATH;
    move_to_thread();
}

/* --- Cards that another collection takes --- */

STEPPED_TEST(major_sees_card_that_a_minor_consumed) {
    make_old_holder();
    void *victim = holder[1000] = hide_until_ready(new_block(SMALL));
    run_minor();
    ck_assert_msg(!kernel_has_card(&holder[1000]), "the minor left the card with the kernel");
    drop_control();
    finish_major();
    expect_only_control_reclaimed(victim);
    ck_assert_uint_eq(stats.minors_during_major, 1);
}

/* Leaves the holder protected, and its cards clean for the next minor. */
static void settle_cards(void) {
    run_minor();
    run_minor();
    ck_assert(!kernel_has_card(&holder[1000]));
}

STEPPED_TEST(minor_sees_card_that_precleaning_consumed) {
    make_old_holder();
    settle_cards();
    begin_major();
    advance_to(MAJOR_TRACE);
    void *victim = holder[1000] = new_block(SMALL);
    advance_to(MAJOR_READY);
    ck_assert(!card_test(CARDS_UNION, card_index((uintptr_t)&holder[1000])));
    run_minor();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(final_pause_gives_up_resumes_and_swallows_no_card) {
    make_old_holder();
    settle_cards();
    void **list = hide_until_ready(new_list(LONG_LIST));
    roots[0] = list;
    void *victim = holder[1000] = new_block(SMALL);
    options.pause_ns = 1;
    major_advance(HELP_NOT, NO_DEADLINE);
    ck_assert_uint_eq(stats.overrun_pauses, 1);
    advance_to(MAJOR_READY);
    run_minor();
    expect_only_control_reclaimed(victim);
    finish_major();
    ck_assert_uint_eq(list_length(list), LONG_LIST);
}

STEPPED_TEST(last_try_finishes_in_its_pause) {
    make_old_holder();
    begin_major();
    options.pause_ns = 1;
    for (int tries = 0; major_phase() != MAJOR_IDLE; tries++) {
        ck_assert_int_lt(tries, 100);
        advance_to(MAJOR_READY);
        roots[0] = new_list(LONG_LIST / 10);
        major_advance(HELP_NOT, NO_DEADLINE);
    }
    ck_assert_uint_gt(stats.overrun_pauses, 1);
    finish_major();
    ck_assert_uint_eq(list_length(roots[0]), LONG_LIST / 10);
    expect_only_control_reclaimed(roots[0]);
}

STEPPED_TEST(major_rescans_young_block_that_it_has_scanned) {
    make_old_holder();
    void **young = roots[0] = new_block(OTHER);
    void *victim = young[0] = hide_until_ready(new_block(SMALL));
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(minor_keeps_young_block_held_by_an_old_one) {
    make_old_holder();
    settle_cards();
    void *victim = holder[1000] = new_block(SMALL);
    drop_control();
    run_minor();
    expect_only_control_reclaimed(victim);
    holder[1000] = NULL;
    run_minor();
    ck_assert_msg(!is_reclaimed(victim), "it is old now, and left to a major");
    run_major();
    ck_assert(is_reclaimed(victim));
}

STEPPED_TEST(overrun_minor_sweeps_nothing_and_is_finished_later) {
    make_old_holder();
    settle_cards();
    void **list = holder[1000] = new_list(LONG_LIST);
    drop_control();
    ck_assert_int_eq(minor_collect("test", 1), MINOR_OVERRAN);
    ck_assert(!collection_is_sweeping());
    cards_protect_units(0, heap_unit_count());
    cards_clear_all(CARDS_MINOR); /* nothing was written since, so the cards say nothing */
    run_minor();
    ck_assert_uint_eq(list_length(list), LONG_LIST);
    expect_only_control_reclaimed(list);
}

/* --- The allocator during a mark --- */

STEPPED_TEST(keeps_block_whose_pointer_realloc_copied) {
    make_old_holder();
    void **scanned = holder[2000] = new_block(OTHER), **source = new_block(SMALL);
    void *victim = source[1] = new_block(SMALL);
    hide_until_ready(source);
    allocator_free(scanned);
    ck_assert_ptr_eq(allocator_reallocate(source, OTHER), scanned);
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(keeps_block_held_by_one_freed_and_reused) {
    make_old_holder();
    void **scanned = holder[2000] = new_block(OTHER);
    void *victim = hide_until_ready(new_block(SMALL));
    allocator_free(scanned);
    void **reused = new_block(OTHER);
    ck_assert_ptr_eq(reused, scanned);
    reused[3] = victim;
    finish_major();
    expect_only_control_reclaimed(victim);
}

/* The program compares the new address with the one that it has, and stores nothing. */
STEPPED_TEST(marks_slot_that_is_not_yet_allocated) {
    make_old_holder();
    roots[0] = new_block(OTHER);
    void *victim = holder[1000] = new_block(OTHER);
    allocator_free(victim);
    schedule_trim();
    ck_assert(is_reclaimed(victim));
    begin_major();
    advance_to(MAJOR_READY);
    ck_assert_ptr_eq(new_block(OTHER), victim);
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(scans_slot_that_was_marked_free_and_filled_before_protection) {
    make_old_holder();
    roots[0] = new_block(OTHER);
    void **slot = roots[1] = new_block(OTHER);
    allocator_free(slot);
    schedule_trim();
    begin_major();
    ck_assert_ptr_eq(new_block(OTHER), slot);
    void *victim = slot[3] = new_block(SMALL);
    finish_major();
    expect_only_control_reclaimed(victim);
}

STEPPED_TEST(scans_part_that_grew_in_place_before_protection) {
    make_old_holder();
    void **vector = roots[0] = new_block(3 * MIB);
    begin_major();
    ck_assert_ptr_eq(allocator_reallocate(vector, 8 * MIB), vector);
    void *victim = vector[7 * MIB / sizeof *vector] = new_block(SMALL);
    finish_major();
    expect_only_control_reclaimed(victim);
}

UNSEEN_TEST(minors_do_not_starve_a_major, "nursery=64k") {
    roots[0] = new_list(8 * MIB / GRANULE);
    begin_major();
    for (int turns = 0; stats.major_collections == 0; turns++) {
        ck_assert_int_lt(turns, 1000);
        roots[1] = new_block(MIB); /* it survives a minor, and only a major can reclaim it */
        schedule_turn();
    }
    expect_only_control_reclaimed(roots[0]);
}

STEPPED_TEST(lazy_sweep_takes_no_block_allocated_since_the_pause) {
    enum { BLOCKS = 3000 };
    make_old_holder();
    for (size_t i = 0; i < BLOCKS; i++) holder[i] = new_block(SMALL);
    for (size_t i = 0; i < BLOCKS; i += 2) allocator_free(holder[i]); /* to the cache, and spans */
    for (size_t i = 0; i < BLOCKS; i += 2) holder[i] = NULL;
    begin_major();
    advance_to(MAJOR_READY);
    major_advance(HELP_NOT, NO_DEADLINE);
    ck_assert(collection_is_sweeping());
    for (size_t i = 0; i < BLOCKS; i += 2) holder[i] = new_block(SMALL);
    finish_major();
    for (size_t i = 0; i < BLOCKS; i++) expect_only_control_reclaimed(holder[i]);
}

STEPPED_TEST(cached_blocks_stay_young) {
    make_old_holder();
    void *cached = new_block(SMALL);
    allocator_free(cached);
    run_major();
    ck_assert_ptr_eq(new_block(SMALL), cached);
    run_minor();
    ck_assert(is_reclaimed(cached));
}

STEPPED_TEST(block_resized_in_place_stays_old) {
    make_old_holder();
    void *victim = holder[1000] = new_block(3 * MIB);
    settle_cards();
    ck_assert_ptr_eq(allocator_reallocate(victim, 4 * MIB), victim);
    begin_major();
    advance_to(MAJOR_READY);
    ck_assert_ptr_eq(allocator_reallocate(victim, 5 * MIB), victim);
    finish_major();
    expect_only_control_reclaimed(victim);
    ck_assert_ptr_eq(allocator_reallocate(victim, MIB), victim);
    run_minor();
    ck_assert(!is_reclaimed(victim));
}

STEPPED_TEST(marker_survives_block_freed_and_given_back_while_queued) {
    make_old_holder();
    roots[0] = memset(new_block(8 * MIB), 1, 8 * MIB);
    begin_major();
    allocator_free(roots[0]);
    ck_assert(schedule_trim());
    finish_major();
    expect_only_control_reclaimed(holder);
}

/* The marker then scans a slot that is not marked, and must still mark it when it is reached. */
STEPPED_TEST(keeps_block_whose_slot_was_queued_before_its_span_was_reused) {
    void *head = new_block(SMALL); /* the first slot of a group is marked another way */
    void *queued = roots[0] = new_block(SMALL);
    begin_major();
    allocator_free(head);
    allocator_free(queued);
    cache_flush(thread_cache);
    new_block(SMALL);
    void **victim = new_block(SMALL), **neighbour = roots[0] = new_block(SMALL);
    ck_assert_ptr_eq(victim, queued);
    *victim = neighbour;
    *neighbour = victim;
    finish_major();
    expect_only_control_reclaimed(victim);
}

Suite *cycle_suite(void) {
    Suite *suite = suite_create("cycle");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, keeps_block_moved_behind_the_marker);
    tcase_add_test(tests, keeps_block_whose_pointer_lies_across_two_cards);
    tcase_add_test(tests, keeps_block_whose_pointer_the_kernel_wrote);
    tcase_add_test(tests, keeps_block_moved_to_a_register);
    tcase_add_test(tests, keeps_block_moved_to_a_stack);
    tcase_add_test(tests, stops_a_thread_on_its_way_out_of_the_slow_path);
    tcase_add_test(tests, major_sees_card_that_a_minor_consumed);
    tcase_add_test(tests, minor_sees_card_that_precleaning_consumed);
    tcase_add_test(tests, final_pause_gives_up_resumes_and_swallows_no_card);
    tcase_add_test(tests, last_try_finishes_in_its_pause);
    tcase_add_test(tests, major_rescans_young_block_that_it_has_scanned);
    tcase_add_test(tests, minor_keeps_young_block_held_by_an_old_one);
    tcase_add_test(tests, overrun_minor_sweeps_nothing_and_is_finished_later);
    tcase_add_test(tests, keeps_block_whose_pointer_realloc_copied);
    tcase_add_test(tests, keeps_block_held_by_one_freed_and_reused);
    tcase_add_test(tests, marks_slot_that_is_not_yet_allocated);
    tcase_add_test(tests, lazy_sweep_takes_no_block_allocated_since_the_pause);
    tcase_add_test(tests, cached_blocks_stay_young);
    tcase_add_test(tests, block_resized_in_place_stays_old);
    tcase_add_test(tests, marker_survives_block_freed_and_given_back_while_queued);
    tcase_add_test(tests, scans_slot_that_was_marked_free_and_filled_before_protection);
    tcase_add_test(tests, scans_part_that_grew_in_place_before_protection);
    tcase_add_test(tests, keeps_block_whose_slot_was_queued_before_its_span_was_reused);
    tcase_add_test(tests, minors_do_not_starve_a_major);
    return suite;
}
