/* A library that leaks. Built twice with names of one length, it has its code at the same places.
 */
#include "workload.h"

#ifndef LOSER
#define LOSER lose_in_plugin
#define SIZE 300
#endif

static NOINLINE void LOSER(void) { escape(allocate(SIZE)); }

void plugin_entry(void) {
    LOSER();
    escape(NULL);
}

#ifdef EARLY
static __attribute__((constructor)) void lose_in_constructor(void) { escape(allocate(EARLY)); }
#endif

#ifdef LATE
static void *volatile until_exit;
static __attribute__((constructor)) void start(void) { until_exit = allocate(LATE); }
static __attribute__((destructor)) void lose_in_destructor(void) { until_exit = NULL; }
#endif
