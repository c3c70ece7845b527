/* Resumes calls on descriptors. A stop makes them fail with EINTR only on a socket that has a
 * timeout, but it cuts short any long write, and any read that waits for all of its bytes.
 *
 * A socket's timeout cannot be shortened without other threads seeing it, so what is left of it is
 * spent in ppoll, and the call itself is made without waiting where it has a flag for that. */
#include "world/interrupt_resume.h"

#include <fcntl.h>
#include <linux/major.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

typedef enum Shape {
    SHAPE_BUFFER,     /* fd, buffer, length */
    SHAPE_VECTOR,     /* fd, iovecs, count */
    SHAPE_MESSAGE,    /* fd, msghdr */
    SHAPE_BATCH,      /* fd, mmsghdrs, count: progress is counted in messages */
    SHAPE_FILE,       /* out, in, offset, length */
    SHAPE_COPY,       /* in, offset, out, offset, length */
    SHAPE_RANDOM,     /* buffer, length */
    SHAPE_INDIVISIBLE /* never short because of a signal */
} Shape;

typedef struct Kind {
    uint16_t number;
    uint8_t shape;
    bool sends;
    uint8_t flags; /* the argument with the MSG_ flags, from 1; 0 for none */
} Kind;

static const Kind kinds[] = {
    {SYS_read, SHAPE_BUFFER, false, 0},         {SYS_write, SHAPE_BUFFER, true, 0},
    {SYS_recvfrom, SHAPE_BUFFER, false, 4},     {SYS_sendto, SHAPE_BUFFER, true, 4},
    {SYS_readv, SHAPE_INDIVISIBLE, false, 0},   {SYS_writev, SHAPE_VECTOR, true, 0},
    {SYS_preadv2, SHAPE_INDIVISIBLE, false, 0}, {SYS_pwritev2, SHAPE_VECTOR, true, 0},
    {SYS_recvmsg, SHAPE_MESSAGE, false, 3},     {SYS_sendmsg, SHAPE_MESSAGE, true, 3},
    {SYS_recvmmsg, SHAPE_BATCH, false, 4},      {SYS_sendmmsg, SHAPE_BATCH, true, 4},
    {SYS_accept, SHAPE_INDIVISIBLE, false, 0},  {SYS_accept4, SHAPE_INDIVISIBLE, false, 0},
    {SYS_connect, SHAPE_INDIVISIBLE, true, 0},  {SYS_splice, SHAPE_INDIVISIBLE, false, 0},
    {SYS_sendfile, SHAPE_FILE, true, 0},        {SYS_getrandom, SHAPE_RANDOM, false, 0},
    {SYS_copy_file_range, SHAPE_COPY, true, 0},
};

/* The kernel moves no more than this in one call. */
#define LONGEST_TRANSFER ((size_t)INT32_MAX & ~(PAGE_BYTES - 1))

typedef struct Transfer {
    const Interrupted *call;
    const Kind *kind;
    int fd, flags;
    int socket_type; /* 0 for anything else */
    bool sends;
    size_t done;
    size_t control_bytes;
    uint64_t timeout_ns, deadline_ns; /* 0 for none */
} Transfer;

/* The next system call of a transfer. */
typedef struct Piece {
    long number;
    Arguments arguments;
    size_t length;
    bool waits;
    struct iovec buffer;
    struct msghdr message;
} Piece;

static const Kind *find_kind(long number) {
    for (size_t i = 0; i < COUNT(kinds); i++)
        if (kinds[i].number == number) return &kinds[i];
    return NULL;
}

bool is_transfer(long number) { return find_kind(number) != NULL; }

static int socket_option(int fd, int name) {
    int value = 0;
    socklen_t size = sizeof value;
    SYS(getsockopt, fd, SOL_SOCKET, name, &value, &size);
    return value;
}

static uint64_t socket_timeout_ns(int fd, bool sends) {
    struct timeval time = {0};
    socklen_t size = sizeof time;
    SYS(getsockopt, fd, SOL_SOCKET, sends ? SO_SNDTIMEO : SO_RCVTIMEO, &time, &size);
    return join_ns(time.tv_sec, time.tv_usec * MICROSECOND);
}

static struct msghdr *message_of(const Transfer *transfer) {
    return (struct msghdr *)transfer->call->arguments.at[1];
}

