#include "leaks/reporter.h"

#include "base/options.h"
#include "base/sys.h"
#include "leaks/modules.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* In the build tree; and with the library in lib, lib/cgc or lib/TRIPLET, or lib/TRIPLET/cgc. */
static const char *const places[] = {"../cgc", "../bin/cgc", "../../bin/cgc", "../../../bin/cgc"};

static int open_executable(const char *path) {
    if (SYS(access, path, X_OK) != 0) return -1;
    return (int)SYS(openat, AT_FDCWD, path, O_PATH | O_CLOEXEC);
}

/* Going up from the library may lead to a directory that anyone can write to, such as /tmp. A name
 * there can be given to another file at any time, so it is the descriptor that is judged and run.
 */
static bool is_trusted(int command, uid_t library_owner) {
    struct stat status = {0};
    return SYS(fstat, command, &status) == 0 && S_ISREG(status.st_mode) &&
           (status.st_uid == 0 || status.st_uid == library_owner);
}

/* Negative if there is none. */
static int open_command(void) {
    const char *library = modules_hold((uintptr_t)open_command, 0)->path;
    int directory_length = (int)(basename(library) - library);
    struct stat status = {0};
    SYS(stat, library, &status);
    for (size_t i = 0; directory_length && i < COUNT(places); i++) {
        char path[OPTION_PATH_BYTES];
        int length = snprintf(path, sizeof path, "%.*s%s", directory_length, library, places[i]);
        int command = length < OPTION_PATH_BYTES ? open_executable(path) : -1;
        if (command < 0) continue;
        if (is_trusted(command, status.st_uid)) return command;
        SYS(close, command);
    }
    return open_executable(CGC_BINDIR "/cgc");
}

/* With no environment, it is not itself run on cgc. */
static _Noreturn void become_reporter(int command, int socket, int checked_pid, const char *path) {
    char pid[16];
    snprintf(pid, sizeof pid, "%d", checked_pid);
    const char *arguments[] = {
        "cgc", REPORTER_COMMAND, pid, options_format_name(options.format), path, NULL};
    SYS(prctl, PR_SET_PDEATHSIG, SIGKILL);
    /* The interpreter of a script reads it through this copy, which stays open. */
    long inherited = SYS(fcntl, command, F_DUPFD, STDERR_FILENO + 1);
    SYS(dup2, socket, STDIN_FILENO);
    SYS(execveat, inherited, "", arguments, (const char *[]){NULL}, AT_EMPTY_PATH);
    for (;;) SYS(exit_group, 1);
}

bool reporter_start(Reporter *reporter, int checked_pid, const char *path) {
    int command = open_command(), ends[2] = {-1, -1};
    if (command < 0) return false;
    if (SYS(socketpair, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        SYS(close, command);
        return false;
    }
    *reporter = (Reporter){ends[0], (int)SYS(clone, SIGCHLD)};
    if (reporter->pid == 0) become_reporter(command, ends[1], checked_pid, path);
    SYS(close, command);
    SYS(close, ends[1]);
    return reporter->pid > 0;
}

int64_t reporter_finish(const Reporter *reporter) {
    int64_t blocks = -1;
    if (SYS(read, reporter->socket, &blocks, sizeof blocks) != sizeof blocks) blocks = -1;
    while (SYS(wait4, reporter->pid) == -EINTR) continue;
    return blocks;
}
