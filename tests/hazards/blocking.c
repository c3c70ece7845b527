/* Blocking calls must neither see a stop nor miss a signal of the program's own. */
#include "hazard.h"

#include <aio.h>
#include <dlfcn.h>
#include <linux/futex.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/msg.h>
#include <sys/random.h>
#include <sys/sem.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <termios.h>
#include <threads.h>

int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room);
ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room);
ssize_t __recv_chk(int fd, void *buffer, size_t size, size_t room, int flags);

/* --- A table of calls. Each blocks for `ms`, and gives 0 if it timed out, else an error --- */

static struct timespec *duration(int ms) {
    static _Thread_local struct timespec time;
    time = (struct timespec){ms / 1000, ms % 1000 * 1000000L};
    return &time;
}

static struct timespec *deadline(clockid_t clock, int ms) {
    struct timespec *time = duration(ms), start;
    clock_gettime(clock, &start);
    time->tv_sec += start.tv_sec + (time->tv_nsec + start.tv_nsec) / 1000000000;
    time->tv_nsec = (time->tv_nsec + start.tv_nsec) % 1000000000;
    return time;
}

static struct timeval *coarse_duration(int ms) {
    static _Thread_local struct timeval time;
    time = (struct timeval){ms / 1000, ms % 1000 * 1000L};
    return &time;
}

/* For calls that report a timeout by 0, and by an error. */
static int zero(long result) { return result == 0 ? 0 : result < 0 ? errno : EPROTO; }
static int fails(long result, int error) {
    return result >= 0 ? EPROTO : errno == error ? 0 : errno;
}

static int poller, semaphore_set, message_queue, empty_pipe[2], locked_file;
static sem_t never_posted;
static sigset_t none, usr2;
static _Thread_local int own_socket;
static _Thread_local char bytes[8];
static _Thread_local struct epoll_event event;

static int timed(int option, int ms) {
    REQUIRE(
        !setsockopt(own_socket, SOL_SOCKET, option, coarse_duration(ms), sizeof(struct timeval)));
    return own_socket;
}

static int idle_socket(int ms) {
    int ends[2];
    if (!own_socket && socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0) own_socket = ends[0];
    return timed(SO_RCVTIMEO, ms);
}

static int full_socket(int ms) {
    static const char filler[PAGE];
    idle_socket(0);
    while (send(own_socket, filler, sizeof filler, MSG_DONTWAIT) > 0) {
    }
    return timed(SO_SNDTIMEO, ms);
}

/* Given only a family, the kernel picks an abstract name. */
static int idle_listener(int ms) {
    if (!own_socket) {
        own_socket = socket(AF_UNIX, SOCK_STREAM, 0);
        REQUIRE(bind(own_socket, &(struct sockaddr){AF_UNIX, ""}, sizeof(sa_family_t)) == 0);
        REQUIRE(listen(own_socket, 0) == 0);
    }
    return timed(SO_RCVTIMEO, ms);
}

static int connect_to_full_listener(int ms) {
    static _Thread_local struct sockaddr_un address;
    static _Thread_local socklen_t size = sizeof address;
    if (!own_socket) {
        REQUIRE(getsockname(idle_listener(0), &address, &size) == 0);
        REQUIRE(connect(socket(AF_UNIX, SOCK_STREAM, 0), &address, size) == 0);
        own_socket = socket(AF_UNIX, SOCK_STREAM, 0);
    }
    return connect(timed(SO_SNDTIMEO, ms), &address, size);
}

/* A listener whose queue is full drops further attempts. */
static int connect_to_silent_port(int ms) {
    static _Thread_local struct sockaddr_in address = {.sin_family = AF_INET};
    socklen_t size = sizeof address;
    if (!own_socket) {
        int listener = socket(AF_INET, SOCK_STREAM, 0);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        if (bind(listener, &address, size) != 0) skip("there is no loopback interface");
        REQUIRE(listen(listener, 0) == 0 && getsockname(listener, &address, &size) == 0);
        REQUIRE(connect(socket(AF_INET, SOCK_STREAM, 0), &address, size) == 0);
        REQUIRE(poll(&(struct pollfd){listener, POLLIN, 0}, 1, -1) == 1);
    } else close(own_socket);
    own_socket = socket(AF_INET, SOCK_STREAM, 0);
    return connect(timed(SO_SNDTIMEO, ms), &address, size);
}

