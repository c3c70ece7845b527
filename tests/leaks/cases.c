/* Small programs for the leak tests; the argument picks one. Each size is used once, so that a size
 * in a report names its block. Blocks of 9000 to 9999 bytes must never be reported. */
#include "workload.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <ucontext.h>

static char **arguments;
static void *volatile kept;
static atomic_int threads_ready;

static NOINLINE void lose(size_t size) { escape(allocate(size)); }

static inline __attribute__((always_inline)) void lose_inlined(void) { escape(malloc(31)); }

/* Leaves copies of the pointer all over a frame that then dies. */
static NOINLINE void lose_in_frame(size_t size) {
    void *copies[512], *block = allocate(size);
    for (size_t i = 0; i < COUNT(copies); i++) copies[i] = block;
    escape(copies);
}

/* The same, below the frames that the thread goes on to use. */
static NOINLINE void lose_in_deep_frame(size_t size) {
    char above[8192];
    escape(above);
    lose_in_frame(size);
    free(allocate(1));
    escape(memset(above, 0, sizeof above));
}

static void await_threads(int count) {
    while (threads_ready < count) usleep(1000);
}

static void announce(void) { REQUIRE(puts("ready") >= 0 && fflush(stdout) == 0); }

static void clean(void) { free(allocate(9000)); }

static void inlined(void) { lose_inlined(); }

static void allocators(void) {
    void *aligned;
    REQUIRE(posix_memalign(&aligned, 4096, 101) == 0);
    escape(aligned);
    escape(calloc(17, 6));
    escape(realloc(allocate(104), 103));
    escape(realloc(allocate(200000), 200001));
    escape(malloc(0)); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
}

static void cycle(void) {
    void **first = allocate(40), **second = allocate(50), **alone = allocate(60);
    *first = second;
    *second = first;
    *alone = alone;
    escape(NULL);
}

static NOINLINE void **make_holder(void) { return allocate(70); }

static void holder(void) {
    *make_holder() = allocate(80);
    lose(90);
}

static void dead_frame(void) { lose_in_frame(110); }

static NOINLINE void exit_over_old_frames(void) {
    char never_written[16384];
    escape(never_written);
    exit(0);
}

static void malloc_frames(void) {
    lose(120);
    lose(121);
    lose(300000);
    exit_over_old_frames();
}

/* Only malloc's own first pushes may be left: those of any function would be. */
static NOINLINE void require_no_trace_of(uintptr_t disguised) {
    enum { PUSHES = 8, WORDS = 2048 };
    const volatile uintptr_t *top = __builtin_frame_address(0);
    for (int i = PUSHES; i < WORDS; i++) REQUIRE(~top[-i] != disguised);
}

static void registers_in_malloc(void) {
    for (size_t size = 8; size < 8 * MIB; size *= 4) {
        void *in_register = allocate(9009), *other = allocate(size);
        other = escape(realloc(other, 3 * size));
        require_no_trace_of(~(uintptr_t)in_register);
        require_no_trace_of(~(uintptr_t)other);
        free(in_register);
        free(other);
    }
}

static void *lose_on_small_stack(void *unused) {
    lose(125);
    return unused;
}

static void small_stack(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    REQUIRE(pthread_create(&thread, &attributes, lose_on_small_stack, NULL) == 0);
    join_thread(thread);
}

static void live_frame(void) {
    void *in_register = allocate(9001);
    void *volatile on_stack = allocate(9002);
    void (*volatile leave)(int) = exit;
    lose(130);
    leave(0);
    escape(in_register);
    escape(on_stack);
}

static void *hold_and_wait(void *unused) {
    void *volatile held = allocate(9003);
    lose_in_deep_frame(140);
    threads_ready++;
    while (held) pause();
    return unused;
}

static void *lose_and_end(void *size) {
    lose_in_frame((size_t)size);
    return NULL;
}

static void *return_a_block(void *unused) {
    void *result = allocate(9004);
    threads_ready++;
    return result ? result : unused;
}

static void threads(void) {
    start_thread(hold_and_wait, NULL);
    start_thread(return_a_block, NULL);
    await_threads(2);
    join_thread(start_thread(lose_and_end, (void *)150));
}

static void wait_in_coroutine(void) {
    threads_ready++;
    for (;;) pause();
}

static void *switch_stacks(void *unused) {
    enum { STACK_BYTES = 1 << 16 };
    void *volatile held = allocate(9005);
    ucontext_t here, there;
    REQUIRE(getcontext(&there) == 0);
    there.uc_stack = (stack_t){.ss_sp = allocate(STACK_BYTES), .ss_size = STACK_BYTES};
    makecontext(&there, wait_in_coroutine, 0);
    swapcontext(&here, &there);
    return held ? unused : NULL;
}

static void coroutine(void) {
    start_thread(switch_stacks, NULL);
    await_threads(1);
    lose(160);
}

static void mapping(void) {
    void **arena = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    void **shared = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    void **unforked = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(madvise(unforked, MIB, MADV_DONTFORK) == 0);
    arena[5000] = allocate(9006);
    shared[5000] = allocate(9007);
    unforked[5000] = allocate(9008);
    lose(170);
}

static void secret(void) { escape(strdup(escape("hunter2-hunter2-hunter2"))); }

/* The file takes stderr's number. */
static void closed_stderr(void) {
    close(STDERR_FILENO);
    REQUIRE(open("data", O_WRONLY | O_CREAT, 0600) == STDERR_FILENO && chdir("/") == 0);
    lose(180);
}

