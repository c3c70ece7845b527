#include "collect/workers.h"

#include "base/options.h"
#include "base/os.h"
#include "base/sys.h"
#include "base/thread.h"

#include <sys/prctl.h>

/* More than this many mostly wait for memory together. */
enum { AUTO_MAX_WORKERS = 8 };

static const uint64_t SLICE_NS = 4 * MILLISECOND;    /* between looks at `stopping` */
static const uint64_t LINGER_NS = 100 * MILLISECOND; /* idle, before it ends */

typedef struct Worker {
    RawThread thread;
    Marker *marker;
    bool alive; /* under the lock: it will look at `calls` again */
} Worker;

static Worker workers[THREADS_MAX];
static Lock lock;
static Job *_Atomic current_job;
static atomic_uint calls;
static atomic_bool stopping;

static bool retire(Worker *worker, unsigned seen) {
    lock_acquire(&lock);
    worker->alive = !stopping && calls != seen;
    bool retired = !worker->alive;
    lock_release(&lock);
    return retired;
}

static void work(void *argument) {
    Worker *worker = argument;
    SYS(prctl, PR_SET_NAME, "cgc marker");
    protection_keys_open();
    for (;;) {
        unsigned seen = calls;
        if (!stopping && current_job(worker->marker, clock_now() + SLICE_NS)) continue;
        if (!stopping) futex_wait(&calls, seen, clock_now() + LINGER_NS);
        if (retire(worker, seen)) return;
    }
}

static unsigned wanted(void) {
    static unsigned cpus;
    if (options.threads != THREADS_AUTO) return (unsigned)options.threads;
    if (cpus == 0) cpus = os_cpu_count();
    return (unsigned)min_size(cpus - 1, AUTO_MAX_WORKERS);
}

static bool revive(Worker *worker) {
    lock_acquire(&lock);
    bool was_alive = worker->alive;
    worker->alive = true;
    calls++;
    lock_release(&lock);
    if (was_alive) return true;
    raw_thread_join(&worker->thread);
    if (worker->marker == NULL) worker->marker = marker_new();
    if (worker->marker != NULL && raw_thread_start(&worker->thread, work, worker)) return true;
    worker->alive = false;
    return false;
}

unsigned workers_start(Job *job) {
    unsigned count = 0;
    current_job = job;
    while (count < wanted() && revive(&workers[count])) count++;
    if (count != 0) workers_wake();
    return count;
}

void workers_wake(void) {
    calls++;
    futex_wake_all(&calls);
}

void workers_stop(void) {
    if (current_job == NULL) return;
    stopping = true;
    workers_wake();
    for (size_t i = 0; i < COUNT(workers); i++) raw_thread_join(&workers[i].thread);
    stopping = false;
}

void workers_after_fork(void) {
    lock_reset(&lock);
    raw_threads_forget();
    for (size_t i = 0; i < COUNT(workers) && workers[i].marker != NULL; i++) {
        workers[i].alive = false;
        Marker *marker = workers[i].marker;
        marker->depth = marker->found_count = marker->marked_bytes = 0;
    }
}
