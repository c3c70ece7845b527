/* What daemons and sandboxes do to their process. */
#include "hazard.h"

#include <dirent.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/stat.h>

static void close_from(int first) {
    for (int fd = first; fd < 2048; fd++) close(fd);
}

static void *keep_errno(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        void *small = allocate(24), *large = allocate(MIB);
        errno = EDOM;
        free(small);
        free(large);
        for (int i = 0; i < 1000; i++) REQUIRE(*(volatile int *)&errno == EDOM);
    }
    return unused;
}
CASE(errno_survives) { churn_beside(keep_errno); }

/* --- Descriptors --- */

CASE(daemonises) {
    leak_mib(leak_size / 4);
    hold(globals);
    pid_t child = fork();
    if (child != 0) exit_as(child);
    setsid();
    close_from(3);
    for (int fd = 3; fd < 16; fd++) REQUIRE(open("/dev/null", O_RDWR) == fd);
    if (geteuid() == 0) REQUIRE(setgid(65534) == 0 && setuid(65534) == 0);
    churn_beside(keep_in_thread);
    release(globals);
    for (int fd = 3; fd < 16; fd++) REQUIRE(write(fd, "x", 1) == 1);
}

/* Every number that the collector may have had now names a file, which must stay as it is. */
CASE(reuses_every_descriptor) {
    enum { LIMIT = 256 };
    struct stat status;
    REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){LIMIT, LIMIT}) == 0);
    leak_mib(leak_size / 2);
    int file = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    for (int fd = LIMIT - 64; fd < LIMIT; fd++) REQUIRE(dup2(file, fd) == fd);
    hold_through_churn(allocate(sizeof globals));
    for (int fd = LIMIT - 64; fd < LIMIT; fd++) REQUIRE(fcntl(fd, F_GETFD) == 0);
    REQUIRE(lseek(file, 0, SEEK_CUR) == 0 && fstat(file, &status) == 0 && status.st_size == 0);
}

CASE(descriptors_stay_out_of_the_way) {
    close_from(3);
    churn_beside(keep_in_thread);
    for (int fd = 3; fd < 2048; fd++) {
        int flags = fcntl(fd, F_GETFD);
        REQUIRE(flags == -1 || (fd > 100 && flags & FD_CLOEXEC));
    }
}

CASE_THAT(FAILS_SAFE, no_free_descriptor) {
    REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    while (open("/dev/null", O_RDONLY) >= 0) {
    }
    churn_beside(keep_in_thread);
    close(31);
}

CASE_THAT(FAILS_SAFE, chroot_without_proc) {
    leak_mib(leak_size / 4);
    if (chroot(".") != 0) skip("chroot needs privileges");
    hold(globals);
    churn_beside(keep_in_thread);
    release(globals);
}

CASE(drops_privileges) {
    if (geteuid() != 0) skip("only root can drop privileges");
    void **old = allocate(sizeof globals);
    leak_mib(leak_size / 2);
    REQUIRE(setgid(65534) == 0 && setuid(65534) == 0);
    hold_through_churn(old);
}

/* --- Children --- */

static void *fork_often(void *unused) {
    hold(thread_locals);
    sem_post(&helper_ready);
    while (!churn_over) {
        int status;
        pid_t child = fork();
        if (child == 0) {
            leak_kib(leak_size * 32);
            release(thread_locals);
            _exit(0);
        }
        REQUIRE(wait(&status) == child && status == 0);
    }
    REQUIRE(wait(NULL) == -1 && errno == ECHILD);
    return unused;
}
CASE(forks_while_busy) { churn_beside(fork_often); }

static void collect_in_child(pid_t (*make_child)(void)) {
    void **old = allocate(sizeof globals);
    hold(globals);
    leak_mib(leak_size / 2);
    pid_t child = make_child();
    restart_control();
    hold_through_churn(old);
    release(globals);
    if (child != 0) expect_success_of(child);
}

