#include "cli/live.h"

#include "base/signals.h"
#include "cli/proc_status.h"
#include "cli/support.h"
#include "leaks/request.h"
#include "world/interrupt.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* A process ignores a request while it is inside malloc or busy with another, so ours is repeated.
 * It connects before it marks, and so the wait does not depend on the size of its heap. */
enum { REPEAT_MILLISECONDS = 50, ANSWER_SECONDS = 20, MARK_SECONDS = 600 };

typedef enum Standing {
    STANDING_UNKNOWN,
    STANDING_FOREIGN,
    STANDING_NO_STACKS,
    STANDING_READY
} Standing;

static Standing read_maps(const char *path) {
    FILE *in = fopen(path, "re");
    if (!in) return STANDING_UNKNOWN;
    Standing standing = STANDING_UNKNOWN;
    char *line = NULL;
    size_t capacity = 0;
    while (standing != STANDING_READY && getline(&line, &capacity, in) > 0) {
        if (strstr(line, " /memfd:" REQUEST_BADGE "-")) standing = STANDING_READY;
        else if (strstr(line, "/libcgc.so")) standing = STANDING_NO_STACKS;
        else if (standing == STANDING_UNKNOWN) standing = STANDING_FOREIGN;
    }
    free(line);
    fclose(in);
    return standing;
}

/* Any thread's list will do, but that of a main thread which has exited is empty. */
static Standing standing_of(pid_t pid) {
    char *pattern = format_text("/proc/%d/task/*/maps", pid);
    Standing standing = STANDING_UNKNOWN;
    glob_t lists;
    if (glob(pattern, 0, NULL, &lists) == 0)
        for (size_t i = 0; i < lists.gl_pathc && standing == STANDING_UNKNOWN; i++)
            standing = read_maps(lists.gl_pathv[i]);
    globfree(&lists);
    free(pattern);
    return standing;
}

/* The signal would kill a process that does not expect it, so this comes before each one. */
static ProcStatus vet(pid_t pid) {
    ProcStatus status;
    if (!proc_status_read(pid, &status)) die(STATUS_FAILED, "there is no process %d", pid);
    if (status.process != pid)
        die(STATUS_FAILED, "%d is a thread; its process is %d", pid, status.process);
    if (geteuid() != 0 && geteuid() != status.user)
        die(STATUS_FAILED,
            "permission denied: only the user of process %d, or root, may ask it for a report",
            pid);

    switch (standing_of(pid)) {
    case STANDING_UNKNOWN:
        if (status.state == 'Z') die(STATUS_FAILED, "process %d has exited", pid);
        die(STATUS_FAILED,
            "cannot tell whether process %d is running on cgc: its mappings cannot be read; "
            "one that has changed its user can be asked only by root with CAP_SYS_PTRACE",
            pid);
    case STANDING_FOREIGN:
        die(STATUS_FAILED, "process %d is not running on cgc; start it with 'cgc leaks PROGRAM'",
            pid);
    case STANDING_NO_STACKS:
        die(STATUS_FAILED,
            "process %d is on cgc but records no stacks; start it with 'cgc leaks PROGRAM' or "
            "'cgc run --sample=512k PROGRAM'",
            pid);
    case STANDING_READY: break;
    }
    if (status.state == 'T') die(STATUS_FAILED, "process %d is stopped; continue it first", pid);
    return status;
}

/* Abstract sockets belong to a network namespace. Root can make one in that of a container. */
static int socket_beside(pid_t pid) {
    char *path = format_text("/proc/%d/ns/net", pid);
    struct stat ours, theirs;
    if (stat("/proc/self/ns/net", &ours) == 0 && stat(path, &theirs) == 0 &&
        ours.st_ino != theirs.st_ino) {
        int namespace = open(path, O_RDONLY | O_CLOEXEC);
        if (namespace < 0 || setns(namespace, CLONE_NEWNET) != 0)
            die(STATUS_FAILED,
                "cannot enter the network namespace of process %d: %s; run this inside its "
                "container",
                pid, strerror(errno));
        close(namespace);
    }
    free(path);
    return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
}

static int listen_for(pid_t pid, uint64_t ticket) {
    struct sockaddr_un address;
    socklen_t length = request_address(ticket, &address);
    int listener = socket_beside(pid);
    if (listener < 0 || bind(listener, (struct sockaddr *)&address, length) != 0 ||
        listen(listener, SOMAXCONN) != 0)
        die(STATUS_FAILED, "cannot listen for the report: %s", strerror(errno));
    return listener;
}

static void send_request(pid_t pid, uint64_t ticket) {
    siginfo_t request = {.si_signo = STOP_SIGNAL, .si_errno = REQUEST_TAG, .si_code = SI_QUEUE};
    request.si_pid = getpid();
    request.si_uid = getuid();
    request.si_value.sival_ptr = (void *)ticket;
    if (syscall(SYS_rt_sigqueueinfo, pid, STOP_SIGNAL, &request) != 0 && errno != EAGAIN)
        die(STATUS_FAILED, "cannot ask process %d: %s", pid, strerror(errno));
}

/* Anyone can connect to an abstract socket. Returns -1 unless a snapshot of `pid` did. */
static int accept_snapshot(int listener, pid_t pid) {
    int connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (connection < 0) return -1;
    struct ucred peer;
    ProcStatus status;
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
        proc_status_read(peer.pid, &status) && status.parent == pid &&
        send(connection, "", 1, MSG_NOSIGNAL) == 1)
        return connection;
    close(connection);
    return -1;
}

FILE *live_ask(pid_t pid) {
    vet(pid);
    uint64_t ticket;
    if (getrandom(&ticket, sizeof ticket, 0) != sizeof ticket)
        die(STATUS_FAILED, "getrandom: %s", strerror(errno));
    int listener = listen_for(pid, ticket), connection = -1;

    for (time_t deadline = time(NULL) + ANSWER_SECONDS; connection < 0;) {
        if (time(NULL) > deadline)
            die(STATUS_FAILED, "process %d did not answer within %d seconds", pid, ANSWER_SECONDS);
        ProcStatus status = vet(pid);
        if (status.caught_signals & ~status.pending_signals & SIGNAL_BIT(STOP_SIGNAL))
            send_request(pid, ticket);
        if (poll(&(struct pollfd){.fd = listener, .events = POLLIN}, 1, REPEAT_MILLISECONDS) > 0)
            connection = accept_snapshot(listener, pid);
    }
    close(listener);
    struct timeval patience = {.tv_sec = MARK_SECONDS};
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    return checked(fdopen(connection, "r"));
}
