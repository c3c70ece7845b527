#include "api/lifetime.h"

#include "api/core.h"
#include "base/process.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "collect/startup.h"
#include "leaks/leaks.h"

#include <stdlib.h>

const StartupHooks startup_hooks = {leaks_note_allocation, leaks_note_reclaimed};

// NOLINTBEGIN(bugprone-reserved-identifier): glibc's names
int __register_atfork(void (*)(void), void (*)(void), void (*)(void), void *module);
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
// NOLINTEND(bugprone-reserved-identifier)

/* fork takes the list of streams after the handlers. Its holder may be waiting for a stream whose
 * holder is in malloc, so take it before the heap, as glibc does for its own. */
static void before_fork(void) {
    _IO_list_lock();
    watch_before_fork();
    collector_before_fork();
}

static void in_parent(void) {
    collector_after_fork(false);
    watch_after_fork(false);
    _IO_list_unlock();
}

static void in_child(void) {
    collector_after_fork(true);
    watch_after_fork(true);
    finalizer_thread_forget();
    _IO_list_resetlock();
}

void lifetime_register_fork_handlers(void) {
    static atomic_flag registered = ATOMIC_FLAG_INIT;
    if (!atomic_flag_test_and_set(&registered))
        __register_atfork(before_fork, in_parent, in_child, NULL);
}

bool lifetime_reports_leaks(void) { return options.mode == MODE_LEAKS || options.sample != 0; }

static atomic_bool started;

void lifetime_start(void) {
    if (atomic_exchange(&started, true)) return;
    startup_read_options();
    collector_start();
    lifetime_register_fork_handlers();
    if (lifetime_reports_leaks()) leaks_start();
}

/* The priority puts it before the program's own, where both are in one executable. */
__attribute__((constructor(101))) static void start(void) {
    if (core_is_here()) lifetime_start();
}

static void finish(int status, void *unused) {
    (void)status, (void)unused;
    collector_finish();
    if (options.stats[0] != '\0') stats_write();
    if (lifetime_reports_leaks()) leaks_finish();
}

/* Other libraries' destructors run after ours, but before a handler that is added now. */
__attribute__((destructor)) static void stop(void) {
    if (started && on_exit(finish, NULL) != 0) finish(0, NULL);
}
