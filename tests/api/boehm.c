/* A program for Boehm's collector. Every case passes on that collector too. */
#include "case.h"

#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_typed.h>

#include <stdatomic.h>
#include <sys/mman.h>

typedef struct Pair {
    struct Pair *next;
    size_t number;
} Pair;

/* A block is gone once its link is zero. */
static GC_hidden_pointer links[MANY];
static void *volatile kept[MANY];
static size_t finalized, notified;

__attribute__((constructor)) static void start(void) { GC_INIT(); }

static void collect(void) {
    scrub_stack();
    GC_gcollect();
}

static NOINLINE void plant(void *volatile *places) {
    EACH(i) {
        places[i] = GC_NEW(Pair);
        links[i] = GC_HIDE_POINTER(places[i]);
        EXPECT(GC_general_register_disappearing_link((void **)&links[i], places[i]) == GC_SUCCESS);
    }
}

static size_t count_gone(void) {
    size_t gone = 0;
    EACH(i) gone += links[i] == 0;
    return gone;
}

static size_t gone_after_collecting(void) {
    collect();
    return count_gone();
}

static void drop_kept(void) { EACH(i) kept[i] = NULL; }

CASE(allocates_in_every_way) {
    char *block = GC_MALLOC(100);
    EXPECT(is_filled(block, 0, 100) && GC_size(block) >= 100);
    EXPECT(GC_base(block + 99) == block && GC_is_heap_ptr(block));
    EXPECT(GC_base(links) == NULL && !GC_is_heap_ptr(links));
    block = GC_REALLOC(memset(block, 9, 100), 50000);
    EXPECT(is_filled(block, 9, 100) && is_filled(block + 100, 0, 49900));
    GC_FREE(block);
    GC_FREE(NULL);
    EXPECT(strcmp(GC_STRDUP("text"), "text") == 0 && strcmp(GC_STRNDUP("text", 2), "te") == 0);
    EXPECT(GC_strdup(NULL) == NULL);
    EXPECT((uintptr_t)escape(GC_memalign(1024, 10)) % 1024 == 0);
    void *aligned;
    EXPECT(GC_posix_memalign(&aligned, 256, 10) == 0 && (uintptr_t)aligned % 256 == 0);
    EXPECT(GC_posix_memalign(&aligned, 24, 10) == EINVAL);
    block = GC_debug_realloc(GC_debug_strdup("text", GC_EXTRAS), 900, GC_EXTRAS);
    EXPECT(strcmp(block, "text") == 0 && is_filled(GC_debug_malloc(30, GC_EXTRAS), 0, 30));
    GC_debug_free(block);
    Pair *many = GC_malloc_many(sizeof(Pair));
    EXPECT(many != NULL && many->next != NULL && many->next->number == 0);
}

CASE(kinds_of_block_keep_what_they_should) {
    static GC_word all_pointers[MANY / 64 + 1];
    memset(all_pointers, 0xff, sizeof all_pointers);
    void *volatile holder =
        GC_MALLOC_EXPLICITLY_TYPED(sizeof kept, GC_make_descriptor(all_pointers, MANY));
    plant(holder);
    EXPECT(gone_after_collecting() == 0);
    EACH(i) EXPECT(GC_unregister_disappearing_link((void **)&links[i]) == 1);
    uintptr_t root = hide(GC_MALLOC_UNCOLLECTABLE(sizeof kept));
    plant(reveal(root));
    EXPECT(gone_after_collecting() == 0);
    holder = memcpy(GC_MALLOC_ATOMIC(sizeof kept), reveal(root), sizeof kept);
    GC_FREE(reveal(root));
    EXPECT(gone_after_collecting() >= NEARLY_ALL);
}

