/* Pointers that only the kernel holds, or that it writes. */
#include "hazard.h"

#include <aio.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <mqueue.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/un.h>

/* --- epoll --- */

static NOINLINE int fill_poller(bool uses_libc) {
    int poller = uses_libc ? epoll_create1(0) : (int)BARE(SYS_epoll_create1), ends[2];
    REQUIRE(pipe(ends) == 0);
    EACH(i) {
        struct epoll_event event = {.events = EPOLLOUT | EPOLLONESHOT, .data.ptr = victim(5)};
        int fd = dup(ends[1]);
        REQUIRE(uses_libc ? epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0
                          : BARE(SYS_epoll_ctl, poller, EPOLL_CTL_ADD, fd, &event) == 0);
    }
    return poller;
}

static void drain_after_churn(int poller) {
    churn();
    EACH(i) {
        struct epoll_event event;
        REQUIRE(epoll_wait(poller, &event, 1, 0) == 1);
        expect_intact(event.data.ptr, 5);
    }
}

CASE(epoll_data) { drain_after_churn(fill_poller(true)); }
CASE(epoll_data_without_libc) { drain_after_churn(fill_poller(false)); }

static void *poll_as_last_thread(void *unused) {
    (void)unused;
    usleep(50000);
    if (geteuid() == 0) REQUIRE(setgid(65534) == 0 && setuid(65534) == 0);
    drain_after_churn(fill_poller(true));
    finish();
}

CASE(epoll_data_without_main_thread_or_privileges) {
    start_thread(poll_as_last_thread, NULL);
    pthread_exit(NULL);
}

/* --- Signals --- */

static void *take_signal(int number) {
    sigset_t set;
    siginfo_t info;
    sigemptyset(&set);
    sigaddset(&set, number);
    REQUIRE(sigtimedwait(&set, &info, &(struct timespec){.tv_sec = 30}) == number);
    return info.si_value.sival_ptr;
}

static NOINLINE struct sigevent *signal_event(size_t index) {
    static struct sigevent event = {.sigev_notify = SIGEV_SIGNAL};
    event.sigev_signo = SIGRTMIN;
    event.sigev_value.sival_ptr = index < VICTIMS ? victim(index) : NULL;
    return &event;
}
static void forget_event(void) { signal_event(VICTIMS); }

CASE(timer_values) {
    timer_t timers[VICTIMS];
    block_signal(SIGRTMIN);
    EACH(i) REQUIRE(timer_create(CLOCK_MONOTONIC, signal_event(i), &timers[i]) == 0);
    forget_event();
    churn();
    EACH(i) {
        REQUIRE(!timer_settime(timers[i], 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL));
        expect_intact(take_signal(SIGRTMIN), i);
    }
}

static void queue_to_process(union sigval value) { REQUIRE(!sigqueue(getpid(), SIGRTMIN, value)); }
static void queue_to_thread(union sigval value) {
    REQUIRE(pthread_sigqueue(pthread_self(), SIGRTMIN, value) == 0);
}
static void queue_by_syscall(union sigval value) {
    siginfo_t info = {.si_code = SI_QUEUE};
    info.si_value = value;
    REQUIRE(syscall(SYS_rt_sigqueueinfo, getpid(), SIGRTMIN, &info) == 0);
}

static NOINLINE uintptr_t queue_victim(void (*queue)(union sigval), size_t index) {
    void *block = victim(index);
    queue((union sigval){.sival_ptr = block});
    return ~(uintptr_t)block;
}

static void keep_queued(void (*queue)(union sigval)) {
    block_signal(SIGRTMIN);
    EACH(i) queue_victim(queue, i);
    churn();
    EACH(i) expect_intact(take_signal(SIGRTMIN), i);
}

CASE(queued_signals) { keep_queued(queue_to_process); }
CASE(signals_queued_to_a_thread) { keep_queued(queue_to_thread); }
CASE(signals_queued_by_syscall) { keep_queued(queue_by_syscall); }

