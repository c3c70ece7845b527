/* Threads that are hard to stop. */
#include "hazard.h"

#include <aio.h>
#include <dlfcn.h>
#include <link.h>
#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <ucontext.h>

CASE(blocked_signals) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    churn_beside(keep_in_thread);
}

static void unexpected_signal(int number) { REQUIRE(number == 0); }

CASE(handles_every_signal) {
    for (int number = 1; number <= SIGRTMAX; number++) handle_signal(number, unexpected_signal);
    churn_beside(keep_in_thread);
}

/* --- Masks filled by hand, which libc's own signals are not left out of --- */

static sigset_t everything, all_but_usr1;
static atomic_int next_waiter;
static sem_t waiters_ready;

static void wait_in_sigwait(void) {
    int number;
    REQUIRE(sigwait(&everything, &number) == 0 && number == SIGUSR1);
}
static void wait_in_sigwaitinfo(void) { REQUIRE(sigwaitinfo(&everything, NULL) == SIGUSR1); }
static void wait_in_signalfd(void) {
    struct signalfd_siginfo info;
    REQUIRE(read(signalfd(-1, &everything, 0), &info, sizeof info) == sizeof info);
    REQUIRE(info.ssi_signo == SIGUSR1);
}
static void wait_in_sigsuspend(void) { REQUIRE(sigsuspend(&all_but_usr1) == -1); }
static void wait_in_ppoll(void) { REQUIRE(ppoll(NULL, 0, NULL, &all_but_usr1) == -1); }
static void wait_in_pselect(void) {
    REQUIRE(pselect(0, NULL, NULL, NULL, NULL, &all_but_usr1) < 0);
}
static void wait_in_epoll_pwait(void) {
    struct epoll_event event;
    REQUIRE(epoll_pwait(epoll_create1(0), &event, 1, -1, &all_but_usr1) == -1);
}
static void wait_by_syscall(void) {
    REQUIRE(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &everything, NULL, 8) == 0);
    REQUIRE(syscall(SYS_rt_sigtimedwait, &everything, NULL, NULL, 8) == SIGUSR1);
}

static void sleep_in_handler(int number) {
    (void)number;
    while (!churn_over) usleep(1000);
}
static void wait_in_handler(void) {
    sigset_t none = {0};
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = sleep_in_handler, .sa_mask = everything},
              NULL);
    raise(SIGUSR2);
    sigsuspend(&none);
}
static void wait_in_context(void) {
    static ucontext_t outside, inside;
    getcontext(&inside);
    inside.uc_stack = (stack_t){.ss_sp = allocate(65536), .ss_size = 65536};
    inside.uc_link = &outside;
    inside.uc_sigmask = everything;
    makecontext(&inside, (void (*)(void))sleep_in_handler, 1, 0);
    swapcontext(&outside, &inside);
}

static void (*const waiters[])(void) = {
    wait_in_sigwait, wait_in_sigwaitinfo, wait_in_signalfd, wait_in_sigsuspend, wait_in_ppoll,
    wait_in_pselect, wait_in_epoll_pwait, wait_by_syscall,  wait_in_handler,    wait_in_context};

static void *run_waiter(void *unused) {
    hold(escape(thread_locals));
    sem_post(&waiters_ready);
    waiters[next_waiter++]();
    REQUIRE(churn_over);
    release(escape(thread_locals));
    return unused;
}

CASE(masks_filled_by_hand) {
    pthread_t threads[COUNT(waiters)];
    memset(&everything, 0xff, sizeof everything);
    all_but_usr1 = everything;
    sigdelset(&all_but_usr1, SIGUSR1);
    handle_signal(SIGUSR1, do_nothing);
    sem_init(&waiters_ready, 0, 0);
    REQUIRE(sigprocmask(SIG_SETMASK, &everything, NULL) == 0);
    for (size_t i = 0; i < COUNT(threads); i++) threads[i] = start_thread(run_waiter, NULL);
    for (size_t i = 0; i < COUNT(threads); i++) sem_wait(&waiters_ready);
    churn();
    churn_over = 1;
    for (size_t i = 0; i < COUNT(threads); i++) pthread_kill(threads[i], SIGUSR1);
    for (size_t i = 0; i < COUNT(threads); i++) join_thread(threads[i]);
}

/* --- Threads that libc starts, or that it does not know --- */

static sem_t helper_done;

