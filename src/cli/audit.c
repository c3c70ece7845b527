/* cgc audit: stays as the program's parent, to give a verdict when it has ended. */
#include "cli/commands.h"

#include "cli/launch.h"
#include "cli/support.h"
#include "cli/text_file.h"
#include "cli/verdict.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Where each process leaves its stats. Processes that have changed their user must be able to
 * write there, so the inner directory is open to all, and its name is a secret. */
typedef struct Dropbox {
    char *outer, *inner;
} Dropbox;

static char *make_directory(const char *parent, mode_t mode) {
    char *path = format_text("%s/cgc-audit-XXXXXX", parent);
    if (!mkdtemp(path) || chmod(path, mode) != 0)
        die(STATUS_FAILED, "cannot make a directory in %s: %s", parent, strerror(errno));
    return path;
}

static Dropbox open_dropbox(Invocation *invocation) {
    const char *temporary = getenv("TMPDIR");
    bool usable =
        temporary && temporary[0] == '/' && !strchr(temporary, '%') && access(temporary, W_OK) == 0;
    Dropbox box = {.outer = make_directory(usable ? temporary : "/tmp", 0711)};
    box.inner = make_directory(box.outer, 01733);
    char *pattern = format_text("%s/%%p", box.inner);
    invocation_set(invocation, "stats", pattern);
    free(pattern);
    return box;
}

/* The user may have asked for stats too. */
static void copy_stats(const char *from, const char *pattern, pid_t pid) {
    char path[OPTION_PATH_BYTES];
    char *text = options_expand_path_for(pattern, pid, path) ? text_file_read(from, MIB) : NULL;
    if (!text) return;
    FILE *out = fopen(path, "we");
    if (out) fputs(text, out);
    if (!out || fclose(out) != 0) complain("cannot write to %s: %s", path, strerror(errno));
    free(text);
}

static Verdict empty_dropbox(Dropbox box, pid_t first, const char *wanted_stats) {
    Verdict verdict = {0};
    DIR *directory = opendir(box.inner);
    for (struct dirent *entry; directory && (entry = readdir(directory));) {
        char *path = format_text("%s/%s", box.inner, entry->d_name);
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        if (pid > 0) verdict_add(&verdict, path, pid == first);
        if (pid > 0 && wanted_stats[0] && (pid == first || strstr(wanted_stats, "%p")))
            copy_stats(path, wanted_stats, pid);
        unlink(path);
        free(path);
    }
    if (directory) closedir(directory);
    rmdir(box.inner);
    rmdir(box.outer);
    free(box.inner);
    free(box.outer);
    return verdict;
}

/* Returns the wait status. What the terminal sends has reached the program too, and is not sent
 * again. */
static int relay_signals(pid_t child, const sigset_t *relayed) {
    for (;;) {
        siginfo_t info;
        int status, number = sigwaitinfo(relayed, &info);
        if (number == SIGCHLD && waitpid(child, &status, WNOHANG) == child) return status;
        if (number > 0 && number != SIGCHLD && info.si_code <= 0 && info.si_pid != child)
            kill(child, number);
    }
}

static int run_program(const Invocation *invocation, const char *file, pid_t *child) {
    sigset_t relayed, inherited_mask;
    sigfillset(&relayed);
    sigdelset(&relayed, SIGTSTP);
    sigdelset(&relayed, SIGTTIN);
    sigdelset(&relayed, SIGTTOU);
    sigprocmask(SIG_BLOCK, &relayed, &inherited_mask);
    sighandler_t inherited_action = signal(SIGCHLD, SIG_DFL);

    *child = fork();
    if (*child < 0) {
        complain("cannot start a process: %s", strerror(errno));
        return W_EXITCODE(STATUS_FAILED, 0);
    }
    if (*child) return relay_signals(*child, &relayed);
    signal(SIGCHLD, inherited_action);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    launch_exec(invocation, file);
}

static int end_as(int status) {
    if (WIFEXITED(status)) return WEXITSTATUS(status);
    /* A core of ours would overwrite the program's. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    sigset_t fatal;
    sigemptyset(&fatal);
    sigaddset(&fatal, WTERMSIG(status));
    signal(WTERMSIG(status), SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &fatal, NULL);
    raise(WTERMSIG(status));
    return 128 + WTERMSIG(status);
}

int command_audit(Invocation *invocation) {
    invocation_require_mode(invocation, MODE_AUDIT);
    const char *file = launch_prepare(invocation);
    char *wanted_stats = copy_text(invocation->options.stats);
    Dropbox box = open_dropbox(invocation);

    pid_t child;
    int status = run_program(invocation, file, &child);
    Verdict verdict = empty_dropbox(box, child, wanted_stats);
    bool never_ran =
        !verdict.processes && WIFEXITED(status) &&
        (WEXITSTATUS(status) == STATUS_CANNOT_RUN || WEXITSTATUS(status) == STATUS_NOT_FOUND);
    if (!never_ran) verdict_tell(&verdict, invocation->operands[0]);
    free(verdict.reason);
    free(wanted_stats);
    return verdict.unsafe_processes ? STATUS_UNSAFE : end_as(status);
}