static struct aiocb endless_read;
static int (*newest_epoll_wait)(int, struct epoll_event *, int, const struct timespec *,
                                const sigset_t *);

/* Linux has had epoll_pwait2 since 5.11, and glibc since 2.35. */
static int wait_by_epoll_pwait2(int ms) {
    int result = newest_epoll_wait ? newest_epoll_wait(poller, &event, 1, duration(ms), &none) : -1;
    return result < 0 && (!newest_epoll_wait || errno == ENOSYS) ? epoll_wait(poller, &event, 1, ms)
                                                                 : result;
}

static int read_by_stdio(int ms) {
    static _Thread_local FILE *stream;
    static _Thread_local char buffer[64];
    if (!stream) setvbuf(stream = fdopen(idle_socket(ms), "r"), buffer, _IOFBF, sizeof buffer);
    idle_socket(ms);
    clearerr(stream);
    return fgetc(stream);
}

static int sleep_with_remainder(int ms) {
    struct timespec *time = duration(ms);
    int result = nanosleep(time, time);
    REQUIRE(result == 0 || time->tv_sec * 1000 + time->tv_nsec / 1000000 <= ms);
    return result;
}

static int select_counting_down(int ms) {
    struct timeval *time = coarse_duration(ms);
    int result = select(0, NULL, NULL, NULL, time);
    REQUIRE(result != 0 || (time->tv_sec == 0 && time->tv_usec == 0));
    return result;
}

/* As a program that bypasses libc would write it. Every register but three must come back. */
static long poll_inline(int ms) {
    long result, timeout = ms, spare = 0x1234;
    double vector = 1.5;
    __asm__ volatile("mov $7, %%eax; syscall"
                     : "=a"(result), "+d"(timeout), "+b"(spare), "+x"(vector)
                     : "D"(0), "S"(0)
                     : "rcx", "r11", "memory");
    REQUIRE(timeout == ms && spare == 0x1234 && vector == 1.5);
    errno = -result;
    return result;
}

#define ONE_BYTE (&(struct iovec){bytes, 1})
#define MESSAGE                                                                                    \
    { .msg_iov = ONE_BYTE, .msg_iovlen = 1 }
#define TAKE_ONE (&(struct sembuf){.sem_op = -1})

/* UNTIMED: ignores `ms`. UNWRAPPED: its timeout may run from the first stop. */
enum { UNTIMED = 1, UNWRAPPED = 2, NOT_CANCELLABLE = 4 };