/* The buffer that holds byte `offset` of the transfer, from that byte on; empty past the end. */
static struct iovec buffer_at(const Transfer *transfer, size_t offset) {
    const long *at = transfer->call->arguments.at;
    struct iovec only = {(void *)at[1], at[2]};
    const struct iovec *buffers = &only;
    size_t count = 1;
    if (transfer->kind->shape == SHAPE_VECTOR) {
        buffers = (const struct iovec *)at[1];
        count = (unsigned)at[2];
    } else if (transfer->kind->shape == SHAPE_MESSAGE) {
        buffers = message_of(transfer)->msg_iov;
        count = message_of(transfer)->msg_iovlen;
    }
    for (size_t i = 0; i < count; offset -= buffers[i++].iov_len)
        if (offset < buffers[i].iov_len)
            return (struct iovec){(char *)buffers[i].iov_base + offset,
                                  buffers[i].iov_len - offset};
    return (struct iovec){0};
}

static bool is_complete(const Transfer *transfer) {
    const long *at = transfer->call->arguments.at;
    if (transfer->done >= LONGEST_TRANSFER) return true;
    switch (transfer->kind->shape) {
    case SHAPE_INDIVISIBLE: return true;
    case SHAPE_BATCH: return transfer->done >= min_size((unsigned)at[2], UIO_MAXIOV);
    case SHAPE_FILE: return transfer->done >= (size_t)at[3];
    case SHAPE_COPY: return transfer->done >= (size_t)at[4];
    case SHAPE_RANDOM: return transfer->done >= (size_t)at[1];
    default: return buffer_at(transfer, transfer->done).iov_len == 0;
    }
}

/* /dev/zero and /dev/urandom fill any buffer, unless a signal comes. */
static bool is_endless_device(int fd) {
    struct stat status = {0};
    return SYS(fstat, fd, &status) == 0 && S_ISCHR(status.st_mode) &&
           status.st_rdev >> 8 == MEM_MAJOR && (status.st_rdev & 0xff) <= 9 /* not kmsg */;
}

static bool is_pipe_or_terminal(int fd) {
    struct stat status = {0};
    return SYS(fstat, fd, &status) == 0 && (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode));
}

static bool receives_everything(const Transfer *transfer) {
    if (transfer->kind->shape == SHAPE_BATCH) {
        const struct timespec *left = (const struct timespec *)transfer->call->arguments.at[4];
        return !(transfer->flags & MSG_WAITFORONE) && (!left || left->tv_sec || left->tv_nsec);
    }
    if (transfer->socket_type != SOCK_STREAM || !(transfer->flags & MSG_WAITALL)) return false;
    if (transfer->kind->shape != SHAPE_MESSAGE || !message_of(transfer)->msg_control) return true;
    /* Control data ends a read of itself, and there must be room for any that comes later. */
    return message_of(transfer)->msg_controllen == 0 && transfer->control_bytes > 0;
}

/* Whether the call, left alone, would have gone on after moving `done`. */
static bool goes_on(const Transfer *transfer) {
    if (is_complete(transfer)) return false;
    if (transfer->kind->shape == SHAPE_RANDOM || transfer->kind->shape == SHAPE_COPY) return true;
    if (transfer->call->number == SYS_read) return is_endless_device(transfer->fd);
    if (transfer->flags & MSG_DONTWAIT) return false;
    if (transfer->call->number == SYS_pwritev2 && transfer->call->arguments.at[5]) return false;
    if (SYS(fcntl, transfer->fd, F_GETFL) & O_NONBLOCK) return false;
    if (!transfer->sends) return receives_everything(transfer);
    if (transfer->kind->shape == SHAPE_BATCH) return transfer->socket_type != SOCK_STREAM;
    if (transfer->socket_type) return transfer->socket_type == SOCK_STREAM;
    /* sendfile into a pipe stops when the pipe is full. */
    return (transfer->kind->shape != SHAPE_FILE) == is_pipe_or_terminal(transfer->fd);
}

/* The kernel starts the timeout afresh for each message, and for each buffer of a local socket. */
static bool progress_renews_timeout(const Transfer *transfer) {
    return transfer->kind->shape == SHAPE_BATCH || transfer->kind->shape == SHAPE_FILE ||
           (transfer->sends && socket_option(transfer->fd, SO_DOMAIN) == AF_UNIX);
}

