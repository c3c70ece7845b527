/* The marker's speed on one thread, beside the speed at which the machine reads memory.
 * usage: marker [MIB] */
#include "base/options.h"
#include "base/stats.h"
#include "collect/allocator.h"
#include "collect/collector.h"
#include "collect/startup.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

const StartupHooks startup_hooks;

enum { NODE_BYTES = 32, TREE_DEPTH = 10, RECORD_BYTES = 256, REPEATS = 3 };

static void *volatile root;

static void **new_block(size_t bytes) {
    void **block = allocator_allocate((Request){.size = bytes - 1, .zeroed = true});
    if (block == NULL) abort();
    return block;
}

static void *new_tree(int depth) { // NOLINT(misc-no-recursion)
    void *left = depth > 0 ? new_tree(depth - 1) : NULL;
    void *right = depth > 0 ? new_tree(depth - 1) : NULL;
    void **node = new_block(NODE_BYTES);
    node[0] = left;
    node[1] = right;
    return node;
}

static void *build_trees(size_t bytes) {
    size_t count = bytes / (NODE_BYTES << (TREE_DEPTH + 1));
    void **trees = new_block(count * sizeof *trees + 1);
    for (size_t i = 0; i < count; i++) trees[i] = new_tree(TREE_DEPTH);
    return trees;
}

static void *build_list(size_t bytes) {
    void **head = NULL;
    for (size_t i = 0; i < bytes / NODE_BYTES; i++) {
        void **node = new_block(NODE_BYTES);
        *node = head;
        head = node;
    }
    return head;
}

/* Records in a shuffled table, each pointing at two others. */
static void *build_graph(size_t bytes) {
    size_t count = bytes / RECORD_BYTES;
    void ***table = (void ***)new_block(count * sizeof *table + 1);
    for (size_t i = 0; i < count; i++) {
        size_t other = (size_t)random() % (i + 1);
        table[i] = table[other];
        table[other] = new_block(RECORD_BYTES);
    }
    for (size_t i = 0; i < 2 * count; i++) table[i / 2][i % 2] = table[(size_t)random() % count];
    return table;
}

static void *build_text(size_t bytes) { return memset(new_block(bytes), 'a', bytes); }

static double cpu_seconds(void) { return (double)clock_read(CLOCK_THREAD_CPUTIME_ID) / SECOND; }

static double best_rate(size_t bytes, void (*pass)(size_t bytes)) {
    double best = 0;
    for (int i = 0; i < REPEATS; i++) {
        double start = cpu_seconds();
        pass(bytes);
        double rate = (double)bytes / (cpu_seconds() - start) / 1e9;
        if (rate > best) best = rate;
    }
    return best;
}

static void collect(size_t bytes) {
    collector_enable();
    if (!collector_collect("benchmark") || stats.live_bytes < bytes - bytes / 8) abort();
    collector_disable();
}

static void stream(size_t bytes) {
    if (memchr(root, 'b', bytes) != NULL) abort();
}

/* Each shape is measured in a process of its own, so that none is kept by a stale word. */
static void measure(const char *name, void *(*build)(size_t), void (*pass)(size_t), size_t bytes) {
    (void)fflush(stdout);
    if (fork() != 0) {
        int status = 1;
        if (wait(&status) < 0 || status != 0) exit(1);
        return;
    }
    if (!allocator_init()) abort();
    options.threads = 0;
    options.tracker = TRACKER_NONE;
    collector_start();
    collector_disable();
    root = build(bytes);
    printf("%s_gb_per_s=%.2f ", name, best_rate(bytes, pass));
    exit(0);
}

int main(int argc, char **argv) {
    size_t bytes = (argc == 2 ? strtoul(argv[1], NULL, 10) : 512) * MIB;
    if (argc > 2 || bytes == 0) {
        (void)fputs("usage: marker [MIB]\n", stderr);
        return 64;
    }
    measure("mark", build_trees, collect, bytes);
    measure("list", build_list, collect, bytes);
    measure("graph", build_graph, collect, bytes);
    measure("scan", build_text, collect, bytes);
    measure("stream", build_text, stream, bytes);
    puts("");
    return 0;
}