CASE(roots_are_added_and_excluded) {
    void **places =
        mmap(NULL, sizeof kept, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    GC_add_roots(places, places + MANY);
    plant(places);
    EXPECT(gone_after_collecting() == 0);
    GC_exclude_static_roots((void *)kept, (void *)(kept + MANY));
    EACH(i) kept[i] = places[i];
    memset(places, 0, sizeof kept);
    GC_remove_roots(places, places + MANY);
    EXPECT(gone_after_collecting() >= NEARLY_ALL);
}

static void count(void *block, void *data) {
    (void)data;
    Pair *pair = block;
    EXPECT(pair->next == NULL || pair->next == pair || pair->next->number != SIZE_MAX);
    pair->number = SIZE_MAX;
    finalized++;
}

static void tally(void *block, void *data) {
    (void)block, (void)data;
    finalized++;
}

typedef void Register(void *, GC_finalization_proc, void *, GC_finalization_proc *, void **);

/* Pairs of blocks, the first of which points to the second. */
static NOINLINE void make_pairs(Register *for_first, Register *for_second, GC_finalization_proc how,
                                bool second_points_to_itself) {
    EACH(i) {
        Pair *first = GC_NEW(Pair), *second = GC_NEW(Pair);
        first->next = second;
        second->next = second_points_to_itself ? second : NULL;
        for_second(second, how, NULL, NULL, NULL);
        for_first(first, how, NULL, NULL, NULL);
    }
}

static void expect_two_rounds(void) {
    GC_enable();
    collect();
    EXPECT(finalized >= NEARLY_ALL && finalized <= MANY);
    collect();
    EXPECT(finalized >= 2 * NEARLY_ALL);
}

CASE(a_block_is_finalized_before_what_it_reaches) {
    GC_disable();
    make_pairs(GC_register_finalizer, GC_register_finalizer, count, false);
    expect_two_rounds();
}

CASE(pointers_to_itself_can_be_ignored) {
    GC_disable();
    make_pairs(GC_register_finalizer, GC_register_finalizer_ignore_self, count, true);
    expect_two_rounds();
}

CASE(a_finalizer_can_wait_for_unordered_ones) {
    GC_set_java_finalization(1);
    GC_disable();
    make_pairs(GC_register_finalizer_no_order, GC_register_finalizer_unreachable, count, false);
    expect_two_rounds();
}

CASE(unordered_finalizers_run_together) {
    make_pairs(GC_register_finalizer_no_order, GC_register_finalizer_no_order, tally, true);
    collect();
    EXPECT(finalized >= 2 * NEARLY_ALL);
}

CASE(registering_gives_the_last_finalizer) {
    GC_finalization_proc old = count;
    void *data = links, *block = GC_NEW(Pair);
    GC_register_finalizer(block, tally, &finalized, &old, &data);
    EXPECT(old == NULL && data == NULL);
    GC_register_finalizer(block, NULL, NULL, &old, &data);
    EXPECT(old == tally && data == &finalized);
}

CASE(finalizers_run_as_the_program_allocates) {
    make_pairs(GC_register_finalizer, GC_register_finalizer, count, false);
    scrub_stack();
    for (size_t i = 0; i < 1000000 && finalized < NEARLY_ALL; i++) escape(GC_MALLOC(1000));
    EXPECT(finalized >= NEARLY_ALL);
}

static void notify(void) { notified++; }

CASE(finalizers_can_wait_to_be_asked_for) {
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notify);
    make_pairs(GC_register_finalizer, GC_register_finalizer, count, false);
    collect();
    EXPECT(finalized == 0 && notified > 0 && GC_should_invoke_finalizers());
    EXPECT(GC_invoke_finalizers() >= NEARLY_ALL && finalized >= NEARLY_ALL);
    EXPECT(!GC_should_invoke_finalizers());
}

static NOINLINE void plant_long_links(GC_hidden_pointer *long_links) {
    plant(kept);
    EACH(i) {
        long_links[i] = links[i];
        EXPECT(GC_register_long_link((void **)&long_links[i], kept[i]) == GC_SUCCESS);
        GC_register_finalizer(kept[i], tally, NULL, NULL, NULL);
    }
}

CASE(a_long_link_outlasts_the_finalizer) {
    static GC_hidden_pointer long_links[MANY];
    plant_long_links(long_links);
    drop_kept();
    EXPECT(gone_after_collecting() >= NEARLY_ALL && finalized >= NEARLY_ALL);
    EACH(i) EXPECT(long_links[i] != 0);
    collect();
    memcpy(links, long_links, sizeof links);
    EXPECT(count_gone() >= NEARLY_ALL);
}

CASE(links_are_moved_and_unregistered) {
    static GC_hidden_pointer moved[MANY];
    plant(kept);
    EXPECT(GC_general_register_disappearing_link((void **)&links[0], kept[0]) == GC_DUPLICATE);
    EXPECT(GC_move_disappearing_link((void **)&links[0], (void **)&links[1]) == GC_DUPLICATE);
    EACH(i) {
        moved[i] = links[i];
        EXPECT(GC_move_disappearing_link((void **)&links[i], (void **)&moved[i]) == GC_SUCCESS);
    }
    EXPECT(GC_move_disappearing_link((void **)&links[0], (void **)&moved[0]) == GC_NOT_FOUND);
    EXPECT(GC_unregister_disappearing_link((void **)&links[0]) == 0);
    drop_kept();
    EXPECT(gone_after_collecting() == 0);
    memcpy(links, moved, sizeof links);
    EXPECT(count_gone() >= NEARLY_ALL);
}