#define CALLS(X)                                                                                   \
    X(nanosleep, 0, zero(nanosleep(duration(ms), NULL)))                                           \
    X(nanosleep_with_remainder, 0, zero(sleep_with_remainder(ms)))                                 \
    X(usleep, 0, zero(usleep(ms * 1000)))                                                          \
    X(sleep, UNTIMED, sleep(1000) ? EINTR : 0)                                                     \
    X(thrd_sleep, 0, thrd_sleep(duration(ms), NULL) ? EINTR : 0)                                   \
    X(clock_nanosleep, 0, clock_nanosleep(CLOCK_BOOTTIME, 0, duration(ms), NULL))                  \
    X(absolute_sleep, 0,                                                                           \
      clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, deadline(CLOCK_REALTIME, ms), NULL))          \
    X(poll, 0, zero(poll(&(struct pollfd){empty_pipe[0], POLLIN, 0}, 1, ms)))                      \
    X(poll_chk, 0, zero(__poll_chk(NULL, 0, ms, 0)))                                               \
    X(ppoll, 0, zero(ppoll(NULL, 0, duration(ms), &none)))                                         \
    X(select, 0, zero(select_counting_down(ms)))                                                   \
    X(pselect, 0, zero(pselect(0, NULL, NULL, NULL, duration(ms), &none)))                         \
    X(epoll_wait, 0, zero(epoll_wait(poller, &event, 1, ms)))                                      \
    X(epoll_pwait, 0, zero(epoll_pwait(poller, &event, 1, ms, &none)))                             \
    X(epoll_pwait2, 0, zero(wait_by_epoll_pwait2(ms)))                                             \
    X(aio_suspend, NOT_CANCELLABLE,                                                                \
      fails(aio_suspend((const struct aiocb *[]){&endless_read}, 1, duration(ms)), EAGAIN))        \
    X(pause, UNTIMED, zero(pause()))                                                               \
    X(sigsuspend, UNTIMED, zero(sigsuspend(&none)))                                                \
    X(sigwaitinfo, UNTIMED, zero(sigwaitinfo(&usr2, NULL)))                                        \
    X(sigtimedwait, 0, fails(sigtimedwait(&usr2, NULL, duration(ms)), EAGAIN))                     \
    X(sem_wait, UNTIMED, zero(sem_wait(&never_posted)))                                            \
    X(sem_timedwait, 0,                                                                            \
      fails(sem_timedwait(&never_posted, deadline(CLOCK_REALTIME, ms)), ETIMEDOUT))                \
    X(sem_clockwait, 0,                                                                            \
      fails(sem_clockwait(&never_posted, CLOCK_MONOTONIC, deadline(CLOCK_MONOTONIC, ms)),          \
            ETIMEDOUT))                                                                            \
    X(semop, UNTIMED | NOT_CANCELLABLE, zero(semop(semaphore_set, TAKE_ONE, 1)))                   \
    X(semtimedop, NOT_CANCELLABLE,                                                                 \
      fails(semtimedop(semaphore_set, TAKE_ONE, 1, duration(ms)), EAGAIN))                         \
    X(msgrcv, UNTIMED, zero(msgrcv(message_queue, bytes, 0, 0, 0)))                                \
    X(read_pipe, UNTIMED, zero(read(empty_pipe[0], bytes, 1)))                                     \
    X(flock, UNTIMED | NOT_CANCELLABLE, zero(flock(locked_file, LOCK_EX)))                         \
    X(read, 0, fails(read(idle_socket(ms), bytes, 1), EAGAIN))                                     \
    X(read_chk, 0, fails(__read_chk(idle_socket(ms), bytes, 1, 1), EAGAIN))                        \
    X(readv, 0, fails(readv(idle_socket(ms), ONE_BYTE, 1), EAGAIN))                                \
    X(recv, 0, fails(recv(idle_socket(ms), bytes, 1, 0), EAGAIN))                                  \
    X(recv_chk, 0, fails(__recv_chk(idle_socket(ms), bytes, 1, 1, MSG_WAITALL), EAGAIN))           \
    X(recvfrom, 0, fails(recvfrom(idle_socket(ms), bytes, 1, MSG_PEEK, NULL, NULL), EAGAIN))       \
    X(recvmsg, 0, fails(recvmsg(idle_socket(ms), &(struct msghdr)MESSAGE, 0), EAGAIN))             \
    X(recvmmsg, 0,                                                                                 \
      fails(recvmmsg(idle_socket(ms), &(struct mmsghdr){MESSAGE, 0}, 1, 0, NULL), EAGAIN))         \
    X(write, 0, fails(write(full_socket(ms), bytes, 1), EAGAIN))                                   \
    X(writev, 0, fails(writev(full_socket(ms), ONE_BYTE, 1), EAGAIN))                              \
    X(send, 0, fails(send(full_socket(ms), bytes, 1, 0), EAGAIN))                                  \
    X(sendmsg, 0, fails(sendmsg(full_socket(ms), &(struct msghdr)MESSAGE, 0), EAGAIN))             \
    X(accept, 0, fails(accept(idle_listener(ms), NULL, NULL), EAGAIN))                             \
    X(accept4, 0, fails(accept4(idle_listener(ms), NULL, NULL, 0), EAGAIN))                        \
    X(connect, 0, fails(connect_to_full_listener(ms), EAGAIN))                                     \
    X(connect_tcp, 0, fails(connect_to_silent_port(ms), EINPROGRESS))                              \
    X(sendfile, NOT_CANCELLABLE,                                                                   \
      fails(sendfile(full_socket(ms), locked_file, &(off_t){0}, 1), EAGAIN))                       \
    X(stdio, UNWRAPPED, fails(read_by_stdio(ms), EAGAIN))                                          \
    X(poll_inline, UNWRAPPED | NOT_CANCELLABLE, zero(poll_inline(ms)))                             \
    X(syscall_nanosleep, NOT_CANCELLABLE, zero(syscall(SYS_nanosleep, duration(ms), NULL)))        \
    X(syscall_select, NOT_CANCELLABLE,                                                             \
      zero(syscall(SYS_select, 0, NULL, NULL, NULL, coarse_duration(ms))))                         \
    X(syscall_futex, NOT_CANCELLABLE,                                                              \
      fails(syscall(SYS_futex, &(int){0}, FUTEX_WAIT_PRIVATE, 0, duration(ms)), ETIMEDOUT))

