/* Runs a command some number of times, and prints its mean time and peak memory on stderr.
 * usage: launch TIMES [NAME=VALUE]... COMMAND [ARGS...]
 * A process inherits the peak memory of its parent, which therefore has to be a small one. */
#include "workloads/workload.h"

#include <sys/wait.h>

int main(int argc, char **argv) {
    long times = argc >= 3 ? strtol(argv[1], NULL, 10) : 0;
    int command = 2;
    for (; command < argc && strchr(argv[command], '=') != NULL; command++) putenv(argv[command]);
    if (times < 1 || command >= argc) {
        fputs("usage: launch TIMES [NAME=VALUE]... COMMAND [ARGS...]\n", stderr);
        return 64;
    }

    double start = now(), peak_kib = 0;
    for (long i = 0; i < times; i++) {
        pid_t child = fork();
        REQUIRE(child >= 0);
        if (child == 0) {
            execvp(argv[command], &argv[command]);
            perror(argv[command]);
            _exit(127);
        }
        int status;
        struct rusage usage;
        REQUIRE(wait4(child, &status, 0, &usage) == child);
        if (WIFSIGNALED(status)) return 128 + WTERMSIG(status);
        if (WEXITSTATUS(status) != 0) return WEXITSTATUS(status);
        peak_kib += (double)usage.ru_maxrss;
    }
    fprintf(stderr, "\nseconds=%.7f peak_rss_mib=%.3f\n", (now() - start) / (double)times,
            peak_kib / 1024 / (double)times);
    return 0;
}
