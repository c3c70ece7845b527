/* Finds the descriptors that may hold pointers. An ordinary file or an idle socket costs two quick
 * system calls; nothing is asked of a file system or a driver, which could block or take notice. */
#include "world/kernel_scan.h"

#include <fcntl.h>
#include <linux/sockios.h>
#include <mqueue.h>
#include <netinet/in.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

/* The kernel's O_LARGEFILE, which it sets on whatever is opened by name. libc's is 0. */
enum { OPENED_BY_NAME = 0100000 };

typedef struct Survey {
    KernelScan *scan;
    size_t socket_count;
    struct pollfd sockets[64]; /* polled together */
} Survey;

/* Bytes on their way over TCP, or in a connection that waits to be accepted. */
static bool hides_data(int fd, int events) {
    int protocol = 0, listens = 0, unsent = 0;
    socklen_t size = sizeof(int);
    SYS(getsockopt, fd, SOL_SOCKET, SO_ACCEPTCONN, &listens, &size);
    if (listens) return events & POLLIN;
    SYS(getsockopt, fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &size);
    if (protocol != IPPROTO_TCP) return false;
    if (SYS(ioctl, fd, SIOCOUTQ, &unsent) == 0 && unsent > 0) return true;
    int unread = 0;
    return SYS(ioctl, fd, SIOCINQ, &unread) == 0 && unread > 0;
}

static void examine_sockets(Survey *survey) {
    KernelScan *scan = survey->scan;
    if (survey->socket_count > 0 && SYS(poll, survey->sockets, survey->socket_count, 0) < 0)
        scan_doubt(scan, "sockets cannot be polled", false);
    for (size_t i = 0; i < survey->socket_count; i++) {
        const struct pollfd *socket = &survey->sockets[i];
        if (socket->revents & POLLIN) kernel_peek_socket(scan, socket->fd, socket->revents);
        if (scan->asks_about_sockets && !scan->sockets_hide_data)
            scan->sockets_hide_data = hides_data(socket->fd, socket->revents);
    }
    survey->socket_count = 0;
}

static void scan_fdinfo(KernelScan *scan, const char *name, const char *key) {
    char path[SHORT_PATH_BYTES];
    if (kernel_read_numbers(AT_FDCWD, kernel_join_path(path, "/proc/thread-self/fdinfo/", name),
                            key, 0, kernel_scan_number, scan))
        scan_doubt(scan, "/proc/thread-self/fdinfo cannot be read", false);
}

static void examine_queue(KernelScan *scan, int fd) {
    struct mq_attr queue = {0};
    if (scan->asks_about_queues && SYS(mq_getsetattr, fd, NULL, &queue) == 0)
        scan->queues_hide_data |= queue.mq_curmsgs > 0;
}

static void examine_special(KernelScan *scan, long directory, const char *name, int fd) {
    char kind[32] = "";
    if (SYS(readlinkat, directory, name, kind, sizeof kind - 1) < 0) {
        scan_doubt(scan, "/proc/thread-self/fd cannot be read", false);
    } else if (strcmp(kind, "anon_inode:[eventpoll]") == 0) {
        scan_fdinfo(scan, name, " data:");
    } else if (strcmp(kind, "anon_inode:[eventfd]") == 0) {
        scan_fdinfo(scan, name, "-count:");
    } else if (kernel_judge_mapping(kind).reason) {
        scan_doubt(scan, kernel_judge_mapping(kind).reason, true);
    } else {
        examine_queue(scan, fd);
    }
}

static void examine(void *context, long directory, const char *name, int fd) {
    Survey *survey = context;
    struct stat status = {0};
    long flags = SYS(fcntl, fd, F_GETFL);
    if (flags < 0) {
        scan_doubt(survey->scan, "a descriptor cannot be examined", false);
    } else if (flags & O_PATH) {
        return;
    } else if (flags & O_WRONLY) {
        if (!(flags & OPENED_BY_NAME)) examine_queue(survey->scan, fd);
    } else if (flags & OPENED_BY_NAME) {
        if (SYS(fcntl, fd, F_GETPIPE_SZ) > 0) kernel_peek_pipe(survey->scan, fd);
    } else if (SYS(fstat, fd, &status) == 0 && S_ISSOCK(status.st_mode)) {
        survey->sockets[survey->socket_count++] = (struct pollfd){fd, POLLIN | POLLRDHUP, 0};
        if (survey->socket_count == COUNT(survey->sockets)) examine_sockets(survey);
    } else if (S_ISFIFO(status.st_mode)) {
        kernel_peek_pipe(survey->scan, fd);
    } else {
        examine_special(survey->scan, directory, name, fd);
    }
}

void kernel_scan_descriptors(KernelScan *scan) {
    Survey survey = {.scan = scan};
    if (kernel_list_numbers("/proc/thread-self/fd", examine, &survey))
        scan_doubt(scan, "/proc/thread-self/fd cannot be read", false);
    examine_sockets(&survey);
}