#define DEFINE(name, traits, body)                                                                 \
    static int call_##name(int ms __attribute__((unused))) { return body; }
CALLS(DEFINE)

typedef struct Call {
    const char *name;
    int traits;
    int (*block)(int ms);
} Call;

#define ENTRY(name, traits, body) {#name, traits, call_##name},
static const Call calls[] = {CALLS(ENTRY)};

#define REQUIRE_OF(call, condition)                                                                \
    do {                                                                                           \
        if (condition) break;                                                                      \
        fprintf(stderr, "%s: failed: %s\n", (call)->name, #condition);                             \
        exit(1);                                                                                   \
    } while (0)

static void remove_ipc(void) {
    semctl(semaphore_set, 0, IPC_RMID);
    msgctl(message_queue, IPC_RMID, NULL);
}

static _Thread_local volatile sig_atomic_t signalled;
static void note_signal(int number) { signalled = number; }

static void prepare_calls(void) {
    semaphore_set = semget(IPC_PRIVATE, 1, 0600), message_queue = msgget(IPC_PRIVATE, 0600);
    if (semaphore_set < 0 || message_queue < 0) skip("there is no System V IPC");
    atexit(remove_ipc);
    poller = epoll_create1(0);
    locked_file = open("lock", O_RDWR | O_CREAT, 0600);
    REQUIRE(pipe(empty_pipe) == 0 && flock(open("lock", O_RDWR), LOCK_EX) == 0);
    REQUIRE(ftruncate(locked_file, 1) == 0);
    endless_read = (struct aiocb){.aio_fildes = empty_pipe[0], .aio_buf = bytes, .aio_nbytes = 1};
    REQUIRE(aio_read(&endless_read) == 0);
    newest_epoll_wait = dlsym(RTLD_DEFAULT, "epoll_pwait2");
    sem_init(&never_posted, 0, 0);
    sigaddset(&usr2, SIGUSR2);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_signal}, NULL);
}

/* --- Timeouts --- */

static atomic_size_t calls_running;

static long times_blocked(void) {
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
}

static double time_out(const Call *call, int ms) {
    const double tick = 0.01; /* by which the kernel may end a socket's timeout early */
    double start = now();
    REQUIRE_OF(call, call->block(ms) == 0);
    REQUIRE_OF(call, now() - start >= ms * 0.001 - (own_socket ? tick : 0));
    return now() - start;
}

/* A timeout that each stop started afresh would never end. */
static void *time_out_among_stops(void *call) {
    long before;
    do {
        before = times_blocked();
        time_out(call, 100);
    } while (times_blocked() - before < 5); /* until it has been stopped more than once */
    calls_running--;
    return NULL;
}

static void run_timed_calls(void *(*body)(void *), int left_out, int idle_ms) {
    prepare_calls();
    for (const Call *call = calls; call < calls + COUNT(calls); call++) {
        if (call->traits & (UNTIMED | left_out)) continue;
        calls_running++;
        start_thread(body, (void *)call);
    }
    usleep(idle_ms * 1000);
    churn();
    while (calls_running > 0) leak_kib(64);
}

CASE(calls_time_out_as_asked) { run_timed_calls(time_out_among_stops, 0, 0); }

/* The first stop comes late, and a timeout that ran from there would end later than the limit. */
enum { LONG_TIMEOUT_MS = 2000, FIRST_STOP_MS = 1700, LIMIT_MS = 3500 };

static void *time_out_after_late_stop(void *call) {
    REQUIRE_OF((Call *)call, time_out(call, LONG_TIMEOUT_MS) < LIMIT_MS * 0.001);
    calls_running--;
    return NULL;
}

CASE(calls_keep_their_first_deadline) {
    run_timed_calls(time_out_after_late_stop, UNWRAPPED, FIRST_STOP_MS);
}