CASE(delivered_signal_retains_nothing) {
    block_signal(SIGRTMIN);
    uintptr_t hidden = queue_victim(queue_to_process, 0);
    take_signal(SIGRTMIN);
    REQUIRE(is_reclaimed_by_churn(hidden));
    restart_control();
    churn();
}

static NOINLINE void start_reading(int fd) {
    struct aiocb *request = calloc(1, sizeof *request);
    *request = (struct aiocb){.aio_fildes = fd, .aio_buf = victim(6), .aio_nbytes = 1};
    request->aio_sigevent = *signal_event(VICTIMS);
    request->aio_sigevent.sigev_value.sival_ptr = request;
    REQUIRE(aio_read(request) == 0);
}

CASE(completed_posix_aio) {
    block_signal(SIGRTMIN);
    int empty = open("/dev/null", O_RDONLY);
    for (int i = 0; i < 32; i++) start_reading(empty);
    churn();
    for (int i = 0; i < 32; i++) {
        struct aiocb *request = take_signal(SIGRTMIN);
        REQUIRE(aio_error(request) == 0 && aio_return(request) == 0);
        expect_intact((void *)request->aio_buf, 6);
    }
}

static void start_list(struct sigevent *event) {
    static int empty;
    if (!empty) empty = open("/dev/null", O_RDONLY);
    struct aiocb *request = calloc(1, sizeof *request);
    *request = (struct aiocb){.aio_fildes = empty, .aio_lio_opcode = LIO_READ};
    request->aio_sigevent.sigev_notify = SIGEV_NONE;
    REQUIRE(lio_listio(LIO_NOWAIT, &request, 1, event) == 0);
}

static void start_lookup(struct sigevent *event) {
    static const struct addrinfo numeric = {.ai_flags = AI_NUMERICHOST};
    struct gaicb *request = calloc(1, sizeof *request);
    *request = (struct gaicb){.ar_name = "127.0.0.1", .ar_request = &numeric};
    REQUIRE(getaddrinfo_a(GAI_NOWAIT, &request, 1, event) == 0);
}

static NOINLINE uintptr_t start_batch(void (*start)(struct sigevent *)) {
    struct sigevent *event = signal_event(4);
    uintptr_t hidden = ~(uintptr_t)event->sigev_value.sival_ptr;
    start(event);
    forget_event();
    return hidden;
}

/* libc's threads keep stale copies of their last values, so not every block goes. */
static void keep_until_delivered(void (*start)(struct sigevent *)) {
    enum { BATCHES = 64 };
    uintptr_t hidden[BATCHES];
    block_signal(SIGRTMIN);
    for (int i = 0; i < BATCHES; i++) start_batch(start);
    churn();
    for (int i = 0; i < BATCHES; i++) expect_intact(take_signal(SIGRTMIN), 4);
    for (int i = 0; i < BATCHES; i++) {
        hidden[i] = start_batch(start);
        take_signal(SIGRTMIN);
    }
    churn();
    int overwritten = 0;
    for (int i = 0; i < BATCHES; i++)
        overwritten += ((volatile char *)~hidden[i])[VICTIM_BYTES - 1] != 1 + 4;
    REQUIRE(overwritten > 0);
}

CASE(list_signal_retains_until_delivered) { keep_until_delivered(start_list); }
CASE(lookup_signal_retains_until_delivered) { keep_until_delivered(start_lookup); }

enum { ALTERNATE_STACK_BYTES = 65536 };

static NOINLINE void set_alternate_stack(void) {
    void **stack = allocate(ALTERNATE_STACK_BYTES);
    hold(stack);
    REQUIRE(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = ALTERNATE_STACK_BYTES}, NULL) == 0);
}

static void release_alternate_stack(void) {
    stack_t stack;
    REQUIRE(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, &stack) == 0);
    release(stack.ss_sp);
    free(stack.ss_sp);
}

static void *keep_alternate_stack(void *unused) {
    set_alternate_stack();
    scrub_stack();
    wait_out_churn();
    release_alternate_stack();
    return unused;
}

