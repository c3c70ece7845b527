/* What marker threads do to the heap's pages between marks, with the test in their place. */
#include "unit.h"

#include "base/os.h"
#include "base/pagemap.h"
#include "collect/schedule.h"
#include "collect/upkeep.h"
#include "heap/pool.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define UPKEEP_TEST(name) UNSEEN_TEST(name, "threads=1:tracker=none")

enum { BLOCK_BYTES = 60000 };
static const size_t GROWN_BYTES = 160 * MIB;

static void grow_by(size_t bytes) {
    for (size_t goal = heap.used + bytes; heap.used < goal;) allocator_malloc(BLOCK_BYTES);
}

static void collect_once(void) {
    run_major();
    major_dismiss_helpers();
}

/* Tells the plan that the heap took `length` to grow, and gives its answer. */
static bool grow_in(uint64_t length, size_t goal) {
    upkeep_plan(SECOND, goal);
    grow_by(GROWN_BYTES);
    return upkeep_plan(SECOND + length, goal);
}

static size_t resident_ahead(void) {
    size_t bytes = 0;
    while (upkeep_step(true)) {
    }
    uintptr_t end = heap.base + heap.bytes;
    for (uintptr_t at = align_up(unit_address(pool_outlook().first), HUGE_PAGE_BYTES); at < end;
         at += PAGE_BYTES) {
        unsigned char resident = 0;
        if (mincore((void *)at, 1, &resident) != 0) ck_abort_msg("mincore failed");
        bytes += (resident & 1) * PAGE_BYTES;
    }
    return bytes;
}

/* The heap is mapped well past where the tests grow it to, and none of it is resident. */
static void start(void) {
    allocator_free(allocator_malloc(2 * GROWN_BYTES));
    collect_once();
    schedule_trim();
}

UPKEEP_TEST(warms_pages_ahead_of_a_fast_heap_and_gives_them_back) {
    start();
    ck_assert(grow_in(MILLISECOND, SIZE_MAX));
    ck_assert_uint_ge(resident_ahead(), 8 * MIB);
    ck_assert_uint_le(resident_ahead(), GROWN_BYTES / 8);
    schedule_trim();
    ck_assert_uint_eq(resident_ahead(), 0);
}

UPKEEP_TEST(warms_nothing_for_a_slow_heap) {
    start();
    ck_assert(!grow_in(60 * SECOND, SIZE_MAX));
    ck_assert_uint_eq(resident_ahead(), 0);
}

UPKEEP_TEST(warms_nothing_that_the_heap_may_not_grow_into) {
    start();
    ck_assert(grow_in(MILLISECOND, GROWN_BYTES + 10 * MIB));
    ck_assert_uint_le(resident_ahead(), 10 * MIB);
}

UPKEEP_TEST(warms_nothing_after_a_block_that_may_stay_untouched) {
    start();
    ck_assert(grow_in(MILLISECOND, SIZE_MAX));
    allocator_malloc(32 * MIB);
    ck_assert(!upkeep_plan(SECOND + 2 * MILLISECOND, SIZE_MAX));
    ck_assert_uint_eq(resident_ahead(), 0);
}

UPKEEP_TEST(wants_no_thread_before_this_process_has_collected) {
    ck_assert(!grow_in(MILLISECOND, SIZE_MAX));
    start();
    upkeep_after_fork();
    ck_assert(!grow_in(MILLISECOND, SIZE_MAX));
}

UPKEEP_TEST(joins_no_page_that_has_a_hole_or_that_a_child_shares) {
    char *page = allocator_allocate((Request){HUGE_PAGE_BYTES, .alignment = HUGE_PAGE_BYTES});
    ck_assert_int_ge(pagemap_open(), 0);
    memset(page, 1, HUGE_PAGE_BYTES);
    ck_assert(pagemap_owns_huge_page((uintptr_t)page));
    ck_assert(os_discard(page + MIB, PAGE_BYTES));
    ck_assert(!pagemap_owns_huge_page((uintptr_t)page));
    page[MIB] = 1;

    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) _exit(close(ends[1]) + (int)read(ends[0], &(char){0}, 1));
    bool owned = pagemap_owns_huge_page((uintptr_t)page);
    close(ends[1]);
    ck_assert_int_eq(waitpid(child, NULL, 0), child);
    ck_assert(!owned);
}

static atomic_size_t page_to_warm;