static void *sleep_uninterrupted(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        double start = now();
        errno = EDOM;
        REQUIRE(nanosleep(duration(20), NULL) == 0 && poll(NULL, 0, 20) == 0);
        REQUIRE(now() - start >= 0.040 && errno == EDOM);
    }
    return unused;
}
CASE(no_eintr) { churn_beside(sleep_uninterrupted); }

static void repeat_until_stopped(long times, void (*call)(void)) {
    for (long before = times_blocked(); times_blocked() - before < times;) call();
}

static void sleep_in_place(void) {
    struct timespec *time = duration(10);
    REQUIRE(nanosleep(time, time) == 0 && time->tv_nsec == 10000000);
    REQUIRE(clock_nanosleep(CLOCK_MONOTONIC, 0, time, time) == 0 && time->tv_nsec == 10000000);
    REQUIRE(thrd_sleep(time, time) == 0 && time->tv_nsec == 10000000);
}

static void *sleep_among_stops(void *unused) {
    repeat_until_stopped(30, sleep_in_place);
    return unused;
}
CASE(finished_sleep_writes_no_remainder) { churn_during(sleep_among_stops); }

static int terminal;
static void drain_terminal(void) { REQUIRE(tcdrain(terminal) == 0); }

static void *drain_among_stops(void *unused) {
    repeat_until_stopped(100, drain_terminal);
    return unused;
}

CASE(tcdrain_sees_no_stop) {
    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    if (terminal < 0) skip("there are no pseudoterminals");
    churn_during(drain_among_stops);
}

/* --- The program's own signals, and cancellation --- */

enum { FOR_EVER_MS = 1000000 };
static atomic_int blocked_thread, returns;

static void *block_until_signalled(void *argument) {
    const Call *call = argument;
    while (!churn_over) {
        signalled = 0;
        blocked_thread = (int)syscall(SYS_gettid);
        REQUIRE_OF(call, call->block(FOR_EVER_MS) == EINTR && signalled);
        blocked_thread = 0;
        returns++;
    }
    return NULL;
}

static bool is_asleep(int thread) {
    char path[64], text[256] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
    int fd = open(path, O_RDONLY);
    REQUIRE(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    return strrchr(text, ')')[2] == 'S';
}

/* A signal before the call has begun would be lost without any collector. No pause is under way
 * while the main thread is here, so a thread that is asleep is inside its call. */
static int wait_until_blocked(void) {
    while (!blocked_thread || !is_asleep(blocked_thread)) usleep(50);
    usleep(50);
    while (!is_asleep(blocked_thread)) usleep(50);
    return blocked_thread;
}

/* The timer fires at any moment of the main thread's collections. */
static void signal_among_stops(const Call *call, bool is_last) {
    static uint64_t random = 1;
    struct sigevent target = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1};
    timer_t timer;
    target._sigev_un._tid = wait_until_blocked();
    int before = returns;
    churn_over = is_last;
    struct itimerspec when = {.it_value.tv_nsec = 1 + next_random(&random) % 2000000};
    REQUIRE(!timer_create(CLOCK_MONOTONIC, &target, &timer) &&
            !timer_settime(timer, 0, &when, NULL));
    for (double start = now(); returns == before; leak_kib(16))
        REQUIRE_OF(call, now() - start < 20);
    timer_delete(timer);
}

CASE(own_signal_ends_every_call) {
    size_t rounds = 4 + leak_size / 16;
    prepare_calls();
    for (const Call *call = calls; call < calls + COUNT(calls); call++) {
        churn_over = 0;
        pthread_t thread = start_thread(block_until_signalled, (void *)call);
        for (size_t round = 1; round <= rounds; round++) signal_among_stops(call, round == rounds);
        join_thread(thread);
    }
    churn();
}

/* The stop is delivered just as the handler returns to the call that the handler ended. */
static void return_into_stop(int number) {
    uint64_t stop = (uint64_t)1 << (STOP_SIGNAL - 1), pending = 0;
    BARE(SYS_rt_sigprocmask, SIG_BLOCK, &stop, NULL, sizeof stop);
    while (!(pending & stop)) BARE(SYS_rt_sigpending, &pending, sizeof pending);
    signalled = number;
}

CASE(own_signal_just_before_a_stop) {
    prepare_calls();
    handle_signal(SIGUSR1, return_into_stop);
    pthread_t thread = start_thread(block_until_signalled, (void *)&calls[0]);
    for (int round = 1; round <= 8; round++) signal_among_stops(&calls[0], round == 8);
    join_thread(thread);
    churn();
}