static void keep_in_notification(union sigval value) {
    keep_in_thread(NULL);
    expect_intact(value.sival_ptr, 1);
    sem_post(&helper_done);
}

static struct sigevent thread_event(void) {
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value.sival_ptr = victim(1)};
    event.sigev_notify_function = keep_in_notification;
    sem_init(&helper_ready, 0, 0);
    sem_init(&helper_done, 0, 0);
    return event;
}

static void churn_beside_notification(void) {
    REQUIRE(sem_wait(&helper_ready) == 0);
    churn();
    churn_over = 1;
    REQUIRE(sem_wait(&helper_done) == 0);
}

CASE(timer_thread) {
    struct sigevent event = thread_event();
    timer_t timer;
    REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    explicit_bzero(&event, sizeof event);
    leak_mib(leak_size / 2);
    REQUIRE(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) == 0);
    churn_beside_notification();
}

/* libc's AIO helper blocks every signal with a system call of its own. */
CASE(aio_thread) {
    int ends[2];
    char byte;
    REQUIRE(pipe(ends) == 0);
    struct aiocb request = {.aio_fildes = ends[0], .aio_buf = &byte, .aio_nbytes = 1};
    request.aio_sigevent = thread_event();
    REQUIRE(aio_read(&request) == 0);
    churn();
    REQUIRE(write(ends[1], "x", 1) == 1);
    churn_beside_notification();
    REQUIRE(aio_return(&request) == 1);
}

static void *_Atomic carried;

static int carry_in_bare_thread(void *unused) {
    (void)unused;
    void *block = atomic_exchange(&carried, NULL);
    while (!churn_over) BARE(SYS_sched_yield);
    carried = block;
    return 0;
}

/* It shares the TLS of the thread that made it. */
CASE(thread_made_by_clone) {
    enum { STACK_BYTES = 65536 };
    carried = victim(2);
    REQUIRE(clone(carry_in_bare_thread, (char *)map_pages(STACK_BYTES, MAP_PRIVATE) + STACK_BYTES,
                  CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD, NULL) > 0);
    while (carried) sched_yield();
    churn();
    churn_over = 1;
    while (!carried) sched_yield();
    expect_intact(carried, 2);
}

/* --- The traps of the stop signal --- */

CASE(first_thread_after_collections) {
    leak_mib(leak_size / 4);
    churn_beside(keep_in_thread);
}

static void *change_ids(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        REQUIRE(setgid(getgid()) == 0 && seteuid(geteuid()) == 0);
        usleep(2000);
    }
    return unused;
}
CASE(setuid_while_busy) { churn_beside(change_ids); }

static void *keep_under_signal_limit(void *unused) {
    REQUIRE(setrlimit(RLIMIT_SIGPENDING, &(struct rlimit){0, 0}) == 0);
    return keep_in_thread(unused);
}
CASE_THAT(FAILS_SAFE, no_room_for_signals) { churn_beside(keep_under_signal_limit); }

static void *allocate_on_small_stack(void *unused) {
    for (size_t i = 0; i < leak_size * MIB / 4096; i++) escape(allocate(1000));
    while (!churn_over) usleep(1000);
    return unused;
}

static void *start_small_threads(void *unused) {
    pthread_attr_t attributes;
    pthread_t small;
    pthread_attr_init(&attributes);
    /* The harness's TLS takes 2 KiB of it. */
    REQUIRE(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN + PAGE) == 0);
    REQUIRE(pthread_create(&small, &attributes, allocate_on_small_stack, NULL) == 0);
    wait_out_churn();
    join_thread(small);
    return unused;
}
CASE(smallest_stack) { churn_beside(start_small_threads); }

/* --- Tasks that do not answer --- */

static void *outlive_main(void *unused) {
    (void)unused;
    usleep(50000);
    churn_beside(keep_in_thread);
    finish();
}

CASE(main_thread_exits) {
    start_thread(outlive_main, NULL);
    pthread_exit(NULL);
}

/* The leak is reclaimed once the helper has come back, though not while it is away. */
static atomic_bool may_answer;

static void churn_around_absence(void *(*helper)(void *)) {
    sem_init(&helper_ready, 0, 0);
    pthread_t thread = start_thread(helper, NULL);
    REQUIRE(sem_wait(&helper_ready) == 0);
    leak_mib(leak_size / 8);
    may_answer = true;
    REQUIRE(sem_wait(&helper_ready) == 0);
    leak_mib(leak_size / 2);
    restart_control();
    churn();
    churn_over = 1;
    join_thread(thread);
}

