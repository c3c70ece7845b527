/* Several threads allocate, link, cut, free and reallocate at random while collections run by
 * themselves. A model, which holds no address in the clear, says what must have survived.
 * CGC_TEST_SEED picks another seed. */
#include "unit.h"

#include "base/critical.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 4, STEPS = 40000, LINKS = 4, ROOT_NODES = 256, MAX_WALK = 8 };
enum { MAX_NODES = ROOT_NODES + THREADS * STEPS + 1 };

typedef struct Node {
    uint64_t id;
    char *links[LINKS]; /* each somewhere inside a node */
    unsigned char fill[];
} Node;

typedef struct Model {
    uintptr_t inverted; /* 0 once it is freed */
    uint32_t size, references, links[LINKS];
    bool reachable;
} Model;

static Model model[MAX_NODES];
static Node *volatile root_nodes[ROOT_NODES];
static atomic_uint next_id = 1;
static pthread_mutex_t graph_lock = PTHREAD_MUTEX_INITIALIZER;

static Node *node_of(uint32_t id) {
    Node *node = (Node *)~model[id].inverted;
    MATERIALIZE(node);
    return node;
}

static size_t random_size(uint64_t *random) {
    size_t most = next_random(random) % 256 == 0 ? 70000 : next_random(random) % 8 == 0 ? 2000 : 90;
    return sizeof(Node) + next_random(random) % most;
}

static void set_up(Node *node, uint32_t id, size_t size) {
    node->id = id;
    memset(node->fill, (int)(id % 64), size - sizeof *node);
    model[id].size = (uint32_t)size;
    model[id].inverted = ~(uintptr_t)node;
}

static Node *new_node(uint64_t *random) {
    size_t size = random_size(random);
    Node *node = allocator_malloc(size);
    memset(node->links, 0, sizeof node->links);
    set_up(node, next_id++, size);
    return node;
}

static void check_node(uint32_t id) {
    const Node *node = node_of(id);
    bool intact = !is_reclaimed(node) && node->id == id;
    for (size_t i = 0; intact && i < model[id].size - sizeof *node; i += 7)
        intact = node->fill[i] == id % 64;
    for (size_t i = 0; intact && i < LINKS; i++) {
        uint32_t target = model[id].links[i];
        intact = target == 0
                     ? node->links[i] == NULL
                     : (size_t)(node->links[i] - (char *)node_of(target)) <= model[target].size;
    }
    if (!intact) ck_abort_msg("node %u is damaged", id);
}

static uint32_t walk(uint64_t *random) {
    uint32_t id = 1 + (uint32_t)(next_random(random) % ROOT_NODES);
    for (uint64_t steps = next_random(random) % MAX_WALK; steps > 0; steps--) {
        uint32_t next = model[id].links[next_random(random) % LINKS];
        if (next != 0) id = next;
    }
    check_node(id);
    return id;
}

static void set_link(uint32_t from, size_t link, Node *to, uint64_t *random) {
    model[model[from].links[link]].references--;
    model[from].links[link] = to != NULL ? (uint32_t)to->id : 0;
    model[model[from].links[link]].references++;
    node_of(from)->links[link] =
        to != NULL ? (char *)to + next_random(random) % (model[to->id].size + 1) : NULL;
}

static void take_step(uint64_t *random) {
    Node *fresh = new_node(random), *doomed = NULL;
    pthread_mutex_lock(&graph_lock);
    uint32_t id = walk(random);
    size_t link = next_random(random) % LINKS, choice = next_random(random) % 8;
    uint32_t old = model[id].links[link];
    bool sole_owner = old > ROOT_NODES && model[old].references == 1;
    if (choice == 0 && sole_owner) {
        doomed = node_of(old);
        set_link(id, link, NULL, random);
        model[old].inverted = 0;
    } else if (choice == 1 && sole_owner) {
        size_t size = random_size(random);
        Node *moved = allocator_reallocate(node_of(old), size);
        set_up(moved, old, size);
        set_link(id, link, moved, random);
    } else if (choice == 2) set_link(id, link, node_of(walk(random)), random);
    else {
        if (choice > 4 && old != 0) set_link((uint32_t)fresh->id, link, node_of(old), random);
        set_link(id, link, fresh, random);
    }
    pthread_mutex_unlock(&graph_lock);
    if (doomed != NULL) allocator_free(doomed);
}

static void *take_steps(void *seed) {
    uint64_t random = (uintptr_t)seed;
    for (int step = 0; step < STEPS; step++) take_step(&random);
    return NULL;
}

static size_t check_reachable(void) {
    static uint32_t queue[MAX_NODES];
    size_t count = 0;
    for (uint32_t id = 1; id <= ROOT_NODES; id++) model[queue[count++] = id].reachable = true;
    for (size_t i = 0; i < count; i++) {
        check_node(queue[i]);
        for (size_t link = 0; link < LINKS; link++) {
            uint32_t target = model[queue[i]].links[link];
            if (target != 0 && !model[target].reachable)
                model[queue[count++] = target].reachable = true;
        }
    }
    return count;
}

static const char *const settings[] = {
    "stress=1m:threads=auto",
    "stress=1m:threads=0",
    "stress=2m:threads=3:verify=1",
    "stress=2m:threads=0:verify=1",
    "stress=2m:tracker=fork:verify=1",
    "stress=1m:tracker=none:threads=2",
    "stress=4m:nursery=256k:pause=0.05:threads=1",
    "stress=1m:free=ignore:threads=auto",
};

/* The stacks are wiped afterwards, so that no stale word outlives its thread. */
static void run_threads(uint64_t seed) {
    static _Alignas(4096) char stacks[THREADS][256 * KIB];
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stacks[i], sizeof stacks[i]);
        ck_assert_int_eq(
            pthread_create(&threads[i], &attributes, take_steps, (void *)(seed + i + 1)), 0);
    }
    for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    memset(stacks, 0, sizeof stacks);
}

START_TEST(reachable_blocks_survive_and_the_rest_is_reclaimed) {
    const char *given = getenv("CGC_TEST_SEED");
    uint64_t random = (given != NULL ? strtoull(given, NULL, 10) : 1) * 1000 + (uint64_t)_i * 10;
    start_heap(settings[_i]);
    for (size_t i = 0; i < ROOT_NODES; i++) root_nodes[i] = new_node(&random);
    run_threads(random);
    ck_assert_uint_gt(stats.major_collections + stats.minor_collections, 10);
    ck_assert(collector_collect("test"));

    size_t reachable = check_reachable(), garbage = 0, kept = 0;
    for (uint32_t id = 1; id < next_id; id++) {
        if (model[id].reachable || model[id].inverted == 0) continue;
        Block block;
        garbage++;
        kept += heap_find((uintptr_t)node_of(id), &block) && !block_is_free(block) &&
                block_is_marked(block, heap.sticky) && node_of(id)->id == id;
    }
    ck_assert_uint_gt(reachable, 10 * ROOT_NODES);
    ck_assert_uint_gt(garbage, 10000);
    ck_assert_uint_lt(kept, garbage / 100);
    ck_assert_uint_gt(stats.reclaimed_bytes, garbage * sizeof(Node));
    ck_assert_uint_eq(stats.abandoned_collections, 0);
    ck_assert_ptr_null(stats.stop_reason);
}
END_TEST

Suite *property_suite(void) {
    Suite *suite = suite_create("property");
    tcase_add_loop_test(add_case(suite), reachable_blocks_survive_and_the_rest_is_reclaimed, 0,
                        COUNT(settings));
    return suite;
}