static NOINLINE void link_from_garbage(void) {
    EACH(i) {
        void **holder = GC_MALLOC_ATOMIC(24);
        *holder = kept[i];
        EXPECT(GC_general_register_disappearing_link(holder, kept[i]) == GC_SUCCESS);
    }
}

CASE(a_link_ends_with_the_block_that_holds_it) {
    enum { REUSERS = 8 * MANY };
    plant(kept);
    link_from_garbage();
    collect();
    char **volatile reusers = GC_MALLOC(REUSERS * sizeof(char *));
    for (size_t i = 0; i < REUSERS; i++) reusers[i] = memset(GC_MALLOC_ATOMIC(24), 7, 24);
    drop_kept();
    EXPECT(gone_after_collecting() >= NEARLY_ALL);
    for (size_t i = 0; i < REUSERS; i++) EXPECT(is_filled(reusers[i], 7, 24));
}

static void *reveal_link(void *link) {
    GC_hidden_pointer hidden = *(volatile GC_hidden_pointer *)link;
    return hidden != 0 ? GC_REVEAL_POINTER(hidden) : NULL;
}

static atomic_size_t revivals;

/* Holds on to what only a link led to. */
static void *revive(void *number) {
    enum { SLOTS = MANY / THREADS };
    GC_hidden_pointer *mine = links + (size_t)number * SLOTS;
    Pair *held[SLOTS] = {0};
    for (size_t round = 0; round < 40000; round++) {
        size_t slot = round % SLOTS;
        EXPECT(held[slot] == NULL || held[slot]->number == round - 2 * SLOTS);
        Pair *revived = GC_call_with_alloc_lock(reveal_link, &mine[slot]);
        held[slot] = revived != NULL ? revived->next : NULL;
        if (revived != NULL) revived->next = NULL, revivals++;
        GC_unregister_disappearing_link((void **)&mine[slot]);
        Pair *pair = GC_NEW(Pair);
        pair->next = GC_NEW(Pair);
        pair->next->number = round;
        mine[slot] = GC_HIDE_POINTER(pair);
        GC_general_register_disappearing_link((void **)&mine[slot], pair);
        escape(GC_MALLOC(400));
    }
    return NULL;
}

CASE(threads_read_links_during_collections) {
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        EXPECT(GC_pthread_create(&threads[i], NULL, revive, (void *)i) == 0);
    for (size_t i = 0; i < THREADS; i++) EXPECT(GC_pthread_join(threads[i], NULL) == 0);
    EXPECT(revivals > 0 && GC_get_gc_no() > 1);
}

static void *register_and_allocate(void *unused) {
    struct GC_stack_base base;
    EXPECT(GC_get_stack_base(&base) == GC_SUCCESS && (void *)&base < base.mem_base);
    EXPECT(GC_register_my_thread(&base) == GC_SUCCESS && GC_thread_is_registered());
    char *block = memset(GC_MALLOC(64), 3, 64);
    collect();
    EACH(i) escape(GC_MALLOC(64));
    EXPECT(is_filled(block, 3, 64));
    EXPECT(GC_unregister_my_thread() == GC_SUCCESS);
    return unused;
}

CASE(threads_register_themselves) {
    GC_allow_register_threads();
    run_threads(register_and_allocate);
}

CASE(counts_collections_and_bytes) {
    GC_word collections = GC_get_gc_no();
    size_t total = GC_get_total_bytes();
    EACH(i) escape(GC_MALLOC(5000));
    EXPECT(GC_get_total_bytes() - total >= NEARLY_ALL * 5000);
    collect();
    EXPECT(GC_get_gc_no() > collections && GC_get_bytes_since_gc() < 100000);
    EXPECT(GC_get_free_bytes() > 0 && GC_get_free_bytes() <= GC_get_heap_size());
    struct GC_prof_stats_s profile;
    EXPECT(GC_get_prof_stats(&profile, sizeof profile) == sizeof profile);
    collections = GC_get_gc_no();
    EXPECT(profile.gc_no == collections);
    GC_disable();
    collect();
    EXPECT(GC_is_disabled() && GC_get_gc_no() == collections);
    GC_enable();
    EXPECT(!GC_is_disabled());
}

static void *give_spare(size_t size) { return size == 64 << 20 ? links : NULL; }

static void note_warning(char *message, GC_word argument) {
    (void)message, (void)argument;
    notified++;
}

CASE(the_program_is_told_when_the_heap_is_full) {
    GC_set_warn_proc(note_warning);
    GC_set_max_heap_size(16 << 20);
    EXPECT(escape(GC_MALLOC(64 << 20)) == NULL && notified > 0);
    GC_set_oom_fn(give_spare);
    EXPECT(escape(GC_MALLOC(64 << 20)) == links);
    EACH(i) EXPECT(escape(GC_MALLOC(100000)) != NULL);
}