static void *wait_for_alarms(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        ualarm(500, 0);
        REQUIRE(ppoll(NULL, 0, duration(5000), &none) == -1 && errno == EINTR);
    }
    return unused;
}

CASE(own_signal_interrupts) {
    block_signal(SIGALRM);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    churn_beside(wait_for_alarms);
}

static bool blocks_usr1(pid_t thread) {
    char path[64], text[4096] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/status", thread);
    int fd = open(path, O_RDONLY);
    REQUIRE(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    return strtoull(strstr(text, "SigBlk:") + strlen("SigBlk:"), NULL, 16) >> (SIGUSR1 - 1) & 1;
}

static void *leak_until_over(void *unused) {
    while (!churn_over) leak_kib(64);
    return unused;
}

static void hold_pause_until_stopped(pid_t thread) {
    uint64_t all = UINT64_MAX, pending = 0;
    BARE(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
    while (!pending || !blocks_usr1(thread)) BARE(SYS_rt_sigpending, &pending, sizeof pending);
}

static void let_pause_go_on(void) {
    uint64_t usr1 = (uint64_t)1 << (SIGUSR1 - 1);
    BARE(SYS_rt_sigprocmask, SIG_SETMASK, &usr1, NULL, sizeof usr1);
}

static void *signal_during_pause(void *unused) {
    hold_pause_until_stopped(getpid());
    kill(getpid(), SIGUSR1);
    let_pause_go_on();
    return unused;
}

/* The kernel prefers the main thread, and programs count on that to wake it. */
CASE(signal_to_the_process_wakes_the_main_thread) {
    signal(SIGUSR1, note_signal);
    pthread_t leaker = start_thread(leak_until_over, NULL);
    for (int round = 0; round < 8; round++) {
        signalled = 0;
        pthread_t sender = start_thread(signal_during_pause, NULL);
        for (double start = now(); !signalled; usleep(100000)) REQUIRE(now() - start < 20);
        join_thread(sender);
    }
    churn_over = 1;
    join_thread(leaker);
    churn();
}

static void *interrupt_during_pause(void *unused) {
    hold_pause_until_stopped(blocked_thread);
    BARE(SYS_tgkill, getpid(), blocked_thread, SIGINT);
    let_pause_go_on();
    return unused;
}

/* system sets the handler aside, and puts it back by a call that no library can wrap. */
CASE(sigint_interrupts_after_system) {
    sigaction(SIGINT, &(struct sigaction){.sa_handler = note_signal}, NULL);
    pthread_t thread = start_thread(block_until_signalled, (void *)&calls[0]);
    for (int round = 0; round < 4; round++) {
        REQUIRE(system("exit 0") == 0); // NOLINT(cert-env33-c)
        wait_until_blocked();
        churn_over = round == 3;
        pthread_t sender = start_thread(interrupt_during_pause, NULL);
        for (double start = now(); returns == round; leak_kib(16)) REQUIRE(now() - start < 20);
        join_thread(sender);
    }
    join_thread(thread);
    churn();
}

static void *hold_signal_back(void *unused) {
    sigset_t usr1 = {0};
    sigaddset(&usr1, SIGUSR1);
    blocked_thread = (int)syscall(SYS_gettid);
    double start = now();
    REQUIRE(ppoll(NULL, 0, duration(300), &usr1) == 0 && now() - start >= 0.3 && signalled);
    return unused;
}

CASE(mask_of_a_call_holds_between_stops) {
    signal(SIGUSR1, note_signal);
    pthread_t thread = start_thread(hold_signal_back, NULL);
    wait_until_blocked();
    pthread_kill(thread, SIGUSR1);
    churn();
    while (pthread_tryjoin_np(thread, NULL) != 0) leak_kib(64);
}

static void note_cancellation(void *unused) {
    (void)unused;
    returns++;
}

static void *block_until_cancelled(void *call) {
    pthread_cleanup_push(note_cancellation, NULL);
    ((const Call *)call)->block(FOR_EVER_MS);
    pthread_cleanup_pop(0);
    return NULL;
}

CASE(resumed_calls_can_be_cancelled) {
    pthread_t threads[COUNT(calls)];
    int count = 0;
    prepare_calls();
    for (const Call *call = calls; call < calls + COUNT(calls); call++)
        if (!(call->traits & NOT_CANCELLABLE))
            threads[count++] = start_thread(block_until_cancelled, (void *)call);
    churn();
    for (int i = 0; i < count; i++) {
        REQUIRE(pthread_cancel(threads[i]) == 0);
        leak_kib(64);
    }
    for (int i = 0; i < count; i++) REQUIRE(join_thread(threads[i]) == PTHREAD_CANCELED);
    REQUIRE(returns == count);
}

/* --- Long transfers --- */

enum { LONG_BYTES = 4 << 20 };
static unsigned char *source, *sink;
static int stream[2];

/* Slow enough that stops fall inside the writer's call. */
static void *read_slowly(void *unused) {
    for (size_t at = 0; at < LONG_BYTES;) {
        ssize_t size =
            read(stream[0], sink + at, LONG_BYTES - at < 65536 ? LONG_BYTES - at : 65536);
        REQUIRE(size > 0);
        at += size;
        usleep(200);
    }
    return unused;
}

static void *write_slowly(void *unused) {
    for (size_t at = 0; at < LONG_BYTES; at += 65536) {
        REQUIRE(write(stream[1], source + at, 65536) == 65536);
        usleep(200);
    }
    return unused;
}

#define THIRDS(base)                                                                               \
    (struct iovec[]) {                                                                             \
        {base, 1000}, {base, 0}, { (base) + 1000, LONG_BYTES - 1000 }                              \
    }

static ssize_t by_write(void) { return write(stream[1], source, LONG_BYTES); }
static ssize_t by_writev(void) { return writev(stream[1], THIRDS(source), 3); }
static ssize_t by_syscall(void) { return syscall(SYS_write, stream[1], source, LONG_BYTES); }
static ssize_t by_send(void) { return send(stream[1], source, LONG_BYTES, 0); }
static ssize_t by_sendmsg(void) {
    return sendmsg(stream[1], &(struct msghdr){.msg_iov = THIRDS(source), .msg_iovlen = 3}, 0);
}
static ssize_t by_sendfile(void) {
    int file = memfd_create("source", 0);
    REQUIRE(write(file, source, LONG_BYTES) == LONG_BYTES);
    return sendfile(stream[1], file, &(off_t){0}, LONG_BYTES);
}
static ssize_t by_recv(void) { return recv(stream[0], sink, LONG_BYTES, MSG_WAITALL); }
static ssize_t by_recvmsg(void) {
    char control[64];
    struct msghdr message = {.msg_iov = THIRDS(sink),
                             .msg_iovlen = 3,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    return recvmsg(stream[0], &message, MSG_WAITALL);
}

static void transfer_whole(ssize_t (*move)(void), void *(*other_end)(void *)) {
    memset(sink, 0, LONG_BYTES);
    pthread_t thread = start_thread(other_end, NULL);
    REQUIRE(move() == LONG_BYTES);
    join_thread(thread);
    REQUIRE(memcmp(source, sink, LONG_BYTES) == 0);
}

static void prepare_transfers(void) {
    source = map_pages(LONG_BYTES, MAP_PRIVATE), sink = map_pages(LONG_BYTES, MAP_PRIVATE);
    for (size_t i = 0; i < LONG_BYTES; i++) source[i] = i % 113;
}

static void *transfer_through_pipe(void *unused) {
    REQUIRE(pipe(stream) == 0);
    transfer_whole(by_write, read_slowly);
    transfer_whole(by_writev, read_slowly);
    transfer_whole(by_syscall, read_slowly);
    return unused;
}

static void *transfer_through_socket(void *unused) {
    ssize_t (*const senders[])(void) = {by_write, by_writev, by_send, by_sendmsg, by_sendfile};
    for (size_t i = 0; i < COUNT(senders); i++) transfer_whole(senders[i], read_slowly);
    transfer_whole(by_recv, write_slowly);
    transfer_whole(by_recvmsg, write_slowly);
    return unused;
}

CASE(long_writes_to_a_pipe) {
    prepare_transfers();
    churn_during(transfer_through_pipe);
}

CASE(long_transfers_on_a_socket) {
    prepare_transfers();
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, stream) == 0);
    churn_during(transfer_through_socket);
}

CASE(long_transfers_on_tcp_with_timeouts) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), small = 128 * 1024;
    if (bind(listener, &address, size) != 0) skip("there is no loopback interface");
    REQUIRE(listen(listener, 1) == 0 && getsockname(listener, &address, &size) == 0);
    own_socket = socket(AF_INET, SOCK_STREAM, 0);
    REQUIRE(setsockopt(own_socket, SOL_SOCKET, SO_SNDBUF, &small, sizeof small) == 0);
    REQUIRE(connect(stream[1] = timed(SO_SNDTIMEO, FOR_EVER_MS), &address, size) == 0);
    own_socket = accept(listener, NULL, NULL);
    stream[0] = timed(SO_RCVTIMEO, FOR_EVER_MS);
    prepare_transfers();
    churn_during(transfer_through_socket);
}

