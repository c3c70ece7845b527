#include "leaks/check.h"

#include "base/file.h"
#include "base/lock.h"
#include "base/log.h"
#include "base/process.h"
#include "base/thread.h"
#include "collect/collector.h"
#include "collect/guards.h"
#include "leaks/destination.h"
#include "leaks/reporter.h"
#include "leaks/request.h"
#include "leaks/survey.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* A snapshot pins a copy of each page that the program writes, so it does not wait long for a
 * command that has stalled. */
enum { PATIENCE_SECONDS = 30 };

typedef struct Check {
    CheckingThread checking;
    uint64_t ticket;
    int64_t *leaked_blocks; /* in memory that the snapshot shares; NULL if nobody waits */
    long snapshot;          /* its pid, a negated error number, or 0 */
} Check;

/* In the snapshot */

/* Returns the connection, or -1 unless the listener is our own user or root. */
static int connect_to_command(uint64_t ticket) {
    struct sockaddr_un address;
    socklen_t length = request_address(ticket, &address);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    struct ucred peer = {.uid = (uid_t)-1};
    int socket = (int)SYS(socket, AF_UNIX, SOCK_STREAM);
    SYS(setsockopt, socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    SYS(setsockopt, socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    if (SYS(connect, socket, &address, length) != 0) return -1;
    SYS(getsockopt, socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    if (peer.uid != 0 && peer.uid != (uid_t)SYS(geteuid)) return -1;
    return SYS(read, socket, &(char){0}, 1) == 1 ? socket : -1;
}

static void answer_command(uint64_t ticket, const RootList *roots, ProcessRecord process) {
    int socket = connect_to_command(ticket);
    if (socket < 0) return;
    Survey survey = survey_heap(roots, process);
    survey_send(&survey, socket);
}

static void give_totals(Tally leaked) {
    log_warning(
        "cannot run the cgc command, so this leak report has no stacks and no suppressions");
    char line[128];
    int length =
        snprintf(line, sizeof line,
                 "SUMMARY: cgc: %" PRIu64 " byte(s) leaked in %" PRIu64 " allocation(s).\n",
                 leaked.bytes, leaked.blocks);
    SYS(write, STDERR_FILENO, line, length);
}

static int64_t write_own_report(const RootList *roots, ProcessRecord process, bool has_stderr) {
    Survey survey = survey_heap(roots, process);
    if (survey.failure) {
        log_warning("no leak report: %s", survey.failure);
        return -1;
    }
    bool asked_for = options.report[0] || options.format == FORMAT_JSON || options.suppressions[0];
    if (!survey.leaked.blocks && !asked_for) return 0;

    char path[OPTION_PATH_BYTES];
    destination_path((int)process.pid, has_stderr, path);
    Reporter reporter;
    if (reporter_start(&reporter, (int)process.pid, path)) {
        survey_send(&survey, reporter.socket);
        int64_t blocks = reporter_finish(&reporter);
        if (blocks >= 0) return blocks;
    }
    give_totals(survey.leaked);
    return (int64_t)survey.leaked.blocks;
}

static _Noreturn void run_snapshot(const Check *check, const RootList *roots,
                                   ProcessRecord process) {
    bool has_stderr = destination_take_descriptors();
    if (check->ticket) {
        answer_command(check->ticket, roots, process);
    } else {
        int64_t blocks = write_own_report(roots, process, has_stderr);
        if (check->leaked_blocks) *check->leaked_blocks = blocks;
    }
    for (;;) SYS(exit_group, 0);
}

/* In the program */

static size_t resident_bytes(void) {
    char text[128];
    const char *at = text;
    if (!file_read_text("/proc/thread-self/statm", text, sizeof text)) return 0;
    text_take_number(&at, 10);
    return text_take_number(&at, 10) * PAGE_BYTES;
}

/* A failure goes the same way as findings would, so even that takes a snapshot. */
static void take_snapshot(Check *check, const RootList *roots) {
    ProcessRecord process = {.pid = (uint64_t)process_id(), .resident_bytes = resident_bytes()};
    check->snapshot = SYS(clone, CLONE_UNTRACED);
    if (check->snapshot == 0) run_snapshot(check, roots, process);
}

static void snapshot_in_pause(const StoppedWorld *world, void *argument) {
    Check *check = argument;
    RootList roots = root_list_gather(world, &check->checking);
    if (guards_forbid_snapshots()) roots.failure = "the program keeps heap pages out of forks";
    take_snapshot(check, &roots);
    root_list_free(&roots);
}

static void start_check(void *argument) {
    const char *failure = collector_inspect(snapshot_in_pause, argument);
    if (failure) take_snapshot(argument, &(RootList){.failure = failure});
}

/* Reaps the snapshot of a check in the background, which would otherwise stay as a zombie. */
static RawThread reaper;
static atomic_int background_snapshot, background_owner;

static bool is_busy(void) { return background_owner == process_id() && reaper.running_tid; }

/* The pid stays the snapshot's until it is reaped, and so is given up first. */
static void reap(void *unused) {
    (void)unused;
    int pid = background_snapshot;
    while (SYS(waitid, P_PID, pid, &(siginfo_t){0}, WEXITED | WNOWAIT | __WCLONE) == -EINTR)
        continue;
    background_snapshot = 0;
    process_reap_hidden(pid, true, &(int){0});
}

void check_dismiss(void) {
    if (background_owner != process_id()) return;
    int pid = background_snapshot;
    if (pid) SYS(kill, pid, SIGKILL);
    raw_thread_join(&reaper);
    background_owner = 0;
}

static void start_in_background(void *argument) {
    Check *check = argument;
    if (is_busy()) return;
    start_check(check);
    if (check->snapshot <= 0) return;
    background_snapshot = (int)check->snapshot;
    background_owner = process_id();
    if (!raw_thread_start(&reaper, reap, NULL)) reap(NULL);
}

bool check_in_background(const ucontext_t *context, uint64_t ticket) {
    Check check = {.checking.context = context, .ticket = ticket};
    if (!process_may_have_children()) return true;
    return collector_try_run(start_in_background, &check) && check.snapshot != 0;
}

/* An earlier report must not land on top of this one. */
static void check_in_turn(void *argument) {
    Deadline deadline = clock_now() + PATIENCE_SECONDS * SECOND;
    while (is_busy() && !clock_passed(deadline)) sleep_until(clock_now() + MILLISECOND);
    check_dismiss();
    start_check(argument);
}

int64_t check_and_wait(const CheckingThread *checking) {
    if (!process_may_have_children()) {
        log_warning(
            "no leak report: the program's seccomp filter or PID namespace forbids a child");
        return -1;
    }
    long shared = SYS(mmap, 0, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
    if (shared < 0) return -1;
    Check check = {.checking = *checking, .leaked_blocks = (int64_t *)shared};
    *check.leaked_blocks = -1;

    int status = 0;
    collector_run(check_in_turn, &check);
    if (check.snapshot > 0) process_reap_hidden((int)check.snapshot, true, &status);
    if (check.snapshot < 0)
        log_warning("no leak report: the process cannot be copied (error %ld)", -check.snapshot);
    if (status > 0 && WIFSIGNALED(status))
        log_warning("no leak report: the check was killed by signal %d", WTERMSIG(status));

    int64_t blocks = *check.leaked_blocks;
    SYS(munmap, shared, PAGE_BYTES);
    return blocks;
}