static void plan_rest_of_buffers(const Transfer *transfer, Piece *piece) {
    piece->buffer = buffer_at(transfer, transfer->done);
    piece->length = min_size(piece->buffer.iov_len, LONGEST_TRANSFER - transfer->done);
    piece->buffer.iov_len = piece->length;
    long flags = transfer->flags & ~MSG_FASTOPEN;
    if (transfer->call->number == SYS_recvmsg) {
        piece->message = (struct msghdr){.msg_iov = &piece->buffer,
                                         .msg_iovlen = 1,
                                         .msg_control = message_of(transfer)->msg_control,
                                         .msg_controllen = transfer->control_bytes};
        piece->arguments = (Arguments){{transfer->fd, (long)&piece->message, flags}};
        return;
    }
    piece->arguments =
        (Arguments){{transfer->fd, (long)piece->buffer.iov_base, (long)piece->length, flags}};
    if (transfer->socket_type) piece->number = transfer->sends ? SYS_sendto : SYS_recvfrom;
    else piece->number = transfer->sends ? SYS_write : SYS_read;
    /* A write that has moved bytes reports a broken connection by its count alone. */
    if (piece->number == SYS_sendto) piece->arguments.at[3] |= MSG_NOSIGNAL;
}

static void plan_rest(const Transfer *transfer, Piece *piece) {
    long *at = piece->arguments.at, done = (long)transfer->done;
    switch (transfer->kind->shape) {
    case SHAPE_BATCH:
        at[1] += done * (long)sizeof(struct mmsghdr);
        piece->length = at[2] = (unsigned)at[2] - done;
        break;
    case SHAPE_FILE: piece->length = at[3] = min_size(at[3], LONGEST_TRANSFER) - done; break;
    case SHAPE_COPY: piece->length = at[4] = min_size(at[4], LONGEST_TRANSFER) - done; break;
    case SHAPE_RANDOM:
        at[0] += done;
        piece->length = at[1] = min_size(at[1], LONGEST_TRANSFER) - done;
        break;
    default: plan_rest_of_buffers(transfer, piece);
    }
}

static void plan_piece(const Transfer *transfer, Piece *piece) {
    long *at = piece->arguments.at;
    piece->number = transfer->call->number;
    piece->arguments = transfer->call->arguments;
    piece->length = SIZE_MAX;
    piece->waits = true;
    if (transfer->flags & MSG_PEEK && transfer->kind->shape != SHAPE_BATCH) {
        if (transfer->done && transfer->call->number == SYS_recvmsg)
            message_of(transfer)->msg_controllen = transfer->control_bytes;
        return; /* it starts from the first byte again, and only the kernel can wait for more */
    }
    if (transfer->done) plan_rest(transfer, piece);
    if (!transfer->deadline_ns) return;

    if (piece->number == SYS_read ||
        (piece->number == SYS_write && at[2] > 0 && transfer->socket_type == SOCK_STREAM)) {
        piece->number = transfer->sends ? SYS_sendto : SYS_recvfrom;
        at[3] = at[4] = at[5] = 0;
    }
    unsigned flags = find_kind(piece->number)->flags;
    if (flags) at[flags - 1] |= MSG_DONTWAIT;
    piece->waits = !flags;
}

static void count_progress(Transfer *transfer, const Piece *piece, size_t moved) {
    if (transfer->flags & MSG_PEEK && transfer->kind->shape != SHAPE_BATCH) {
        transfer->done = moved;
        return;
    }
    if (transfer->done && piece->number == SYS_recvmsg) {
        message_of(transfer)->msg_controllen = piece->message.msg_controllen;
        message_of(transfer)->msg_flags |= piece->message.msg_flags;
    }
    transfer->done += moved;
    if (transfer->deadline_ns && progress_renews_timeout(transfer))
        transfer->deadline_ns = add_ns(resume_clock_ns(CLOCK_MONOTONIC), transfer->timeout_ns);
}

static uint64_t time_left_ns(const Transfer *transfer) {
    return excess(transfer->deadline_ns, resume_clock_ns(CLOCK_MONOTONIC));
}

static long timeout_error(const Transfer *transfer) {
    bool connecting =
        transfer->call->number == SYS_connect && socket_option(transfer->fd, SO_DOMAIN) != AF_UNIX;
    return connecting ? -EINPROGRESS : -EAGAIN;
}