CASE(alternate_stacks) {
    set_alternate_stack();
    churn_beside(keep_alternate_stack);
    release_alternate_stack();
}

/* --- Message queues --- */

static mqd_t open_queue(int access) {
    char name[64];
    snprintf(name, sizeof name, "/cgc-hazard-%d", getpid());
    struct mq_attr shape = {.mq_maxmsg = 8, .mq_msgsize = sizeof(void *)};
    mqd_t queue = mq_open(name, access | O_CREAT | O_EXCL, 0600, &shape);
    if (queue < 0) skip("there are no POSIX message queues");
    mq_unlink(name);
    return queue;
}

CASE(queue_notification_by_signal) {
    mqd_t queue = open_queue(O_RDWR);
    block_signal(SIGRTMIN);
    REQUIRE(mq_notify(queue, signal_event(1)) == 0);
    forget_event();
    leak_mib(leak_size / 2);
    REQUIRE(mq_send(queue, "", 0, 0) == 0);
    REQUIRE(mq_notify(queue, signal_event(2)) == 0);
    leak_mib(leak_size / 2);
    expect_intact(take_signal(SIGRTMIN), 1);
}

static void on_notification(union sigval value) {
    expect_intact(value.sival_ptr, 3);
    sem_post(&helper_ready);
}

static NOINLINE void ask_for_thread(mqd_t queue) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value.sival_ptr = victim(3)};
    event.sigev_notify_function = on_notification;
    event.sigev_notify_attributes = &attributes;
    REQUIRE(mq_notify(queue, &event) == 0);
}

CASE(queue_notification_by_thread) {
    mqd_t queue = open_queue(O_RDWR);
    sem_init(&helper_ready, 0, 0);
    ask_for_thread(queue);
    churn();
    for (int i = 0; i < 100000; i++)
        escape(memset(allocate(sizeof(pthread_attr_t)), 0xdb, sizeof(pthread_attr_t)));
    REQUIRE(mq_send(queue, "", 0, 0) == 0 && sem_wait(&helper_ready) == 0);
}

static void keep_in_queue(mqd_t queue) {
    char path[64];
    void *block;
    for (size_t i = 0; i < 8; i++) {
        block = victim(i);
        REQUIRE(mq_send(queue, (char *)&block, sizeof block, 0) == 0);
    }
    churn();
    snprintf(path, sizeof path, "/proc/self/fd/%d", queue);
    mqd_t reader = open(path, O_RDONLY);
    for (size_t i = 0; i < 8; i++) {
        REQUIRE(mq_receive(reader, (char *)&block, sizeof block, NULL) == sizeof block);
        expect_intact(block, i);
    }
}

CASE(posix_queue_in_flight) { keep_in_queue(open_queue(O_RDWR)); }
CASE(posix_queue_held_only_for_writing) { keep_in_queue(open_queue(O_WRONLY)); }

CASE(system_v_queue_in_flight) {
    void *received[VICTIMS];
    struct {
        long type;
        void *block;
    } message = {.type = 1};
    int queue = msgget(IPC_PRIVATE, 0600);
    if (queue < 0) skip("there is no System V IPC");
    EACH(i) {
        message.block = victim(i);
        REQUIRE(msgsnd(queue, &message, sizeof(void *), 0) == 0);
    }
    churn();
    EACH(i) received[i] = msgrcv(queue, &message, sizeof(void *), 0, 0) > 0 ? message.block : NULL;
    msgctl(queue, IPC_RMID, NULL);
    release(received);
}

/* --- Pipes and sockets --- */

static NOINLINE uintptr_t send_victim(int fd, size_t index) {
    void *block = victim(index);
    REQUIRE(write(fd, &block, sizeof block) == sizeof block);
    return ~(uintptr_t)block;
}

static void receive_victims(int fd, size_t count) {
    for (size_t i = 0; i < count; i++) {
        void *block;
        REQUIRE(read(fd, &block, sizeof block) == sizeof block);
        expect_intact(block, i);
    }
}

