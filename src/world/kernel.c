#include "world/kernel_scan.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>

void kernel_scan_number(void *scan, uint64_t number) { scan_word(scan, number); }

/* Each stopped thread has its own in its signal frame. */
static void scan_own_alternate_stack(KernelScan *scan) {
    stack_t stack = {0};
    SYS(sigaltstack, NULL, &stack);
    scan_word(scan, (uintptr_t)stack.ss_sp);
}

/* Lines read "signal: NUMBER/VALUE". The file outlives the main thread, and thread-self lacks it.
 */
static void scan_timers(KernelScan *scan) {
    long error = kernel_read_numbers(AT_FDCWD, "/proc/self/timers", "signal:", '/',
                                     kernel_scan_number, scan);
    if (error && (error != -ENOENT || kernel_timers_hold_pointers()))
        scan_doubt(scan, "the values of POSIX timers cannot be read from /proc", false);
}

Doubt kernel_judge_mapping(const char *name) {
    static const char io_uring[] = "anon_inode:[io_uring]", aio[] = "/[aio]";
    if (strncmp(name, io_uring, sizeof io_uring - 1) == 0)
        return (Doubt){"the program uses io_uring, whose requests cannot be read", true};
    if (strncmp(name, aio, sizeof aio - 1) == 0)
        return (Doubt){"the program uses kernel AIO, whose requests cannot be read", true};
    return (Doubt){0};
}

Doubt kernel_scan_roots(const StoppedWorld *world, RootVisitor visitor) {
    (void)world;
    KernelScan scan = {.visitor = visitor};
    scan_own_alternate_stack(&scan);
    scan_timers(&scan);
    kernel_ask_for_notes(&scan);
    kernel_scan_descriptors(&scan);
    kernel_scan_notes(&scan);
    return scan.doubt;
}