static void *block_the_stop_signal(void *unused) {
    uint64_t all = UINT64_MAX, old;
    void *block = victim(4);
    REQUIRE(BARE(SYS_rt_sigprocmask, SIG_SETMASK, &all, &old, sizeof all) == 0);
    sem_post(&helper_ready);
    while (!may_answer) usleep(1000);
    REQUIRE(BARE(SYS_rt_sigprocmask, SIG_SETMASK, &old, NULL, sizeof old) == 0);
    wait_out_churn();
    expect_intact(block, 4);
    return unused;
}
CASE(thread_blocks_the_stop_signal) { churn_around_absence(block_the_stop_signal); }

static int linger(void *unused) {
    (void)unused;
    sem_post(&helper_ready);
    while (!may_answer) usleep(1000);
    return 0;
}

static void *wait_for_vfork_child(void *unused) {
    enum { STACK_BYTES = 65536 };
    void *block = victim(4);
    expect_success_of(clone(linger, (char *)map_pages(STACK_BYTES, MAP_PRIVATE) + STACK_BYTES,
                            CLONE_VM | CLONE_VFORK | SIGCHLD, NULL));
    wait_out_churn();
    expect_intact(block, 4);
    return unused;
}
CASE(parent_inside_vfork) { churn_around_absence(wait_for_vfork_child); }

/* --- Busy threads --- */

static int allocate_under_loader_lock(struct dl_phdr_info *module, size_t size, void *unused) {
    (void)module, (void)size, (void)unused;
    expect_intact(victim(5), 5);
    return 0;
}

static void *hold_libc_locks(void *unused) {
    FILE *sink = fopen("/dev/null", "w");
    sem_post(&helper_ready);
    while (!churn_over) {
        flockfile(stderr);
        dl_iterate_phdr(allocate_under_loader_lock, NULL);
        fprintf(sink, "%s %f", ctime(&(time_t){0}), now());
        funlockfile(stderr);
        REQUIRE(dlclose(open_plugin(0)) == 0 && setenv("HAZARD", "1", 1) == 0);
    }
    return unused;
}
CASE(threads_hold_libc_locks) { churn_beside(hold_libc_locks); }

static void check_on_cancel(void *block) { expect_intact(block, 6); }

static void *live_briefly(void *index) {
    void *block = victim(6);
    pthread_cleanup_push(check_on_cancel, block);
    leak_kib(8);
    if ((uintptr_t)index % 2) pause();
    pthread_cleanup_pop(1);
    return victim(7);
}

static void *start_and_cancel(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        pthread_t threads[8];
        for (size_t i = 0; i < 8; i++) threads[i] = start_thread(live_briefly, (void *)i);
        for (size_t i = 1; i < 8; i += 2) REQUIRE(pthread_cancel(threads[i]) == 0);
        for (size_t i = 0; i < 8; i++) {
            void *result = join_thread(threads[i]);
            if (i % 2) REQUIRE(result == PTHREAD_CANCELED);
            else expect_intact(result, 7);
        }
    }
    return unused;
}
CASE(threads_start_exit_and_are_cancelled) { churn_beside(start_and_cancel); }

static atomic_bool relay_over;

/* Each thread hands the only pointer to a new one and exits, so that a list of tasks is soon stale.
 */
static void *pass_on(void *block) {
    if (churn_over) {
        expect_intact(block, 8);
        relay_over = true;
    } else {
        pthread_detach(start_thread(pass_on, block));
    }
    return NULL;
}

CASE(relay_of_threads) {
    pthread_detach(start_thread(pass_on, victim(8)));
    churn();
    churn_over = 1;
    while (!relay_over) usleep(1000);
}

static pthread_barrier_t crowd;

static void *stand_in_crowd(void *index) {
    void *block = victim((uintptr_t)index);
    pthread_barrier_wait(&crowd);
    pthread_barrier_wait(&crowd);
    expect_intact(block, (uintptr_t)index);
    return NULL;
}

CASE(hundreds_of_threads) {
    pthread_t threads[300];
    pthread_barrier_init(&crowd, NULL, COUNT(threads) + 1);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(stand_in_crowd, (void *)i);
    pthread_barrier_wait(&crowd);
    churn();
    pthread_barrier_wait(&crowd);
    for (size_t i = 0; i < COUNT(threads); i++) join_thread(threads[i]);
}