static pid_t fork_barely(void) { return (pid_t)BARE(SYS_fork); }

CASE(child_collects_on_its_own) { collect_in_child(fork); }
CASE(child_made_without_libc) { collect_in_child(fork_barely); }

static void *spawn_often(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        pid_t child;
        REQUIRE(posix_spawn(&child, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, environ) ==
                0);
        expect_success_of(child);
        REQUIRE(system("exit 3") == 3 << 8); // NOLINT(cert-env33-c)
        child = vfork();                     // NOLINT(clang-analyzer-security.insecureAPI.vfork)
        if (child == 0) _exit(execl("/bin/true", "true", NULL));
        expect_success_of(child);
    }
    return unused;
}
CASE(spawns_while_busy) { churn_beside(spawn_often); }

static int leak_in_shared_memory(void *unused) {
    (void)unused;
    leak_mib(leak_size / 2);
    return 0;
}

static void *leak_in_vfork_child(void *unused) {
    enum { STACK_BYTES = 256 * 1024 };
    pthread_t keeper = start_thread(keep_in_thread, NULL);
    sem_wait(&helper_ready);
    expect_success_of(clone(leak_in_shared_memory,
                            (char *)map_pages(STACK_BYTES, MAP_PRIVATE) + STACK_BYTES,
                            CLONE_VM | CLONE_VFORK | SIGCHLD, NULL));
    leak_mib(leak_size / 2);
    restart_control();
    churn();
    churn_over = 1;
    join_thread(keeper);
    return unused;
}

CASE(child_that_shares_memory_never_collects) {
    sem_init(&helper_ready, 0, 0);
    leak_in_vfork_child(NULL);
}

static void unexpected_child(int number) { REQUIRE(number == 0); }

CASE(sees_no_child) {
    handle_signal(SIGCHLD, unexpected_child);
    for (size_t i = 0; i < leak_size * 16; i++) {
        leak_kib(64);
        REQUIRE(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD);
    }
}

/* A reader sees the end of a pipe only when no process holds its other end. */
CASE(closed_pipe_is_closed) {
    for (size_t i = 0; i < leak_size * 16; i++) {
        int ends[2];
        char byte;
        REQUIRE(pipe2(ends, O_NONBLOCK) == 0);
        leak_kib(64);
        REQUIRE(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0 && close(ends[0]) == 0);
    }
}

/* Enough is live that a mark is usually under way. */
static void grow_live_heap(void) {
    for (size_t i = 0; i < leak_size * 2048; i++) {
        void **node = allocate(64);
        *node = globals[0];
        globals[0] = node;
    }
}

static void *churn_for_ever(void *unused) {
    for (;;) leak_kib(64);
    return unused;
}

/* A stop signal left pending would kill the new program, and a snapshot would be its child. */
static _Noreturn void exec_while_busy(int round) {
    static char self[] = "/proc/self/exe", name[] = "execs_while_busy";
    char *arguments[] = {self, name, NULL};
    REQUIRE(setenv("HAZARD_AFTER_EXEC", "1", 1) == 0 && unsetenv("LD_PRELOAD") == 0);
    start_thread(churn_for_ever, NULL);
    usleep(2000 + round * 300);
    REQUIRE(execv("/no such program", arguments) == -1 && errno == ENOENT);
    usleep(round * 100);
    switch (round % 8) {
    case 0: execve(self, arguments, environ); break;
    case 1: execv(self, arguments); break;
    case 2: execvp(self, arguments); break;
    case 3: execl(self, self, name, NULL); break;
    case 4: execlp(self, self, name, NULL); break;
    case 5: execle(self, self, name, NULL, environ); break;
    case 6: fexecve(open(self, O_RDONLY), arguments, environ); break;
    default: syscall(SYS_execve, self, arguments, environ);
    }
    _exit(1);
}

