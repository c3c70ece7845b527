#include "collect/confinement.h"

#include "base/log.h"
#include "base/options.h"
#include "base/os.h"
#include "base/pagemap.h"
#include "base/process.h"
#include "base/seccomp.h"
#include "base/sys.h"
#include "collect/doubt.h"
#include "collect/schedule.h"
#include "collect/tracker.h"

/* What any collection may call, beyond what the allocator does. userfaultfd is not among them:
 * under a filter it is first tried in a child. */
static const short collection_calls[] = {SYS_clock_getres,
                                         SYS_clock_gettime,
                                         SYS_close,
                                         SYS_fcntl,
                                         SYS_fstat,
                                         SYS_futex,
                                         SYS_getdents64,
                                         SYS_getpid,
                                         SYS_getrusage,
                                         SYS_getsockname,
                                         SYS_getsockopt,
                                         SYS_gettid,
                                         SYS_ioctl,
                                         SYS_lseek,
                                         SYS_rt_sigpending,
                                         SYS_mincore,
                                         SYS_mprotect,
                                         SYS_newfstatat,
                                         SYS_openat,
                                         SYS_pipe2,
                                         SYS_poll,
                                         SYS_ppoll,
                                         SYS_prctl,
                                         SYS_pread64,
                                         SYS_prlimit64,
                                         SYS_read,
                                         SYS_readlinkat,
                                         SYS_recvfrom,
                                         SYS_rt_sigaction,
                                         SYS_rt_sigprocmask,
                                         SYS_rt_sigreturn,
                                         SYS_setsockopt,
                                         SYS_sigaltstack,
                                         SYS_sysinfo,
                                         SYS_tee,
                                         SYS_tgkill,
                                         SYS_sched_yield,
                                         SYS_sched_getaffinity,
                                         SYS_rt_tgsigqueueinfo};

/* What marker threads and snapshots need besides. */
static const short helper_calls[] = {SYS_clone, SYS_exit, SYS_getppid, SYS_kill, SYS_wait4};

static bool kills_any(const struct sock_fprog *filter, const short *calls, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (seccomp_may_kill(filter, calls[i])) return true;
    return false;
}

static void forbid_children(void) {
    process_forbid_children();
    tracker_forget();
}

bool confinement_before_filter(const struct sock_fprog *filter) {
    if (!process_is_new_copy() && !process_owns_memory()) return false;
    if (filter == NULL || seccomp_may_kill(filter, SYS_madvise)) os_forbid_advice();
    if (filter == NULL || kills_any(filter, collection_calls, COUNT(collection_calls))) {
        process_forbid_children();
        if (options.mode != MODE_OFF)
            doubt_stop_for_good("the program's seccomp filter forbids what a collection needs",
                                false);
        return false;
    }
    if (kills_any(filter, helper_calls, COUNT(helper_calls))) {
        options.threads = 0;
        forbid_children();
    }
    return true;
}

void confinement_before_leaving_root(void) {
    if (!process_owns_memory()) return;
    if (schedule_collects()) pagemap_open();
    /* A file that root created would be closed to a program that this one goes on to execute. */
    log_keep_files(false);
}

void confinement_before_chroot(void) {
    if (process_owns_memory()) log_keep_files(true);
}

void confinement_after_pid_namespace(void) {
    if (process_owns_memory()) forbid_children();
}
