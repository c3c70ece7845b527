/* Calls on descriptors, any of which may be a socket with a timeout. */
#include "transfers.h"

#include "base/sys.h"
#include "blocking.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

/* A bit for the hash of each port or path that the process has listened on. A collision only has
 * small messages scanned for nothing. */
static _Atomic uint64_t listened[64];

/* Returns -1 for an address that is neither local nor on the Internet. */
static int hash_address(const struct sockaddr *address, socklen_t size) {
    size_t begin = offsetof(struct sockaddr_un, sun_path), end = size;
    if (size <= begin) return -1;
    const char *bytes = (const char *)address;
    bool is_path = address->sa_family == AF_UNIX && bytes[begin] != '\0';
    if (address->sa_family == AF_INET || address->sa_family == AF_INET6)
        end = begin + sizeof(in_port_t);
    else if (address->sa_family != AF_UNIX) return -1;

    uint32_t hash = 0;
    for (size_t i = begin; i < end && !(is_path && bytes[i] == '\0'); i++)
        hash = is_path && bytes[i] == '/' ? 0 : hash * 257 + (unsigned char)bytes[i];
    return (int)(hash % (COUNT(listened) * 64 - 3)); /* a prime */
}

void note_listener(int fd) {
    struct sockaddr_storage address = {0};
    socklen_t size = sizeof address;
    if (SYS(getsockname, fd, &address, &size) != 0) return;
    int hash = hash_address((struct sockaddr *)&address, size);
    if (hash >= 0) listened[hash / 64] |= (uint64_t)1 << hash % 64;
}

void note_connection(const struct sockaddr *address, socklen_t size) {
    int hash = hash_address(address, size);
    if (hash >= 0 && listened[hash / 64] >> hash % 64 & 1) kernel_talks_to_itself = true;
}

WRAPPER int listen(int fd, int backlog) {
    int result = NEXT(listen)(fd, backlog);
    if (result == 0) note_listener(fd);
    return result;
}

WRAPPER int connect(int fd, __CONST_SOCKADDR_ARG address, socklen_t size) {
    ANNOUNCE(connect, fd, TRANSFER_START);
    int result = NEXT(connect)(fd, address, size);
    if (result == 0 || errno == EINPROGRESS || errno == EINTR)
        note_connection(address.__sockaddr__, size);
    return result;
}

WRAPPER int accept(int fd, __SOCKADDR_ARG address, socklen_t *size) {
    ANNOUNCE(accept, fd, TRANSFER_START);
    return NEXT(accept)(fd, address, size);
}

WRAPPER int accept4(int fd, __SOCKADDR_ARG address, socklen_t *size, int flags) {
    ANNOUNCE(accept4, fd, TRANSFER_START);
    return NEXT(accept4)(fd, address, size, flags);
}

WRAPPER ssize_t read(int fd, void *buffer, size_t size) {
    ANNOUNCE(read, fd, TRANSFER_START);
    return NEXT(read)(fd, buffer, size);
}

WRAPPER ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room) {
    ANNOUNCE(read, fd, TRANSFER_START);
    return NEXT(__read_chk)(fd, buffer, size, room);
}

WRAPPER ssize_t readv(int fd, const struct iovec *buffers, int count) {
    ANNOUNCE(readv, fd, TRANSFER_START);
    return NEXT(readv)(fd, buffers, count);
}

WRAPPER ssize_t recv(int fd, void *buffer, size_t size, int flags) {
    ANNOUNCE(recvfrom, fd, TRANSFER_START);
    return NEXT(recv)(fd, buffer, size, flags);
}

WRAPPER ssize_t __recv_chk(int fd, void *buffer, size_t size, size_t room, int flags) {
    ANNOUNCE(recvfrom, fd, TRANSFER_START);
    return NEXT(__recv_chk)(fd, buffer, size, room, flags);
}