CASE(execs_while_busy) {
    if (getenv("HAZARD_AFTER_EXEC")) _exit(waitpid(-1, NULL, WNOHANG | __WALL) != -1);
    for (int round = 0; round < 24; round++) {
        pid_t child = fork();
        if (child == 0) exec_while_busy(round);
        expect_success_of(child);
    }
    churn();
}

/* --- Threads of the collector's --- */

/* These fail with EINVAL in a process that has a second thread. */
CASE(unshares) {
    grow_live_heap();
    for (size_t i = 0; i < 64; i++) {
        leak_kib(leak_size * 16);
        int result = i % 2 ? unshare(CLONE_THREAD) : (int)syscall(SYS_unshare, CLONE_THREAD);
        if (result != 0 && errno == EPERM) skip("unshare is not allowed here");
        REQUIRE(result == 0);
    }
    restart_control();
    churn();
}

CASE(enters_a_namespace) {
    int mounts = open("/proc/self/ns/mnt", O_RDONLY);
    if (setns(mounts, CLONE_NEWNS) != 0) skip("setns needs privileges");
    grow_live_heap();
    for (size_t i = 0; i < 64; i++) {
        leak_kib(leak_size * 16);
        REQUIRE(setns(mounts, CLONE_NEWNS) == 0);
    }
    restart_control();
    churn();
}

/* The next child is the namespace's first process, whose end would make later forks fail. */
CASE(unshares_process_ids) {
    if (unshare(CLONE_NEWPID) != 0) skip("unshare needs privileges");
    churn();
    pid_t child = fork();
    if (child == 0) _exit(getpid() != 1);
    expect_success_of(child);
}

CASE(last_pthread_exit_ends_the_process) {
    pid_t child = fork();
    if (child == 0) {
        grow_live_heap();
        leak_mib(leak_size / 4);
        pthread_exit(NULL);
    }
    expect_success_of(child);
    churn();
}

static void expect_no_task_of_root(void) {
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks)) != NULL;) {
        char path[300], text[2048] = "";
        snprintf(path, sizeof path, "%s/status", task->d_name);
        int fd = openat(dirfd(tasks), path, O_RDONLY);
        if (fd >= 0 && read(fd, text, sizeof text - 1) > 0) REQUIRE(!strstr(text, "Uid:\t0\t"));
        close(fd);
    }
    closedir(tasks);
}

CASE(no_thread_keeps_privileges) {
    if (geteuid() != 0) skip("only root can drop privileges");
    grow_live_heap();
    for (int round = 0; round < 8; round++) {
        pid_t child = fork();
        if (child == 0) {
            leak_kib(leak_size * 64 + round * 100);
            REQUIRE(setuid(65534) == 0);
            expect_no_task_of_root();
            _exit(0);
        }
        expect_success_of(child);
    }
    churn();
}

/* A thread that had the signal unblocked would take it, and the process would die. */
CASE(no_thread_takes_signals) {
    sigset_t term = {0};
    sigaddset(&term, SIGTERM);
    grow_live_heap();
    for (size_t i = 0; i < 64; i++) {
        leak_kib(leak_size * 16);
        REQUIRE(sigprocmask(SIG_BLOCK, &term, NULL) == 0 && kill(getpid(), SIGTERM) == 0);
        leak_kib(64);
        REQUIRE(sigwaitinfo(&term, NULL) == SIGTERM && !sigprocmask(SIG_UNBLOCK, &term, NULL));
    }
}

/* --- Limits --- */

/* The limit must be there from the start, so the case runs itself again. */
CASE(limited_address_space) {
    struct rlimit limit;
    REQUIRE(getrlimit(RLIMIT_AS, &limit) == 0);
    if (limit.rlim_cur > 1024 * MIB) {
        REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
        execl("/proc/self/exe", "hazards", "limited_address_space", NULL);
    }
    leak_mib(leak_size / 4);
    map_pages(512 * MIB, MAP_PRIVATE);
    churn_beside(keep_in_thread);
}

