#include "process.h"

#include "collect/collector.h"
#include "collect/confinement.h"
#include "next.h"
#include "world/interrupt.h"

#include <grp.h>
#include <linux/nsfs.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <unistd.h>

/* A request that a thread with a raw mask never took would kill the new program. */
static void discard_pending_stops(void) {
    SignalSet stop = SIGNAL_BIT(STOP_SIGNAL), pending = 0;
    struct timespec at_once = {0};
    SYS(rt_sigpending, &pending, sizeof pending);
    while (pending & stop && SYS(rt_sigtimedwait, &stop, NULL, &at_once, sizeof stop) > 0) {
    }
}

/* Libraries pass a null filter to learn whether the call exists. */
static bool begin_seccomp(bool is_strict, bool is_filter, long filter) {
    if (!is_strict && !(is_filter && filter)) return false;
    collector_suspend();
    if (confinement_before_filter(is_strict ? NULL : (const struct sock_fprog *)filter))
        return true;
    collector_resume(); /* afterwards its own system calls could be fatal */
    return false;
}

bool begin_quiet_call(long number, const long at[]) {
    switch (number) {
    case SYS_execve:
    case SYS_execveat:
        collector_suspend();
        discard_pending_stops();
        return true;
    case SYS_setuid:
    case SYS_setreuid:
    case SYS_setresuid:
    case SYS_setgid:
    case SYS_setregid:
    case SYS_setresgid:
        collector_suspend();
        if (SYS(geteuid) == 0) confinement_before_leaving_root();
        return true;
    case SYS_chroot:
        collector_suspend();
        confinement_before_chroot();
        return true;
    case SYS_setgroups:
    case SYS_capset:
    case SYS_unshare:
    case SYS_setns: collector_suspend(); return true;
    case SYS_seccomp:
        return begin_seccomp((int)at[0] == SECCOMP_SET_MODE_STRICT && (int)at[1] == 0,
                             (int)at[0] == SECCOMP_SET_MODE_FILTER, at[2]);
    case SYS_prctl:
        return (int)at[0] == PR_SET_SECCOMP &&
               begin_seccomp(at[1] == SECCOMP_MODE_STRICT, at[1] == SECCOMP_MODE_FILTER, at[2]);
    default: return false;
    }
}

static bool entered_pid_namespace(long number, const long at[]) {
    if (number == SYS_unshare) return at[0] & CLONE_NEWPID;
    if (number != SYS_setns) return false;
    return at[1] & CLONE_NEWPID ||
           ((int)at[1] == 0 && SYS(ioctl, at[0], NS_GET_NSTYPE) == CLONE_NEWPID);
}

long end_quiet_call(long number, const long at[], long result) {
    if (result == 0 && entered_pid_namespace(number, at)) confinement_after_pid_namespace();
    collector_resume();
    return result;
}

/* Evaluates `call`, which makes the system call `name` with these first arguments. */
#define QUIETLY(call, name, ...)                                                                   \
    ({                                                                                             \
        const long at[3] = {__VA_ARGS__};                                                          \
        begin_quiet_call(SYS_##name, at) ? (int)end_quiet_call(SYS_##name, at, call) : (call);     \
    })

WRAPPER int execve(const char *path, char *const arguments[], char *const environment[]) {
    return QUIETLY(NEXT(execve)(path, arguments, environment), execve, 0);
}

WRAPPER int execveat(int directory, const char *path, char *const arguments[],
                     char *const environment[], int flags) {
    return QUIETLY(NEXT(execveat)(directory, path, arguments, environment, flags), execve, 0);
}

WRAPPER int fexecve(int fd, char *const arguments[], char *const environment[]) {
    return QUIETLY(NEXT(fexecve)(fd, arguments, environment), execve, 0);
}

WRAPPER int execv(const char *path, char *const arguments[]) {
    return QUIETLY(NEXT(execv)(path, arguments), execve, 0);
}

WRAPPER int execvp(const char *file, char *const arguments[]) {
    return QUIETLY(NEXT(execvp)(file, arguments), execve, 0);
}

WRAPPER int execvpe(const char *file, char *const arguments[], char *const environment[]) {
    return QUIETLY(NEXT(execvpe)(file, arguments, environment), execve, 0);
}

typedef enum ExecList { LIST_PLAIN, LIST_SEARCHES_PATH, LIST_WITH_ENVIRONMENT } ExecList;

static int exec_list(ExecList kind, const char *file, const char *first, va_list rest) {
    size_t count = 1;
    va_list counted;
    va_copy(counted, rest);
    for (const char *next = first; next; next = va_arg(counted, const char *)) count++;
    va_end(counted);

    char *arguments[count];
    arguments[0] = (char *)first;
    for (size_t i = 1; i < count; i++) arguments[i] = va_arg(rest, char *);
    char *const *environment = kind == LIST_WITH_ENVIRONMENT ? va_arg(rest, char **) : environ;
    __typeof__(execve) *exec = kind == LIST_SEARCHES_PATH ? NEXT(execvpe) : NEXT(execve);
    return QUIETLY(exec(file, arguments, environment), execve, 0);
}

#define WRAP_EXEC_LIST(name, kind)                                                                 \
    WRAPPER int name(const char *file, const char *first, ...) {                                   \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        int result = exec_list(kind, file, first, rest);                                           \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

WRAP_EXEC_LIST(execl, LIST_PLAIN)
WRAP_EXEC_LIST(execlp, LIST_SEARCHES_PATH)
WRAP_EXEC_LIST(execle, LIST_WITH_ENVIRONMENT)

/* libc changes the ids of the threads that it knows. Ours end here, and start again with the new.
 */
#define WRAP_ID_CHANGES(id, Id)                                                                    \
    WRAPPER int set##id(Id all) { return QUIETLY(NEXT(set##id)(all), setuid, 0); }                 \
    WRAPPER int sete##id(Id effective) { return QUIETLY(NEXT(sete##id)(effective), setuid, 0); }   \
    WRAPPER int setre##id(Id real, Id effective) {                                                 \
        return QUIETLY(NEXT(setre##id)(real, effective), setuid, 0);                               \
    }                                                                                              \
    WRAPPER int setres##id(Id real, Id effective, Id saved) {                                      \
        return QUIETLY(NEXT(setres##id)(real, effective, saved), setuid, 0);                       \
    }

WRAP_ID_CHANGES(uid, uid_t)
WRAP_ID_CHANGES(gid, gid_t)

WRAPPER int setgroups(size_t count, const gid_t *groups) {
    return QUIETLY(NEXT(setgroups)(count, groups), setgroups, 0);
}

WRAPPER int capset(void *header, const void *sets) {
    return QUIETLY(NEXT(capset)(header, sets), capset, 0);
}

WRAPPER int chroot(const char *path) { return QUIETLY(NEXT(chroot)(path), chroot, 0); }
WRAPPER int unshare(int flags) { return QUIETLY(NEXT(unshare)(flags), unshare, flags); }
WRAPPER int setns(int fd, int kind) { return QUIETLY(NEXT(setns)(fd, kind), setns, fd, kind); }

WRAPPER int prctl(int option, ...) {
    long rest[4];
    va_list list;
    va_start(list, option);
    for (size_t i = 0; i < COUNT(rest); i++) rest[i] = va_arg(list, long);
    va_end(list);
    return QUIETLY(NEXT(prctl)(option, rest[0], rest[1], rest[2], rest[3]), prctl, option, rest[0],
                   rest[1]);
}