static void *warm_again_and_again(void *unused) {
    for (size_t page; (page = page_to_warm) != 0;) pool_warm(page);
    return unused;
}

/* A warmer that wrote to a page that has been taken would change a byte, or fault. */
START_TEST(writes_to_no_page_that_has_been_taken) {
    start_heap("mode=off");
    Request request = {HUGE_PAGE_BYTES - 1, .alignment = HUGE_PAGE_BYTES};
    char *page = allocator_allocate(request);
    /* Small pages make the warmer slow enough to be caught at work. */
    madvise(page, HUGE_PAGE_BYTES, MADV_NOHUGEPAGE);
    page_to_warm = unit_index((uintptr_t)page);
    pthread_t warmer;
    ck_assert_int_eq(pthread_create(&warmer, NULL, warm_again_and_again, NULL), 0);
    for (int round = 0; round < 100; round++) {
        allocator_free(page);
        schedule_trim();
        for (unsigned char resident = 0; !(resident & 1);) mincore(page, 1, &resident);
        ck_assert_ptr_eq(allocator_allocate(request), page);
        ck_assert_int_eq(mprotect(page, HUGE_PAGE_BYTES, PROT_READ), 0);
        usleep(200);
        ck_assert_int_eq(mprotect(page, HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE), 0);
    }
    page_to_warm = 0;
    pthread_join(warmer, NULL);
}
END_TEST

static pthread_t taker;
static atomic_int warmer_is_stuck, child_status = -1;

/* The warmer faults into this, and stays until the taker's child has ended. */
static void hold_up_warmer(int number) {
    (void)number;
    warmer_is_stuck = true;
    while (pool_is_cold(page_to_warm)) sched_yield();
    usleep(20000); /* for the taker to fall asleep */
    pthread_kill(taker, SIGUSR1);
    while (child_status == -1) sched_yield();
    mprotect((void *)unit_address(page_to_warm), HUGE_PAGE_BYTES, PROT_READ | PROT_WRITE);
    page_to_warm = 0;
}

static void fork_in_handler(int number) {
    (void)number;
    int status = 1;
    long child = syscall(SYS_fork);
    if (child == 0) return;
    waitpid((pid_t)child, &status, 0);
    child_status = status;
}

START_TEST(child_forked_in_a_handler_waits_for_no_warmer) {
    start_heap("mode=off");
    Request request = {HUGE_PAGE_BYTES - 1, .alignment = HUGE_PAGE_BYTES};
    char *page = allocator_allocate(request);
    allocator_free(page);
    schedule_trim();
    ck_assert_int_eq(mprotect(page, HUGE_PAGE_BYTES, PROT_NONE), 0);
    struct sigaction on_fault = {.sa_handler = hold_up_warmer};
    struct sigaction on_signal = {.sa_handler = fork_in_handler, .sa_flags = SA_RESTART};
    ck_assert_int_eq(sigaction(SIGSEGV, &on_fault, NULL), 0);
    ck_assert_int_eq(sigaction(SIGUSR1, &on_signal, NULL), 0);
    page_to_warm = unit_index((uintptr_t)page);
    taker = pthread_self();
    pid_t parent = getpid();
    pthread_t warmer;
    ck_assert_int_eq(pthread_create(&warmer, NULL, warm_again_and_again, NULL), 0);
    while (!warmer_is_stuck) sched_yield();

    void *taken = allocator_allocate(request);
    if (getpid() != parent) _exit(taken != page);
    pthread_join(warmer, NULL);
    ck_assert_int_eq(child_status, 0);
}
END_TEST

Suite *upkeep_suite(void) {
    Suite *suite = suite_create("upkeep");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, joins_no_page_that_has_a_hole_or_that_a_child_shares);
    tcase_add_test(tests, writes_to_no_page_that_has_been_taken);
    tcase_add_test(tests, child_forked_in_a_handler_waits_for_no_warmer);
    tcase_add_test(tests, warms_pages_ahead_of_a_fast_heap_and_gives_them_back);
    tcase_add_test(tests, warms_nothing_for_a_slow_heap);
    tcase_add_test(tests, warms_nothing_that_the_heap_may_not_grow_into);
    tcase_add_test(tests, warms_nothing_after_a_block_that_may_stay_untouched);
    tcase_add_test(tests, wants_no_thread_before_this_process_has_collected);
    return suite;
}