CASE(address_space_limited_later) {
    leak_mib(leak_size / 4);
    REQUIRE(setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
    map_pages(512 * MIB, MAP_PRIVATE);
    churn_beside(keep_in_thread);
}

/* Locked pages cannot be given back, so they do not come back as zeros either. */
CASE(locked_memory) {
    if (geteuid() != 0 || mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        skip("mlockall needs privileges");
    for (size_t round = 0; round < 16; round++) {
        size_t size = (size_t)PAGE << round % 11;
        char *block = escape(calloc(1, size));
        for (size_t i = 0; i < size; i++) REQUIRE(block[i] == 0);
        memset(block, 0xdb, size);
        if (round % 2) free(escape(block));
        leak_mib(leak_size / 16);
    }
    hold_through_churn(globals);
    REQUIRE(peak_rss_mib() < 512);
}

static void filter_between_churns(unsigned action) {
    leak_mib(leak_size / 2);
    filter_call(SYS_userfaultfd, action);
    close_from(3);
    churn_beside(keep_in_thread);
}

CASE(late_filter_refuses_userfaultfd) { filter_between_churns(SECCOMP_RET_ERRNO | EPERM); }
CASE(late_filter_kills_on_userfaultfd) { filter_between_churns(SECCOMP_RET_KILL_PROCESS); }

/* A sandbox that allows no new process or thread. */
CASE(late_filter_kills_on_clone) {
    grow_live_heap();
    leak_mib(leak_size / 2);
    filter_call(SYS_clone, SECCOMP_RET_KILL_PROCESS);
    restart_control();
    hold_through_churn(allocate(sizeof globals));
}

CASE_THAT(FAILS_SAFE, late_filter_kills_on_a_call_that_pauses_need) {
    leak_mib(leak_size / 2);
    filter_call(SYS_getdents64, SECCOMP_RET_TRAP);
    churn_beside(keep_in_thread);
}

/* In a child, since the harness itself makes the call. */
CASE(late_filter_kills_on_getrusage) {
    int status;
    churn();
    pid_t child = fork();
    if (child == 0) {
        filter_call(SYS_getrusage, SECCOMP_RET_KILL_PROCESS);
        for (int i = 0; i < 32; i++) grow_live_heap();
        _exit(0);
    }
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

CASE(late_filter_kills_on_advice_about_huge_pages) {
    leak_mib(leak_size / 2);
    filter_advice();
    globals[1] = allocate(256 << 20); /* so that the heap must grow */
    restart_control();
    hold_through_churn(allocate(sizeof globals));
}

/* Any call but read, write and exit is then fatal. */
CASE(enters_strict_seccomp) {
    enum { REFUSED = 77 };
    int status;
    churn();
    pid_t child = fork();
    if (child == 0) syscall(SYS_exit, prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) ? REFUSED : 0);
    REQUIRE(waitpid(child, &status, 0) == child && WIFEXITED(status));
    if (WEXITSTATUS(status) == REFUSED) skip("strict mode cannot be entered under a filter");
}

/* --- Snapshots --- */

static atomic_int children_killed;

/* A child is among the newest processes, and waitid knows whether one is ours. */
static void kill_newest_child(void) {
    char text[128] = "";
    int fd = open("/proc/loadavg", O_RDONLY);
    REQUIRE(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    pid_t newest = (pid_t)strtol(strrchr(text, ' '), NULL, 10);
    for (pid_t pid = newest; pid > newest - 8; pid--) {
        siginfo_t info = {0};
        if (waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 && !info.si_pid)
            children_killed += kill(pid, SIGKILL) == 0;
    }
}

static void *kill_snapshots(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) kill_newest_child();
    return unused;
}

/* Under the other trackers there is no child to kill. */
CASE(snapshots_are_killed) {
    void **old = allocate(sizeof globals);
    grow_live_heap();
    hold(old);
    churn_beside(kill_snapshots);
    printf("children_killed=%d\n", children_killed);
    leak_mib(leak_size / 2);
    restart_control();
    churn();
    release(old);
}
