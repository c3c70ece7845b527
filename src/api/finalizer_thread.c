#include "api/finalizer_thread.h"

#include "api/finalizers.h"
#include "base/lock.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>

static atomic_bool program_runs_them, thread_exists;

/* Held while finalizers run, so that whoever comes next waits for one that has left the queue. A
 * finalizer may itself ask to run the others. */
static Lock turn;
static _Thread_local unsigned depth;

static size_t pending(void) { return finalizer_backlogs[QUEUE_CGC].pending; }

static void take_turn(void) {
    if (depth++ == 0) lock_acquire(&turn);
}

static void end_turn(void) {
    if (--depth == 0) lock_release(&turn);
}

/* Those that become pending meanwhile are left, or busy threads could keep the caller for ever. */
size_t finalizer_thread_take_over(void) {
    program_runs_them = true;
    take_turn();
    size_t ran = 0;
    for (size_t due = pending(); ran < due && finalizers_run_one(QUEUE_CGC);) ran++;
    end_turn();
    return ran;
}

static void *run_pending(void *unused) {
    (void)unused;
    pthread_setname_np(pthread_self(), "cgc-finalizer");
    take_turn();
    while (!program_runs_them && finalizers_run_one(QUEUE_CGC)) continue;
    end_turn();
    thread_exists = false;
    return NULL;
}

/* It inherits a full mask, and so takes none of the program's signals. */
static bool start_thread(void) {
    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    pthread_t thread;
    bool started = pthread_create(&thread, NULL, run_pending, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (started) pthread_detach(thread);
    return started;
}

void finalizer_thread_tend(void) {
    if (LIKELY(pending() == 0) || program_runs_them || thread_exists ||
        atomic_exchange(&thread_exists, true))
        return;
    int saved_errno = errno;
    if (!start_thread()) thread_exists = false;
    errno = saved_errno;
}

void finalizer_thread_forget(void) {
    if (depth != 0) return; /* a finalizer forked, and its thread goes on */
    lock_reset(&turn);
    thread_exists = false;
}