/* Returns 0 once the next piece may be tried, and otherwise the error that ends the call. */
static long await_socket(const Transfer *transfer) {
    struct pollfd polled = {.fd = transfer->fd, .events = transfer->sends ? POLLOUT : POLLIN};
    Attempt attempt;
    do {
        struct timespec left = split_ns(transfer->deadline_ns ? time_left_ns(transfer) : 0);
        Arguments arguments = {{(long)&polled, 1, (long)&left}};
        attempt = interrupt_attempt(SYS_ppoll, &arguments, transfer->call->mask);
    } while (attempt_was_only_stopped(attempt));

    if (attempt.result == -EINTR || attempt.events & ATTEMPT_SIGNALLED) return -EINTR;
    /* After a short count the error is left in the socket for the program's next call. */
    if (transfer->done && polled.revents & POLLERR) return -EIO;
    return attempt.result == 0 && transfer->deadline_ns ? timeout_error(transfer) : 0;
}

/* For sockets that poll as ready and are not, such as a datagram sender whose receiver is full. */
static bool nap_was_signalled(const Transfer *transfer) {
    struct timespec nap = split_ns(MILLISECOND);
    Arguments arguments = {{0, 0, (long)&nap}};
    return interrupt_attempt(SYS_ppoll, &arguments, transfer->call->mask).events &
           ATTEMPT_SIGNALLED;
}

/* Returns the last piece's result, which counts only if nothing was moved. */
static long finish(Transfer *transfer) {
    for (;;) {
        long error = transfer->socket_type ? await_socket(transfer) : 0;
        if (error) return error;

        Piece piece = {0};
        plan_piece(transfer, &piece);
        Attempt attempt = interrupt_attempt(piece.number, &piece.arguments, transfer->call->mask);
        if (attempt.result > 0) {
            count_progress(transfer, &piece, attempt.result);
            bool was_cut = attempt.events & ATTEMPT_STOPPED;
            if (was_cut && piece.number == SYS_recvmmsg) socket_option(transfer->fd, SO_ERROR);
            bool ended_itself = piece.waits && !was_cut && (size_t)attempt.result < piece.length;
            if (ended_itself || attempt.events & ATTEMPT_SIGNALLED || !goes_on(transfer)) return 0;
            continue;
        }
        if (attempt.result == -EAGAIN && !piece.waits) {
            if (attempt.events & ATTEMPT_SIGNALLED || nap_was_signalled(transfer)) return -EINTR;
        } else if (!attempt_was_only_stopped(attempt)) {
            bool timed_out = attempt.result == -EALREADY && piece.number == SYS_connect;
            return timed_out ? -EINPROGRESS : attempt.result;
        }
        if (transfer->deadline_ns && time_left_ns(transfer) == 0) return timeout_error(transfer);
    }
}

/* Wrappers of transfers read the coarse clock, which is up to one tick behind. */
static uint64_t start_of(const BlockingCall *announced, uint64_t stopped_ns) {
    struct timespec tick = {0};
    if (!announced || !announced->start_ns) return stopped_ns;
    SYS(clock_getres, CLOCK_MONOTONIC_COARSE, &tick);
    return min_size(announced->start_ns + tick.tv_nsec, stopped_ns);
}

long resume_transfer(const Interrupted *call, const BlockingCall *announced, uint64_t stopped_ns) {
    const Kind *kind = find_kind(call->number);
    Transfer transfer = {.call = call,
                         .kind = kind,
                         .fd = kind->shape == SHAPE_RANDOM ? -1 : (int)call->arguments.at[0],
                         .flags = kind->flags ? (int)call->arguments.at[kind->flags - 1] : 0,
                         .sends = kind->sends,
                         .done = call->result > 0 ? call->result : 0,
                         .control_bytes = announced ? announced->control_bytes : 0};
    if (transfer.done && is_complete(&transfer)) return call->result;

    if (call->number == SYS_splice && !socket_option(transfer.fd, SO_TYPE)) {
        transfer.fd = (int)call->arguments.at[2];
        transfer.sends = true;
    }
    transfer.socket_type = socket_option(transfer.fd, SO_TYPE);
    if (transfer.done && !goes_on(&transfer)) return call->result;
    /* recvmmsg leaves the interruption in the socket, as an error for the next call. */
    if (transfer.done && call->number == SYS_recvmmsg) socket_option(transfer.fd, SO_ERROR);

    if (transfer.socket_type) transfer.timeout_ns = socket_timeout_ns(transfer.fd, transfer.sends);
    if (transfer.timeout_ns) {
        bool renewed = transfer.done && progress_renews_timeout(&transfer);
        transfer.deadline_ns =
            add_ns(renewed ? stopped_ns : start_of(announced, stopped_ns), transfer.timeout_ns);
    }
    long result = finish(&transfer);
    return transfer.done ? (long)transfer.done : result;
}
