/* Finalizers and weak references. The cases hold under any tracker. */
#include "collect.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

enum { PAYLOAD_BYTES = 56 };

typedef struct Thing {
    size_t number;
    char *payload; /* filled with the number */
    struct Thing *other;
} Thing;

static cgc_weak *weaks[MANY];
static Thing *volatile kept[MANY];
static atomic_uint runs[MANY];
static atomic_size_t finalized;

static char *new_payload(size_t number) {
    return memset(cgc_malloc(PAYLOAD_BYTES), (int)number, PAYLOAD_BYTES);
}

static Thing *new_thing(size_t number) {
    Thing *thing = cgc_malloc(sizeof *thing);
    *thing = (Thing){number, new_payload(number), NULL};
    return thing;
}

static bool is_intact(const Thing *thing) {
    return cgc_base(thing->payload) == thing->payload &&
           is_filled(thing->payload, (int)thing->number, PAYLOAD_BYTES);
}

static void count(void *block, void *data) {
    const Thing *thing = block;
    EXPECT(is_intact(thing) && (thing->other == NULL || is_intact(thing->other)));
    EXPECT(is_filled(data, (int)thing->number, PAYLOAD_BYTES));
    EXPECT(cgc_weak_get(weaks[thing->number]) == NULL);
    EXPECT(runs[thing->number]++ == 0);
    finalized++;
}

static NOINLINE void make_things(cgc_finalizer finalizer) {
    EACH(i) {
        kept[i] = new_thing(i);
        weaks[i] = cgc_weak_new(kept[i]);
        EXPECT(cgc_set_finalizer(kept[i], finalizer, new_payload(i)) == 0);
    }
}

static void start_with(cgc_finalizer finalizer) {
    cgc_run_finalizers();
    EXPECT(cgc_disable() == 0);
    make_things(finalizer);
    EXPECT(cgc_enable() == 0);
}

static void drop_things(void) { EACH(i) kept[i] = NULL; }

static void collect_minor(void) {
    scrub_stack();
    EXPECT(cgc_collect_minor() == 0);
}

static NOINLINE void expect_all_kept(void) {
    EXPECT(cgc_run_finalizers() == 0);
    EACH(i) EXPECT(cgc_weak_get(weaks[i]) == kept[i] && is_intact(kept[i]));
}

/* What is pending must outlast further collections. */
static void expect_finalized(void) {
    size_t pending = stats_now().pending_finalizers;
    EXPECT(pending >= NEARLY_ALL && finalized == 0);
    collect_minor();
    collect();
    churn(1 << 20);
    size_t ran = cgc_run_finalizers();
    EXPECT(ran > 0 && ran <= finalized && finalized >= pending);
    collect();
    cgc_run_finalizers();
}

CASE(a_major_finalizes_old_blocks_once) {
    start_with(count);
    collect_minor();
    collect();
    expect_all_kept();
    drop_things();
    collect();
    expect_finalized();
}

CASE(a_minor_finalizes_young_blocks_once) {
    collect();
    start_with(count);
    drop_things();
    collect_minor();
    EXPECT(stats_now().major_collections == 1);
    expect_finalized();
}

static NOINLINE void join_in_pairs(void) { EACH(i) kept[i]->other = kept[i ^ 1]; }

CASE(cycles_are_finalized) {
    start_with(count);
    join_in_pairs();
    drop_things();
    collect();
    expect_finalized();
}

CASE(a_finalized_block_is_reclaimed_by_the_next_major) {
    start_with(count);
    drop_things();
    collect();
    uint64_t before = stats_now().reclaimed_bytes;
    cgc_run_finalizers();
    collect();
    EXPECT(stats_now().reclaimed_bytes - before >= NEARLY_ALL * 2 * PAYLOAD_BYTES);
}

static void resurrect(void *block, void *data) {
    count(block, data);
    kept[((Thing *)block)->number] = block;
}

CASE(a_resurrected_block_lives_on_without_its_finalizer) {
    start_with(resurrect);
    drop_things();
    collect();
    expect_finalized();
    churn(1 << 20);
    EACH(i) EXPECT(kept[i] == NULL || (is_intact(kept[i]) && cgc_weak_get(weaks[i]) == NULL));
    drop_things();
    collect();
    cgc_run_finalizers();
}

