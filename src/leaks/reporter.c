#include "leaks/reporter.h"

#include "base/options.h"
#include "base/sys.h"
#include "leaks/modules.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* In the build tree; and with the library in lib, lib/cgc or lib/TRIPLET, or lib/TRIPLET/cgc. */
static const char *const places[] = {"../cgc", "../bin/cgc", "../../bin/cgc", "../../../bin/cgc"};

/* Going up from the library may lead to a directory that anyone can write to, such as /tmp. */
static bool is_command(const char *path, uid_t library_owner) {
    struct stat status = {0};
    return SYS(stat, path, &status) == 0 && S_ISREG(status.st_mode) &&
           (status.st_uid == 0 || status.st_uid == library_owner) && SYS(access, path, X_OK) == 0;
}

static const char *find_command(char path[OPTION_PATH_BYTES]) {
    const char *library = modules_hold((uintptr_t)find_command, 0)->path;
    int directory_length = (int)(basename(library) - library);
    struct stat status = {0};
    SYS(stat, library, &status);
    for (size_t i = 0; i < COUNT(places); i++) {
        int length =
            snprintf(path, OPTION_PATH_BYTES, "%.*s%s", directory_length, library, places[i]);
        if (directory_length && length < OPTION_PATH_BYTES && is_command(path, status.st_uid))
            return path;
    }
    return SYS(access, CGC_BINDIR "/cgc", X_OK) == 0 ? CGC_BINDIR "/cgc" : NULL;
}

/* With no environment, it is not itself run on cgc. */
static _Noreturn void become_reporter(const char *command, int socket, int checked_pid,
                                      const char *path) {
    char pid[16];
    snprintf(pid, sizeof pid, "%d", checked_pid);
    const char *arguments[] = {
        "cgc", REPORTER_COMMAND, pid, options_format_name(options.format), path, NULL};
    SYS(prctl, PR_SET_PDEATHSIG, SIGKILL);
    SYS(dup2, socket, STDIN_FILENO);
    SYS(execve, command, arguments, (const char *[]){NULL});
    for (;;) SYS(exit_group, 1);
}

bool reporter_start(Reporter *reporter, int checked_pid, const char *path) {
    char found[OPTION_PATH_BYTES];
    const char *command = find_command(found);
    int ends[2] = {-1, -1};
    if (!command || SYS(socketpair, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return false;
    *reporter = (Reporter){ends[0], (int)SYS(clone, SIGCHLD)};
    if (reporter->pid == 0) become_reporter(command, ends[1], checked_pid, path);
    SYS(close, ends[1]);
    return reporter->pid > 0;
}

int64_t reporter_finish(const Reporter *reporter) {
    int64_t blocks = -1;
    if (SYS(read, reporter->socket, &blocks, sizeof blocks) != sizeof blocks) blocks = -1;
    while (SYS(wait4, reporter->pid) == -EINTR) continue;
    return blocks;
}
