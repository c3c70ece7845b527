#include "unit.h"

#include "cards/uffd.h"
#include "collect/schedule.h"
#include "collect/startup.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const StartupHooks startup_hooks;
void *volatile roots[8];

/* Only so that a hang ends. */
enum { TIMEOUT_SECONDS = 300, EXIT_SKIPPED = 77 };

TCase *add_case(Suite *suite) {
    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, TIMEOUT_SECONDS);
    suite_add_tcase(suite, tests);
    return tests;
}

void start_heap(const char *text) {
    char all[256];
    (void)snprintf(all, sizeof all, "probation=never:threads=0:%s", text);
    ck_assert_int_eq(setenv("CGC_OPTIONS", all, 1), 0);
    ck_assert(allocator_init());
    ck_assert_ptr_null(stats.stop_reason);
    collector_start();
}

static void call(void *body) { ((void (*)(void))body)(); }

void run_unseen(const char *text, void (*body)(void)) {
    start_heap(text);
    ck_assert(collector_run(call, (void *)body));
}

void **new_block(size_t size) {
    void **block = allocator_allocate((Request){.size = size, .zeroed = true});
    if (block == NULL) ck_abort_msg("no memory");
    return block;
}

void **new_list(size_t length) {
    void **head = NULL;
    while (length-- > 0) {
        void **node = new_block(sizeof *node);
        *node = head;
        head = node;
    }
    return head;
}

size_t list_length(void **list) {
    size_t length = 0;
    for (; list != NULL && !is_reclaimed(list); list = *list) length++;
    return length;
}

bool is_reclaimed(const void *block) {
    Block found;
    return !heap_find((uintptr_t)block, &found) || block_is_free(found);
}

bool is_condemned(const void *block) {
    Block found;
    return heap_find((uintptr_t)block, &found) && !block_is_free(found) &&
           block_is_condemned(found);
}

void run_major(void) { ck_assert(schedule_full_major("test")); }
void run_minor(void) { ck_assert(schedule_full_minor("test")); }

void finish_major(void) {
    uint64_t before = stats.major_collections;
    schedule_finish_major();
    ck_assert_uint_eq(stats.major_collections, before + 1);
}

uint64_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state >> 24;
}

static const struct {
    const char *name;
    Suite *(*make)(void);
    bool needs_uffd;
} suites[] = {
    {"base", base_suite, false},
    {"heap", heap_suite, false},
    {"scan", scan_suite, false},
    {"mark", mark_suite, false},
    {"cycle", cycle_suite, true},
    {"snapshot", snapshot_suite, false},
    {"probation", probation_suite, false},
    {"property", property_suite, false},
    {"neighbours", neighbours_suite, false},
    {"upkeep", upkeep_suite, false},
    {"site", site_suite, false},
};

/* usage: unit [SUITE]     With no argument, lists the suites. */
int main(int argc, char **argv) {
    for (size_t i = 0; i < COUNT(suites); i++) {
        if (argc == 1) puts(suites[i].name);
        if (argc == 1 || strcmp(argv[1], suites[i].name) != 0) continue;
        if (suites[i].needs_uffd && uffd_probe() != NULL) return EXIT_SKIPPED;
        SRunner *runner = srunner_create(suites[i].make());
        srunner_set_fork_status(runner, CK_FORK);
        srunner_run_all(runner, CK_ENV);
        int failed = srunner_ntests_failed(runner);
        srunner_free(runner);
        return failed != 0;
    }
    return argc != 1;
}