static void note(void *block, void *data) {
    EXPECT(data == NULL || cgc_base(data) == block);
    finalized++;
}

static NOINLINE void replace_and_remove(void) {
    EACH(i) EXPECT(cgc_set_finalizer(kept[i], i % 2 ? note : NULL, &kept[i]->other) == 0);
}

CASE(a_finalizer_is_replaced_or_removed_and_its_data_may_be_in_its_block) {
    start_with(count);
    replace_and_remove();
    drop_things();
    collect();
    cgc_run_finalizers();
    EXPECT(finalized >= NEARLY_ALL / 2 && finalized <= MANY / 2);
    EACH(i) EXPECT(runs[i] == 0);
}

static NOINLINE void free_half(void) {
    EACH(i) {
        if (i % 4 == 0) cgc_free(kept[i]);
        if (i % 4 == 1) free(kept[i]);
        EXPECT((cgc_weak_get(weaks[i]) == NULL) == (i % 4 < 2));
    }
}

CASE(freeing_clears_weak_references_and_cancels_the_finalizer) {
    start_with(count);
    free_half();
    drop_things();
    churn(1 << 20);
    collect();
    cgc_run_finalizers();
    EXPECT(finalized >= NEARLY_ALL / 2);
    EACH(i) EXPECT(i % 4 >= 2 || runs[i] == 0);
}

static void free_other(void *block, void *data) {
    count(block, data);
    cgc_free(((Thing *)block)->other);
}

CASE(freeing_cancels_a_finalizer_that_is_pending) {
    start_with(free_other);
    join_in_pairs();
    drop_things();
    collect();
    cgc_run_finalizers();
    EXPECT(finalized >= NEARLY_ALL / 2 && finalized <= MANY / 2);
}

static NOINLINE void move_things(void) {
    EACH(i) kept[i] = i % 2 ? cgc_realloc(kept[i], 700) : realloc(kept[i], 700);
}

CASE(both_follow_a_block_that_realloc_moves) {
    start_with(count);
    collect();
    move_things();
    collect();
    expect_all_kept();
    drop_things();
    collect();
    expect_finalized();
}

CASE(a_weak_reference_that_is_not_held_is_refused) {
    void *block = cgc_malloc(8);
    cgc_weak *first = cgc_weak_new(block), *second = cgc_weak_new(block);
    cgc_weak_free(first);
    EXPECT_ERROR((cgc_weak_free(first), true), EINVAL);
    EXPECT_ERROR(cgc_weak_get(first) == NULL, EINVAL);
    EXPECT_ERROR(cgc_weak_get(block) == NULL, EINVAL);
    EXPECT_ERROR(cgc_weak_get(NULL) == NULL, EINVAL);
    EXPECT_ERROR(cgc_weak_new(NULL) == NULL, EINVAL);
    EXPECT_ERROR((cgc_weak_free(NULL), true), 0);
    EXPECT(cgc_weak_get(second) == block);
}

/* --- Probation --- */

static void free_payload(void *block, void *data) {
    (void)data;
    free(((Thing *)block)->payload);
    finalized++;
}

static NOINLINE void make_things_from_malloc(void) {
    EACH(i) {
        Thing *thing = calloc(1, sizeof *thing);
        thing->payload = malloc(PAYLOAD_BYTES);
        EXPECT(cgc_set_finalizer(thing, free_payload, NULL) == 0);
        kept[i] = thing;
    }
}

CASE(a_finalizer_may_free_what_came_from_malloc) {
    cgc_run_finalizers();
    make_things_from_malloc();
    drop_things();
    collect();
    collect();
    cgc_run_finalizers();
    EXPECT(finalized >= NEARLY_ALL && stats_now().reclaiming);
}

static NOINLINE uintptr_t hide_things(void) {
    Thing **holder = malloc(sizeof kept);
    EACH(i) holder[i] = kept[i];
    drop_things();
    return hide(holder);
}