static void keep_in_flight(const int ends[2], size_t count) {
    for (size_t i = 0; i < count; i++) send_victim(ends[1], i);
    churn();
    receive_victims(ends[0], count);
}

static int *make_pipe(int flags) {
    static int ends[2];
    REQUIRE(pipe2(ends, flags) == 0);
    return ends;
}

static int *make_pair(int type) {
    static int ends[2];
    REQUIRE(socketpair(AF_UNIX, type, 0, ends) == 0);
    return ends;
}

CASE(pipe_in_flight) { keep_in_flight(make_pipe(0), VICTIMS); }
CASE(full_pipe_in_flight) { keep_in_flight(make_pipe(0), 8192); }
CASE(packet_pipe_in_flight) { keep_in_flight(make_pipe(O_DIRECT), 16); }
CASE(stream_socket_in_flight) { keep_in_flight(make_pair(SOCK_STREAM), 128); }
CASE(datagram_socket_in_flight) { keep_in_flight(make_pair(SOCK_DGRAM), 128); }
CASE(packet_socket_in_flight) { keep_in_flight(make_pair(SOCK_SEQPACKET), 128); }

CASE(named_pipe_in_flight) {
    REQUIRE(mkfifo("fifo", 0600) == 0);
    int fd = open("fifo", O_RDWR);
    keep_in_flight((int[]){fd, fd}, VICTIMS);
}

CASE(eventfd_in_flight) {
    int fd = eventfd(0, 0);
    keep_in_flight((int[]){fd, fd}, 1);
}

/* stdio writes by itself, in pieces that split pointers; the sender is gone before they are read.
 */
static void keep_printed(const int ends[2]) {
    enum { RECORDS = 4000 };
    FILE *out = fdopen(ends[1], "w"), *in = fdopen(ends[0], "r");
    static void *blocks[RECORDS];
    void *block;
    for (size_t i = 0; i < RECORDS; i++) blocks[i] = victim(i);
    for (size_t i = 0; i < RECORDS; i++)
        REQUIRE(fputs("tag", out) >= 0 && fwrite(&blocks[i], sizeof block, 1, out) == 1);
    REQUIRE(fclose(out) == 0);
    explicit_bzero(blocks, sizeof blocks);
    churn();
    for (size_t i = 0; i < RECORDS; i++) {
        char tag[3];
        REQUIRE(fread(tag, sizeof tag, 1, in) == 1 && fread(&block, sizeof block, 1, in) == 1);
        expect_intact(block, i);
    }
}

CASE(stdio_records_in_a_pipe) { keep_printed(make_pipe(0)); }
CASE(stdio_records_in_a_socket) { keep_printed(make_pair(SOCK_STREAM)); }

