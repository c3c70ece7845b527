/* What the unit tests share. They link the core without the stand-ins for libc, so Check's own
 * memory is glibc's and the heap holds only what a test puts there. */
#ifndef CGC_TESTS_UNIT_H
#define CGC_TESTS_UNIT_H

#include "base/options.h"
#include "base/stats.h"
#include "collect/allocator.h"
#include "collect/collector.h"
#include "collect/major.h"

#include <check.h>

Suite *base_suite(void);
Suite *heap_suite(void);
Suite *scan_suite(void);
Suite *neighbours_suite(void);
Suite *mark_suite(void);
Suite *cycle_suite(void);
Suite *snapshot_suite(void);
Suite *probation_suite(void);
Suite *property_suite(void);
Suite *upkeep_suite(void);
Suite *site_suite(void);

/* A suite of one case. */
TCase *add_case(Suite *suite);

/* Starts the heap with these options, on top of probation=never and threads=0. */
void start_heap(const char *text);

/* Runs `body` on the collector's stack, which is no root. Its variables are then like registers
 * between two pauses: only `roots` keeps a block, and no collection starts by itself. */
void run_unseen(const char *text, void (*body)(void));

#define UNSEEN_TEST(name, text)                                                                    \
    static void name##_body(void);                                                                 \
    START_TEST(name) { run_unseen(text, name##_body); }                                            \
    END_TEST                                                                                       \
    static void name##_body(void)

extern void *volatile roots[8];

/* Zeroed. */
void **new_block(size_t size);
void **new_list(size_t length);
size_t list_length(void **list);

bool is_reclaimed(const void *block);
bool is_condemned(const void *block);

void run_major(void);
void run_minor(void);
void finish_major(void);

uint64_t next_random(uint64_t *state);

#endif
