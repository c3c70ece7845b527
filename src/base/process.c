#include "base/process.h"

#include "base/os.h"
#include "base/signals.h"

#include <errno.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

enum { CLOSE_RANGE_SYSCALL = 436 };

static int owner;
static bool children_forbidden;
static volatile bool *claimed; /* in the page that is wiped */

void process_claim(void) {
    owner = (int)SYS(getpid);
    if (claimed == NULL) {
        bool *page = os_map_own(PAGE_BYTES);
        if (page == NULL) return;
        SYS(madvise, page, PAGE_BYTES, MADV_WIPEONFORK);
        *page = true;
        claimed = page;
    }
    *claimed = true;
}

int process_id(void) { return owner; }

bool process_is_new_copy(void) { return claimed != NULL && !*claimed; }

bool process_owns_memory(void) { return SYS(getpid) == owner; }

void process_forbid_children(void) { children_forbidden = true; }
bool process_may_have_children(void) { return !children_forbidden; }

bool process_is_filtered(void) {
    long mode = SYS(prctl, PR_GET_SECCOMP);
    return mode != 0 && mode != -EINVAL;
}

/* Sharing the descriptor table adds no reference to any file. Any copy of it would, for a moment,
 * and a pipe that the program closed just then would stay open. */
long process_clone_hidden(void) {
    return children_forbidden ? -EPERM : SYS(clone, CLONE_FILES | CLONE_UNTRACED, 0, 0, 0, 0);
}

/* The kernel closes an exiting process's files only after it has freed the memory. */
void process_exit_if_orphaned(void) {
    if (SYS(getppid) == owner) return;
    if (!process_is_filtered()) sys_call6(CLOSE_RANGE_SYSCALL, 0, ~0U, 0, 0, 0, 0);
    SYS(exit_group, 0);
}

bool process_reap_hidden(int pid, bool block, int *status) {
    long result;
    do result = SYS(wait4, pid, status, __WCLONE | (block ? 0 : WNOHANG), NULL);
    while (result == -EINTR);
    if (result < 0) *status = -1;
    return result != 0;
}

int process_try_in_child(int (*attempt)(void)) {
    if (children_forbidden) return -1;
    SignalSet mask = signals_set_mask(ALL_SIGNALS);
    long pid = SYS(clone, CLONE_UNTRACED, 0, 0, 0, 0);
    if (pid == 0) {
        SYS(prctl, PR_SET_DUMPABLE, 0); /* being killed here is an answer, not a crash */
        SYS(exit_group, attempt());
    }
    int status = -1;
    if (pid > 0) process_reap_hidden((int)pid, true, &status);
    signals_set_mask(mask);
    return status != -1 && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}