static void closed_all(void) {
    for (int descriptor = 0; descriptor < 2048; descriptor++) close(descriptor);
    REQUIRE(chdir("/") == 0);
    lose(190);
}

static int status_of_child(void (*body)(void)) {
    pid_t child = fork();
    if (!child) {
        body();
        exit(0);
    }
    int status;
    REQUIRE(waitpid(child, &status, 0) == child && WIFEXITED(status));
    return WEXITSTATUS(status);
}

static void lose_in_child(void) { lose(200); }

static void forked(void) {
    REQUIRE(status_of_child(lose_in_child) == 23);
    lose(210);
}

static int allocate_in_callback(struct dl_phdr_info *info, size_t size, void *data) {
    free(allocate(size));
    return info == data;
}

static void *walk_libraries(void *unused) {
    for (;;) dl_iterate_phdr(allocate_in_callback, unused);
    return NULL;
}

static void allocate_and_vanish(void) {
    lose(1);
    _exit(0);
}

static void fork_while_unwinding(void) {
    start_thread(walk_libraries, NULL);
    for (int i = 0; i < 50; i++) REQUIRE(status_of_child(allocate_and_vanish) == 0);
    _exit(0);
}

static void plugins(void) {
    for (char **path = arguments; *path; path++) {
        void *plugin = dlopen(*path, RTLD_NOW);
        REQUIRE(plugin);
        ((void (*)(void))dlsym(plugin, "plugin_entry"))();
        REQUIRE(dlclose(plugin) == 0);
    }
}

static void lowest_descriptor(void) {
    lose(220);
    printf("%d\n", dup(STDOUT_FILENO));
}

static void *grow_reachable(void *unused) {
    for (;;) {
        void **node = allocate(64);
        *node = kept;
        kept = node;
        for (int i = 0; i < 1000; i++) free(allocate(32));
        usleep(100);
    }
    return unused;
}

static void refuse_signal(int number) { _exit(100 + number); }

/* Waits for a line, and fails if it is interrupted or finds that it has had a child. */
static void idle(void) {
    sigset_t others;
    sigfillset(&others);
    sigdelset(&others, SIGCHLD);
    sigdelset(&others, SIGTERM);
    sigprocmask(SIG_BLOCK, &others, NULL);
    signal(SIGCHLD, refuse_signal);
    lose_in_deep_frame(230);
    announce();
    REQUIRE(poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 100000) == 1);
    REQUIRE(wait(NULL) < 0 && errno == ECHILD);
}

static void busy(void) {
    start_thread(grow_reachable, NULL);
    idle();
}

static void *idle_then_exit(void *unused) {
    idle();
    return unused;
}

static void main_thread_gone(void) {
    start_thread(idle_then_exit, NULL);
    pthread_exit(NULL);
}

static void forked_idle(void) {
    pid_t child = fork();
    if (child) REQUIRE(wait(NULL) == child);
    else idle();
}

static NOINLINE void lose_much(void) { escape(memset(allocate(3000), 1, 3000)); }
static NOINLINE void lose_little(void) { escape(memset(allocate(100), 1, 100)); }

/* Loses 300 MB at one site and 100 MB at another, and frees as much as both. */
static void flood(void) {
    for (int i = 0; i < 100000; i++) {
        lose_much();
        for (int j = 0; j < 10; j++) lose_little();
        free(allocate(4000));
    }
}

static void resident(void) {
    kept = memset(allocate(24 * MIB), 1, 24 * MIB);
    escape(memset(allocate(8 * MIB), 1, 8 * MIB));
    lose(512 * MIB);
}

static void kill_on(int call) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}) ==
            0);
}

static void sandboxed(void) {
    kill_on(SYS_clone);
    usleep(100000);
}

static void without_uffd(void) {
    kill_on(SYS_userfaultfd);
    REQUIRE(execv(arguments[0], arguments) == 0);
}

static void hidden(void) {
    static volatile uintptr_t disguised[100];
    for (size_t i = 0; i < COUNT(disguised); i++) disguised[i] = ~(uintptr_t)allocate(1000);
    for (int i = 0; i < 10000; i++) lose_much();
    for (size_t i = 0; i < COUNT(disguised); i++) free((void *)~disguised[i]);
    raise(SIGKILL);
}

#define CASE(name)                                                                                 \
    { #name, name }
static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {
    CASE(clean),
    CASE(inlined),
    CASE(allocators),
    CASE(cycle),
    CASE(holder),
    CASE(dead_frame),
    CASE(malloc_frames),
    CASE(registers_in_malloc),
    CASE(small_stack),
    CASE(live_frame),
    CASE(threads),
    CASE(coroutine),
    CASE(mapping),
    CASE(secret),
    CASE(closed_stderr),
    CASE(closed_all),
    CASE(forked),
    CASE(fork_while_unwinding),
    CASE(plugins),
    CASE(lowest_descriptor),
    CASE(idle),
    CASE(busy),
    CASE(main_thread_gone),
    CASE(forked_idle),
    CASE(flood),
    CASE(resident),
    CASE(hidden),
    CASE(sandboxed),
    CASE(without_uffd),
};

int main(int argc, char **argv) {
    REQUIRE(argc >= 2);
    arguments = argv + 2;
    size_t i = 0;
    while (strcmp(cases[i].name, argv[1]) != 0) REQUIRE(++i < COUNT(cases));
    cases[i].run();
    return 0;
}
