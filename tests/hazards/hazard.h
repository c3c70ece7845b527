/* Harness for hazard cases, which know nothing of cgc. A case keeps some blocks ("victims") alive
 * by one unusual route, or does something unusual to its process, while `churn` leaks blocks of the
 * same size. The leak is the control: a collector that reclaims nothing does not pass. */
#ifndef HAZARD_H
#define HAZARD_H

#include "../../bench/workloads/workload.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { VICTIMS = 256, VICTIM_BYTES = 96, PAGE = 4096, STOP_SIGNAL = 33 };

#define EACH(i) for (size_t i = 0; (i) < VICTIMS; (i)++)

typedef enum Outcome {
    COPES,
    FAILS_SAFE /* reclaiming must stop, with a reason */
} Outcome;

typedef struct Case {
    const char *name;
    void (*run)(void);
    Outcome outcome;
    const char *file;
} Case;

/* Defines a case and enters it in the list, which the linker gathers. */
#define CASE_THAT(outcome, name)                                                                   \
    static void case_##name(void);                                                                 \
    __attribute__((used, section("cases"), aligned(8))) static const Case entry_##name = {         \
        #name, case_##name, outcome, __FILE__};                                                    \
    static void case_##name(void)
#define CASE(name) CASE_THAT(COPES, name)

/* How many MiB a case leaks: HAZARD_LEAK_MIB, or 1024. */
extern size_t leak_size;

void leak_mib(size_t mib);
void leak_kib(size_t kib);
static inline void churn(void) { leak_mib(leak_size); }

/* What has been leaked so far does not count towards the control. */
void restart_control(void);

void *victim(size_t index);
void expect_intact(void *block, size_t index); /* and frees it */
void scrub_stack(void);
void hold(void **slots);
void release(void **slots);
void hold_through_churn(void **slots);

/* Whether the address of a leaked block, given complemented, is handed out again by a churn. */
bool is_reclaimed_by_churn(uintptr_t hidden);

/* The main thread churns once the helper has posted `helper_ready`, and then sets `churn_over`. */
extern sem_t helper_ready;
extern atomic_int churn_over;
void churn_beside(void *(*helper)(void *));
void wait_out_churn(void);

/* The main thread churns for as long as the helper runs, and no less than usual. */
void churn_during(void *(*helper)(void *));

/* A helper that holds victims on its stack, in its TLS and under a key. */
void *keep_in_thread(void *unused);

extern void *globals[VICTIMS];
extern _Thread_local void *thread_locals[VICTIMS];

void *map_pages(size_t size, int flags);
void *open_plugin(int flags);
void handle_signal(int number, void (*handler)(int)); /* with SA_RESTART */
void do_nothing(int number);
void block_signal(int number);
void expect_success_of(pid_t child);

_Noreturn void finish(void);
_Noreturn void skip(const char *reason);
_Noreturn void exit_as(pid_t child);

/* A system call that no preloaded library can see. Gives a negated error number. */
long bare_syscall(long number, long a, long b, long c, long d, long e, long f);
#define BARE(...) BARE_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define BARE_PADDED(number, a, b, c, d, e, f, ...)                                                 \
    bare_syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

/* Acts on HAZARD_FILTER and HAZARD_FAULTS: see filters.c. */
void install_filters(char **argv);

/* Has the kernel answer one system call with a SECCOMP_RET_ action, from now on. */
void filter_call(long number, unsigned action);
void filter_advice(void); /* kills for any madvise but MADV_DONTNEED */

#endif