static void *write_until_signalled(void *unused) {
    blocked_thread = (int)syscall(SYS_gettid);
    REQUIRE(by_write() == fcntl(stream[1], F_GETPIPE_SZ) && signalled);
    return unused;
}

CASE(own_signal_cuts_a_write_short) {
    prepare_transfers();
    REQUIRE(pipe(stream) == 0);
    signal(SIGUSR1, note_signal);
    pthread_t thread = start_thread(write_until_signalled, NULL);
    wait_until_blocked();
    churn();
    pthread_kill(thread, SIGUSR1);
    join_thread(thread);
}

static void *send_datagrams_slowly(void *unused) {
    for (char i = 0; i < 64; i++) REQUIRE(usleep(1000) == 0 && write(stream[1], &i, 1) == 1);
    return unused;
}

static void *receive_batch(void *unused) {
    struct mmsghdr messages[64];
    struct iovec buffers[COUNT(messages)];
    for (size_t i = 0; i < COUNT(messages); i++) {
        buffers[i] = (struct iovec){sink + i, 1};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &buffers[i], .msg_iovlen = 1};
    }
    pthread_t thread = start_thread(send_datagrams_slowly, NULL);
    REQUIRE(recvmmsg(stream[0], messages, COUNT(messages), 0, NULL) == COUNT(messages));
    REQUIRE(memcmp(source, sink, COUNT(messages)) == 0);
    join_thread(thread);
    return unused;
}