/* A message with descriptors ends a peek, and peeking must neither install nor lose them. */
CASE(descriptors_in_flight) {
    int *ends = make_pair(SOCK_STREAM);
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {.header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    void *block;
    struct msghdr message = {.msg_iov = &(struct iovec){&block, sizeof block},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    for (size_t i = 0; i < 16; i++) {
        block = victim(i);
        REQUIRE(sendmsg(ends[1], &message, 0) == sizeof block);
    }
    churn();
    for (size_t i = 0; i < 16; i++) {
        void *peeked;
        int fd;
        REQUIRE(recv(ends[0], &peeked, sizeof peeked, MSG_PEEK) == sizeof peeked);
        REQUIRE(recv(ends[0], &peeked, sizeof peeked, MSG_PEEK) == sizeof peeked);
        REQUIRE(recvmsg(ends[0], &message, 0) == sizeof block && block == peeked);
        memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
        REQUIRE(fd == ends[1] + 1 && close(fd) == 0);
        expect_intact(block, i);
    }
}

/* Gives a bound socket and one that is connected to it. */
static int *make_loopback(int type) {
    static int ends[2];
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    ends[0] = socket(AF_INET, type, 0), ends[1] = socket(AF_INET, type, 0);
    if (bind(ends[0], &address, size) != 0) skip("there is no loopback interface");
    REQUIRE(getsockname(ends[0], &address, &size) == 0);
    REQUIRE((type == SOCK_DGRAM || listen(ends[0], 1) == 0) && !connect(ends[1], &address, size));
    return ends;
}

CASE(loopback_udp_in_flight) { keep_in_flight(make_loopback(SOCK_DGRAM), 64); }

/* A socket that sends before it is bound gets the wildcard address. */
CASE(udp_in_flight_to_any_address) {
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    int *ends = make_loopback(SOCK_DGRAM), unbound = socket(AF_INET, SOCK_DGRAM, 0);
    REQUIRE(getsockname(ends[0], &address, &size) == 0);
    REQUIRE(sendto(unbound, "", 0, 0, &address, size) == 0);
    REQUIRE(recvfrom(ends[0], NULL, 0, 0, &address, &size) == 0 &&
            !connect(ends[0], &address, size));
    keep_in_flight((int[]){unbound, ends[0]}, 64);
}

CASE(loopback_tcp_in_flight) {
    int *ends = make_loopback(SOCK_STREAM);
    ends[0] = accept(ends[0], NULL, NULL);
    keep_in_flight(ends, VICTIMS);
}

CASE(unaccepted_connection_in_flight) {
    struct sockaddr_un address = {AF_UNIX, "socket"};
    int listener = socket(AF_UNIX, SOCK_STREAM, 0), sender = socket(AF_UNIX, SOCK_STREAM, 0);
    REQUIRE(bind(listener, &address, sizeof address) == 0 && listen(listener, 1) == 0);
    REQUIRE(connect(sender, &address, sizeof address) == 0);
    for (size_t i = 0; i < 64; i++) send_victim(sender, i);
    close(sender);
    churn();
    receive_victims(accept(listener, NULL, NULL), 64);
}

static void expect_no_retention(const int ends[2]) {
    char received[sizeof(void *)];
    uintptr_t hidden = send_victim(ends[1], 0);
    leak_mib(leak_size / 4);
    REQUIRE(read(ends[0], received, sizeof received) == sizeof received);
    explicit_bzero(received, sizeof received);
    REQUIRE(is_reclaimed_by_churn(hidden));
    churn();
}

CASE(drained_pipe_retains_nothing) { expect_no_retention(make_pipe(0)); }

CASE(drained_connection_retains_nothing) {
    int *ends = make_loopback(SOCK_STREAM);
    ends[0] = accept(ends[0], NULL, NULL);
    expect_no_retention(ends);
}

static int *work_pipe;

static void *work_from_pipe(void *unused) {
    void *block;
    sem_post(&helper_ready);
    while (read(work_pipe[0], &block, sizeof block) == sizeof block) expect_intact(block, 8);
    return unused;
}

CASE(work_handed_through_a_pipe) {
    work_pipe = make_pipe(0);
    sem_init(&helper_ready, 0, 0);
    pthread_t worker = start_thread(work_from_pipe, NULL);
    for (size_t i = 0; i < leak_size * 1024; i++) {
        send_victim(work_pipe[1], 8);
        if (i % 16 == 0) leak_kib(16);
    }
    close(work_pipe[1]);
    join_thread(worker);
}

CASE(read_into_old_block) {
    int *ends = make_pipe(0);
    char *old = memset(allocate(VICTIMS * PAGE), 0, VICTIMS * PAGE);
    leak_mib(leak_size / 4);
    EACH(i) {
        send_victim(ends[1], i);
        REQUIRE(read(ends[0], old + i * PAGE, sizeof(void *)) == sizeof(void *));
        leak_kib(leak_size * 2);
    }
    leak_mib(leak_size / 4);
    EACH(i) expect_intact(*(void **)(old + i * PAGE), i);
}

/* --- Requests that cannot be read back --- */

typedef long SystemCall(long number, long a, long b, long c, long d, long e, long f);

static long libc_syscall(long number, long a, long b, long c, long d, long e, long f) {
    return syscall(number, a, b, c, d, e, f);
}

static NOINLINE void submit_poll(SystemCall *call, aio_context_t context, int fd) {
    struct iocb request = {.aio_data = (uintptr_t)victim(2),
                           .aio_lio_opcode = IOCB_CMD_POLL,
                           .aio_fildes = fd,
                           .aio_buf = EPOLLIN};
    struct iocb *list = &request;
    REQUIRE(call(SYS_io_submit, (long)context, 1, (long)&list, 0, 0, 0) == 1);
}

static void keep_in_kernel_aio(SystemCall *call) {
    aio_context_t context = 0;
    int *ends = make_pipe(0);
    leak_mib(leak_size / 4);
    if (call(SYS_io_setup, 64, (long)&context, 0, 0, 0, 0) != 0) skip("there is no kernel AIO");
    for (int i = 0; i < 32; i++) submit_poll(call, context, ends[0]);
    churn();
    REQUIRE(write(ends[1], "x", 1) == 1);
    for (int i = 0; i < 32; i++) {
        struct io_event event;
        REQUIRE(call(SYS_io_getevents, (long)context, 1, 1, (long)&event, 0, 0) == 1);
        expect_intact((void *)event.data, 2);
    }
}

CASE_THAT(FAILS_SAFE, kernel_aio) { keep_in_kernel_aio(libc_syscall); }
CASE_THAT(FAILS_SAFE, kernel_aio_without_libc) { keep_in_kernel_aio(bare_syscall); }

/* IOSQE_ASYNC also starts a worker, a task that answers no signal. */
static void keep_in_io_uring(SystemCall *call) {
    enum { ENTRIES = 32 };
    struct io_uring_params shape = {0};
    int *ends = make_pipe(0);
    leak_mib(leak_size / 4);
    long ring = call(SYS_io_uring_setup, ENTRIES, (long)&shape, 0, 0, 0, 0);
    if (ring < 0) skip("io_uring is not allowed here");
    const int both = PROT_READ | PROT_WRITE;
    char *submissions = mmap(NULL, PAGE, both, MAP_SHARED, ring, IORING_OFF_SQ_RING);
    char *completions = mmap(NULL, PAGE, both, MAP_SHARED, ring, IORING_OFF_CQ_RING);
    struct io_uring_sqe *entries = mmap(NULL, PAGE, both, MAP_SHARED, ring, IORING_OFF_SQES);
    for (unsigned i = 0; i < ENTRIES; i++) {
        entries[i] = (struct io_uring_sqe){.opcode = IORING_OP_POLL_ADD,
                                           .flags = IOSQE_ASYNC,
                                           .fd = ends[0],
                                           .poll_events = EPOLLIN,
                                           .user_data = (uintptr_t)victim(2)};
        ((unsigned *)(submissions + shape.sq_off.array))[i] = i;
    }
    *(atomic_uint *)(submissions + shape.sq_off.tail) = ENTRIES;
    REQUIRE(call(SYS_io_uring_enter, ring, ENTRIES, 0, 0, 0, 0) == ENTRIES);
    memset(entries, 0, ENTRIES * sizeof *entries);
    churn();
    REQUIRE(write(ends[1], "x", 1) == 1);
    REQUIRE(call(SYS_io_uring_enter, ring, 0, ENTRIES, IORING_ENTER_GETEVENTS, 0, 0) == 0);
    const struct io_uring_cqe *results = (void *)(completions + shape.cq_off.cqes);
    for (unsigned i = 0; i < ENTRIES; i++) expect_intact((void *)results[i].user_data, 2);
}

CASE_THAT(FAILS_SAFE, io_uring) { keep_in_io_uring(libc_syscall); }
CASE_THAT(FAILS_SAFE, io_uring_without_libc) { keep_in_io_uring(bare_syscall); }