CASE(what_a_condemned_block_reaches_is_not_finalized) {
    start_with(count);
    uintptr_t holder = hide_things();
    collect();
    collect();
    EXPECT(stats_now().condemned_bytes >= sizeof kept);
    EXPECT(cgc_run_finalizers() == 0);
    churn(1 << 20);
    EACH(i) EXPECT(is_intact(((Thing **)reveal(holder))[i]));
    EXPECT(cgc_set_option("probation", "never") == 0);
    memset(reveal(holder), 0, sizeof kept);
    collect();
    expect_finalized();
}

CASE(what_a_condemned_block_reaches_waits_even_if_all_is_from_malloc) {
    cgc_run_finalizers();
    make_things_from_malloc();
    uintptr_t holder = hide_things();
    collect();
    EXPECT(stats_now().condemned_bytes >= sizeof kept && cgc_run_finalizers() == 0);
    memset(reveal(holder), 0, sizeof kept);
    collect();
    EXPECT(cgc_run_finalizers() >= NEARLY_ALL && stats_now().reclaiming);
}

static NOINLINE void make_condemned_owners(void) {
    EACH(i) {
        Thing *thing = cgc_malloc(sizeof *thing), **owner = escape(malloc(sizeof *owner));
        thing->payload = malloc(PAYLOAD_BYTES);
        *owner = thing;
        weaks[i] = cgc_weak_new(thing);
    }
}

CASE(a_weak_reference_never_leads_to_a_condemned_block) {
    make_condemned_owners();
    collect();
    EXPECT(stats_now().condemned_bytes >= NEARLY_ALL * PAYLOAD_BYTES);
    EACH(i) {
        Thing *thing = cgc_weak_get(weaks[i]);
        if (thing != NULL) free(thing->payload);
    }
    EXPECT(stats_now().reclaiming);
}

/* --- Who runs them --- */

static pthread_t main_thread;
static atomic_bool inside_finalizer, may_return;

static void count_elsewhere(void *block, void *data) {
    EXPECT(!pthread_equal(pthread_self(), main_thread));
    count(block, data);
}

static void wait_until(const atomic_bool *flag) {
    while (!*flag) sched_yield();
}

CASE(a_thread_runs_them_if_the_program_never_asks) {
    main_thread = pthread_self();
    make_things(count_elsewhere);
    drop_things();
    collect();
    while (finalized < NEARLY_ALL) churn(1 << 20);
}

CASE(none_runs_unasked_once_the_program_has_asked) {
    start_with(count);
    drop_things();
    collect();
    churn(8 << 20);
    EXPECT(cgc_set_finalizer(cgc_malloc(8), note, NULL) == 0);
    expect_finalized();
}

static void count_slowly(void *block, void *data) {
    if (stats_now().pending_finalizers == 0 && !atomic_exchange(&inside_finalizer, true)) {
        wait_until(&may_return);
        usleep(50000);
    }
    count(block, data);
}

CASE(running_them_waits_for_one_that_another_thread_has_begun) {
    make_things(count_slowly);
    drop_things();
    collect();
    size_t due = stats_now().pending_finalizers;
    EXPECT(cgc_set_finalizer(cgc_malloc(8), NULL, NULL) == 0);
    wait_until(&inside_finalizer);
    may_return = true;
    cgc_run_finalizers();
    EXPECT(due >= NEARLY_ALL && finalized == due);
}

static void count_and_collect(void *block, void *data) {
    if (((Thing *)block)->number % 200 == 0) {
        collect();
        churn(1 << 18);
        cgc_run_finalizers();
    }
    count(block, data);
}

CASE(a_finalizer_may_allocate_collect_and_run_the_others) {
    start_with(count_and_collect);
    drop_things();
    collect();
    expect_finalized();
}

/* --- Beside a mark --- */

static atomic_size_t registered, revivals, clearings;

static void check_and_spoil(void *block, void *data) {
    (void)data;
    Thing *thing = block;
    EXPECT(thing->number != SIZE_MAX && (thing->payload == NULL || is_intact(thing)));
    thing->number = SIZE_MAX;
    finalized++;
}

/* Takes the payload out of a thing that only a weak reference had, and holds on to the payload
 * alone: neither the roots nor the heap that the mark began with lead to it. */