CASE(batch_of_datagrams) {
    prepare_transfers();
    REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM, 0, stream) == 0);
    churn_during(receive_batch);
}

static void *read_endless_devices(void *unused) {
    int zeros = open("/dev/zero", O_RDONLY), random = open("/dev/urandom", O_RDONLY);
    for (int i = 0; i < 4; i++) {
        REQUIRE(getrandom(sink, LONG_BYTES, 0) == LONG_BYTES);
        REQUIRE(read(random, sink, LONG_BYTES) == LONG_BYTES);
        REQUIRE(read(zeros, sink, LONG_BYTES) == LONG_BYTES);
    }
    return unused;
}

CASE(long_reads_from_devices) {
    prepare_transfers();
    churn_during(read_endless_devices);
}

static void copy_by_sendfile(void) {
    REQUIRE(lseek(stream[1], 0, SEEK_SET) == 0);
    REQUIRE(sendfile(stream[1], stream[0], &(off_t){0}, LONG_BYTES) == LONG_BYTES);
}

static void copy_by_range(void) {
    REQUIRE(copy_file_range(stream[0], &(off64_t){0}, stream[1], &(off64_t){0}, LONG_BYTES, 0) ==
            LONG_BYTES);
}

static void *copy_among_stops(void *unused) {
    void (*const copiers[])(void) = {copy_by_sendfile, copy_by_range};
    for (size_t i = 0; i < COUNT(copiers); i++) {
        REQUIRE(ftruncate(stream[1], 0) == 0);
        repeat_until_stopped(20, copiers[i]);
        REQUIRE(pread(stream[1], sink, LONG_BYTES, 0) == LONG_BYTES);
        REQUIRE(memcmp(source, sink, LONG_BYTES) == 0);
    }
    return unused;
}

CASE(long_copies_between_files) {
    prepare_transfers();
    stream[0] = memfd_create("from", 0), stream[1] = memfd_create("to", 0);
    REQUIRE(write(stream[0], source, LONG_BYTES) == LONG_BYTES);
    churn_during(copy_among_stops);
}