WRAPPER ssize_t recvfrom(int fd, void *buffer, size_t size, int flags, __SOCKADDR_ARG address,
                         socklen_t *address_size) {
    ANNOUNCE(recvfrom, fd, TRANSFER_START);
    return NEXT(recvfrom)(fd, buffer, size, flags, address, address_size);
}

WRAPPER ssize_t __recvfrom_chk(int fd, void *buffer, size_t size, size_t room, int flags,
                               __SOCKADDR_ARG address, socklen_t *address_size) {
    ANNOUNCE(recvfrom, fd, TRANSFER_START);
    return NEXT(__recvfrom_chk)(fd, buffer, size, room, flags, address, address_size);
}

WRAPPER ssize_t recvmsg(int fd, struct msghdr *message, int flags) {
    ANNOUNCE_NUMBER(SYS_recvmsg, fd, TRANSFER_START,
                    flags & MSG_WAITALL && message ? message->msg_controllen : 0);
    return NEXT(recvmsg)(fd, message, flags);
}

WRAPPER int recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags,
                     struct timespec *timeout) {
    ANNOUNCE(recvmmsg, fd, TRANSFER_START);
    return NEXT(recvmmsg)(fd, messages, count, flags, timeout);
}

WRAPPER ssize_t write(int fd, const void *buffer, size_t size) {
    ANNOUNCE(write, fd, TRANSFER_START);
    return note_sent(buffer, NEXT(write)(fd, buffer, size));
}

WRAPPER ssize_t writev(int fd, const struct iovec *buffers, int count) {
    ANNOUNCE(writev, fd, TRANSFER_START);
    return note_sent_vector(buffers, NEXT(writev)(fd, buffers, count));
}

WRAPPER ssize_t send(int fd, const void *buffer, size_t size, int flags) {
    ANNOUNCE(sendto, fd, TRANSFER_START);
    return note_sent(buffer, NEXT(send)(fd, buffer, size, flags));
}

WRAPPER ssize_t sendto(int fd, const void *buffer, size_t size, int flags,
                       __CONST_SOCKADDR_ARG address, socklen_t address_size) {
    ANNOUNCE(sendto, fd, TRANSFER_START);
    return note_sent(buffer, NEXT(sendto)(fd, buffer, size, flags, address, address_size));
}

WRAPPER ssize_t sendmsg(int fd, const struct msghdr *message, int flags) {
    ANNOUNCE(sendmsg, fd, TRANSFER_START);
    ssize_t sent = NEXT(sendmsg)(fd, message, flags);
    return is_noted(sent) ? note_sent_vector(message->msg_iov, sent) : sent;
}

WRAPPER int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags) {
    ANNOUNCE(sendmmsg, fd, TRANSFER_START);
    int sent = NEXT(sendmmsg)(fd, messages, count, flags);
    for (int i = 0; is_noted(sent) && i < sent; i++)
        note_sent_vector(messages[i].msg_hdr.msg_iov, messages[i].msg_len);
    return sent;
}

WRAPPER ssize_t sendfile(int to, int from, off_t *offset, size_t size) {
    ANNOUNCE(sendfile, to, TRANSFER_START);
    return NEXT(sendfile)(to, from, offset, size);
}

WRAPPER ssize_t sendfile64(int to, int from, off64_t *offset, size_t size)
    __attribute__((alias("sendfile")));

WRAPPER ssize_t copy_file_range(int from, off64_t *from_offset, int to, off64_t *to_offset,
                                size_t size, unsigned flags) {
    ANNOUNCE(copy_file_range, from, NO_START);
    return NEXT(copy_file_range)(from, from_offset, to, to_offset, size, flags);
}

WRAPPER ssize_t splice(int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size,
                       unsigned flags) {
    ANNOUNCE(splice, from, TRANSFER_START);
    return NEXT(splice)(from, from_offset, to, to_offset, size, flags);
}

WRAPPER ssize_t getrandom(void *buffer, size_t size, unsigned flags) {
    ANNOUNCE(getrandom, buffer, NO_START);
    return NEXT(getrandom)(buffer, size, flags);
}