static void *revive_and_rob(void *number) {
    enum { SLOTS = 251, ROUNDS = 12000 };
    cgc_weak *slots[SLOTS] = {0};
    Thing loot[SLOTS] = {{0}};
    unsigned seed = (unsigned)(size_t)number;
    for (size_t round = 0; round < ROUNDS; round++) {
        size_t slot = (size_t)rand_r(&seed) % SLOTS;
        EXPECT(loot[slot].payload == NULL || is_intact(&loot[slot]));
        if (slots[slot] != NULL) {
            Thing *thing = cgc_weak_get(slots[slot]);
            *(thing != NULL ? &revivals : &clearings) += 1;
            if (thing != NULL) {
                EXPECT(thing->number != SIZE_MAX && is_intact(thing));
                loot[slot] = *thing;
                thing->payload = NULL;
            }
            cgc_weak_free(slots[slot]);
        }
        Thing *thing = new_thing(round);
        slots[slot] = cgc_weak_new(thing);
        if (round % 2 == 0) {
            EXPECT(cgc_set_finalizer(thing, check_and_spoil, NULL) == 0);
            registered++;
        }
        churn(300);
        if (round % 512 == 0) cgc_run_finalizers();
    }
    return NULL;
}

CASE(threads_revive_blocks_while_marks_are_under_way) {
    EXPECT(cgc_set_option("stress", "300k") == 0);
    run_threads(revive_and_rob);
    collect();
    cgc_run_finalizers();
    cgc_stats stats = stats_now();
    EXPECT(stats.concurrent_majors > 0 || strcmp(stats.tracker, "none") == 0);
    EXPECT(stats.minor_collections > 0 || strcmp(stats.tracker, "uffd") != 0);
    EXPECT(revivals > 0 && clearings > 0);
    EXPECT(finalized <= registered && finalized >= registered - MANY);
}

static atomic_bool forking_is_over;

static void finalize_in_child(void) {
    cgc_run_finalizers();
    finalized = 0;
    start_with(count);
    drop_things();
    collect();
    cgc_run_finalizers();
    EXPECT(finalized >= NEARLY_ALL);
}

static void *fork_or_register(void *number) {
    if (number == NULL) {
        for (int i = 0; i < 15; i++) run_in_child(finalize_in_child);
        forking_is_over = true;
    }
    for (size_t round = 0; !forking_is_over; round++) {
        void *block = cgc_malloc(8);
        cgc_weak *weak = cgc_weak_new(block);
        EXPECT(cgc_set_finalizer(block, round % 64 == 0 ? note : NULL, NULL) == 0);
        cgc_weak_free(weak);
        if (round % 64 != 0) cgc_free(block);
    }
    return NULL;
}

CASE(both_work_in_the_child_of_a_busy_process) { run_threads(fork_or_register); }

/* Enough is live that a mark spans many interruptions. The garbage is too old for a minor. */
static void expect_majors_despite(void (*interrupt)(void)) {
    enum { NODES = 1 << 18, RECENT = 1 << 14, MOST_BLOCKS = 1 << 20 };
    static void *volatile list, *volatile recent[RECENT];
    for (size_t i = 0; i < NODES; i++) {
        void **node = cgc_malloc(40);
        *node = list;
        list = node;
    }
    uint64_t wanted = stats_now().major_collections + 2;
    for (size_t i = 0; stats_now().major_collections < wanted; interrupt()) {
        EXPECT(i < MOST_BLOCKS);
        do recent[i % RECENT] = cgc_malloc(1000);
        while (++i % 16 != 0);
    }
    EXPECT(recent[0] != NULL && stats_now().reclaimed_bytes > 0);
}

static void disable_briefly(void) { EXPECT(cgc_disable() == 0 && cgc_enable() == 0); }
static void set_same_user(void) { EXPECT(seteuid(geteuid()) == 0); }

CASE(frequent_disabling_does_not_starve_majors) { expect_majors_despite(disable_briefly); }
CASE(frequent_seteuid_does_not_starve_majors) { expect_majors_despite(set_same_user); }
