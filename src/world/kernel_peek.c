/* Scans what is waiting in a pipe or a local socket without taking it out. Sending pays nothing for
 * this, and a block is kept for exactly as long as its address is in flight. */
#include "world/kernel_scan.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>

/* A pointer may lie across two chunks, so each is scanned together with the end of the last. */
enum { CHUNK_BYTES = 16 * KIB, OVERLAP_BYTES = sizeof(void *) };
static char window[OVERLAP_BYTES + CHUNK_BYTES];
static char *const chunk = window + OVERLAP_BYTES;

/* The window is itself a root, so nothing may stay in it. */
static void scan_chunk(KernelScan *scan, size_t size) {
    scan_bytes(scan, window, OVERLAP_BYTES + size);
    memmove(window, window + size, OVERLAP_BYTES);
    memset(chunk, 0, size);
}

static void end_chunks(void) { memset(window, 0, OVERLAP_BYTES); }

static bool scan_copy_of_pipe(KernelScan *scan, int fd, const int copy[2]) {
    long capacity = SYS(fcntl, fd, F_GETPIPE_SZ), size;
    if (SYS(fcntl, copy[1], F_GETPIPE_SZ) < capacity &&
        SYS(fcntl, copy[1], F_SETPIPE_SZ, capacity) < 0)
        return false;
    size = SYS(tee, fd, copy[1], INT32_MAX, SPLICE_F_NONBLOCK);
    if (size < 0) return size == -EAGAIN; /* another process has emptied it */
    while ((size = SYS(read, copy[0], chunk, CHUNK_BYTES)) > 0) scan_chunk(scan, size);
    end_chunks();
    return size == -EAGAIN;
}

void kernel_peek_pipe(KernelScan *scan, int fd) {
    int unread = 0, copy[2] = {-1, -1};
    /* Less than a word is a wake-up call, or the rest of a pointer that the reader has begun. */
    if (SYS(ioctl, fd, FIONREAD, &unread) == 0 && unread < (int)sizeof(void *)) return;
    bool opened = SYS(pipe2, copy, O_CLOEXEC | O_NONBLOCK) == 0;
    if (!opened || !scan_copy_of_pipe(scan, fd, copy))
        scan_doubt(scan, "the contents of a pipe cannot be read", false);
    if (!opened) return;
    SYS(close, copy[0]);
    SYS(close, copy[1]);
}

static int get_option(int fd, int name) {
    int value = -1;
    socklen_t size = sizeof value;
    SYS(getsockopt, fd, SOL_SOCKET, name, &value, &size);
    return value;
}

static bool set_peek_offset(int fd, int offset) {
    return SYS(setsockopt, fd, SOL_SOCKET, SO_PEEK_OFF, &offset, sizeof offset) == 0;
}

static long peek_chunk(KernelScan *scan, int fd) {
    long size = SYS(recvfrom, fd, chunk, CHUNK_BYTES, MSG_PEEK | MSG_DONTWAIT);
    if (size > 0) scan_chunk(scan, size);
    return size;
}

/* Walks the queue, which holds `unread` bytes if that is known. The offset belongs to the socket,
 * so another process that peeks meanwhile can move it: that shows as an offset out of place. */
static bool walk_queue(KernelScan *scan, int fd, long unread, bool is_shut) {
    enum { MOST_MESSAGES = 1 << 16 }; /* against a sender that keeps up with us */
    long seen = 0;
    for (int i = 0; i < MOST_MESSAGES; i++) {
        long size = peek_chunk(scan, fd);
        if (size < 0) return size == -EAGAIN;
        seen += size;
        int offset = get_option(fd, SO_PEEK_OFF);
        if (offset < 0 || offset > seen) return false;
        if (seen >= unread || (size == 0 && is_shut)) return true;
    }
    return false;
}

static bool scan_queue(KernelScan *scan, int fd, int events) {
    int type = get_option(fd, SO_TYPE), unread = INT32_MAX;
    if (type != SOCK_DGRAM) {
        long error = SYS(ioctl, fd, FIONREAD, &unread);
        if (error) return error == -EINVAL; /* a listener */
        if (unread < (int)sizeof(void *)) return true;
    }
    /* A peek would take the pending error, which is the program's. Streams give their data first.
     */
    if (type != SOCK_STREAM && events & POLLERR) return false;
    if (get_option(fd, SO_PEEK_OFF) >= 0) return false;
    if (unread <= CHUNK_BYTES && peek_chunk(scan, fd) >= unread) return true;
    if (!set_peek_offset(fd, 0)) return false;
    bool whole = walk_queue(scan, fd, unread, events & POLLRDHUP);
    set_peek_offset(fd, -1);
    return whole;
}

typedef union Address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} Address;

static bool is_loopback(const Address *address) {
    const struct in6_addr *v6 = &address->v6.sin6_addr;
    if (address->any.sa_family == AF_INET)
        return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return address->any.sa_family == AF_INET6 &&
           (IN6_IS_ADDR_LOOPBACK(v6) ||
            (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET));
}

/* UDP counts as local if the socket, or the sender of its first datagram, is on the loopback
 * interface. TCP is left to kernel_note_sent_message. */
static bool is_local(int fd, int events) {
    Address address = {0};
    socklen_t size = sizeof address;
    SYS(getsockname, fd, &address, &size);
    if (address.any.sa_family == AF_UNIX) return true;
    if (get_option(fd, SO_PROTOCOL) != IPPROTO_UDP) return false;
    if (!is_loopback(&address) && !(events & POLLERR))
        SYS(recvfrom, fd, NULL, 0, MSG_PEEK | MSG_DONTWAIT, &address, &size);
    return is_loopback(&address);
}

void kernel_peek_socket(KernelScan *scan, int fd, int events) {
    if (!is_local(fd, events)) return;
    if (!scan_queue(scan, fd, events))
        scan_doubt(scan, "the contents of a local socket cannot be read", false);
    end_chunks();
}
