#include "leaks/leaks.h"

#include "base/log.h"
#include "base/sys.h"
#include "collect/allocator.h"
#include "collect/hooks.h"
#include "leaks/check.h"
#include "leaks/destination.h"
#include "leaks/estimate.h"
#include "leaks/listener.h"
#include "leaks/lsan.h"
#include "leaks/note.h"
#include "leaks/stacks.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>

static atomic_bool started;
static atomic_int finished_in; /* the process that has made its last check */
static uintptr_t exit_function;

void leaks_start(void) {
    if (atomic_exchange(&started, true)) return;
    int saved_errno = errno;
    lsan_read_settings();
    const char *fault = stacks_start();
    if (fault) log_warning("leak reports will have no stacks: %s", fault);
    if (stacks_have_depot() && allocator_init()) {
        exit_function = (uintptr_t)dlsym(RTLD_NEXT, "exit");
        live_stacks_start();
        destination_start(listener_parent_shares_report());
        collector_hooks.dismiss = check_dismiss;
        listener_start();
    }
    errno = saved_errno;
}

static Entry entry_of(const Request *request) {
    if (request->is_resize) return ENTRY_REALLOC;
    if (request->alignment) return ENTRY_MEMALIGN;
    return request->zeroed ? ENTRY_CALLOC : ENTRY_MALLOC;
}

uint64_t leaks_note_allocation(const Request *request) {
    int saved_errno = errno;
    listener_keep_signal();
    uint64_t note = note_make(stacks_record(entry_of(request)), request->size);
    errno = saved_errno;
    return lsan_disables ? note | NOTE_IGNORED : note;
}

void leaks_note_reclaimed(uint64_t note, size_t block_bytes) {
    (void)block_bytes;
    if (note & NOTE_IGNORED || !stacks_have_depot()) return;
    Site *site = depot_site(note_site(note));
    Tally estimate = estimate_of(note_size(note));
    site->reclaimed_bytes += estimate.bytes;
    site->reclaimed_blocks += estimate.blocks;
}

/* The frames below the caller of `function` lie over dead ones, and show stale words through their
 * gaps. */
static int64_t check_for_caller_of(uintptr_t function) {
    if (!started || !stacks_have_depot()) return -1;
    if (lsan_is_turned_off()) return 0;
    int saved_errno = errno;
    CheckingThread checking = {0};
    unwinder_find_caller(function, &checking.caller);
    int64_t blocks = check_and_wait(&checking);
    errno = saved_errno;
    return blocks;
}

static bool check_finally(uintptr_t function) {
    int pid = (int)SYS(getpid);
    if (atomic_exchange(&finished_in, pid) == pid) return false;
    listener_stop_timer();
    return check_for_caller_of(function) > 0 && options.mode == MODE_LEAKS && options.exitcode;
}

NOINLINE bool leaks_final_check(void) {
    bool fails = check_finally((uintptr_t)leaks_final_check);
    SIGNAL_FENCE(); /* keeps this frame, which a tail call would not */
    return fails;
}

/* glibc lets a handler call exit again: it goes on with the rest, and then flushes the streams. */
void leaks_finish(void) {
    if (check_finally(exit_function)) exit(options.exitcode);
}

NOINLINE int leaks_report_now(void) {
    int64_t blocks = check_for_caller_of((uintptr_t)leaks_report_now);
    return blocks > INT_MAX ? INT_MAX : (int)blocks;
}
