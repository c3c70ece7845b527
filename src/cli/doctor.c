/* cgc doctor: tries each tracker as the library would, and says what stands in the way. */
#include "cli/commands.h"

#include "base/process.h"
#include "cards/uffd.h"
#include "cli/launch.h"
#include "cli/support.h"
#include "collect/snapshot.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

typedef struct Machine {
    struct utsname system;
    bool has_proc, is_filtered;
} Machine;

static const char *container_name(void) {
    if (access("/.dockerenv", F_OK) == 0) return "Docker";
    if (access("/run/.containerenv", F_OK) == 0) return "Podman";
    return getenv("KUBERNETES_SERVICE_HOST") ? "Kubernetes" : "none seen";
}

static const char *uffd_remedy(const Machine *machine) {
    if (!machine->has_proc) return "mount /proc.";
    if (strverscmp(machine->system.release, "6.7") < 0)
        return "run Linux 6.7 or later. A container has the kernel of its host.";
    if (machine->is_filtered)
        return "allow the userfaultfd call in the seccomp filter. It needs no privilege.\n"
               "    Docker, Podman:  add it to a copy of the default profile, and pass that with\n"
               "                     --security-opt seccomp=FILE\n"
               "    Kubernetes:      name such a profile in securityContext.seccompProfile\n"
               "    systemd:         add SystemCallFilter=userfaultfd to the unit";
    return "run a kernel that has CONFIG_USERFAULTFD and CONFIG_PROC_PAGE_MONITOR, with no\n"
           "    security module that denies userfaultfd.";
}

static void show_tracker(const char *name, const char *gives, const char *cause) {
    printf("  %-5s %s: %s\n", name, cause ? "unavailable" : "works", cause ? cause : gives);
}

/* Returns whether cgc can collect at all. */
static bool show_machine(const Machine *machine) {
    const char *directory = launch_library_directory();
    printf("Machine\n  system     Linux %s, glibc %s\n", machine->system.release,
           gnu_get_libc_version());
    printf("  container  %s\n", container_name());
    printf("  seccomp    %s\n", machine->is_filtered ? "a filter is set" : "no filter");
    printf("  /proc      %s\n", machine->has_proc
                                    ? "mounted"
                                    : "missing: cgc cannot find roots, and will only allocate");
    fputs("  library    ", stdout);
    print_name(stdout, directory ? directory : "not found: install cgc again", "");
    puts(directory ? "/" LIBRARY_NAME : "");
    bool unwinds = dlopen("libunwind.so.8", RTLD_LAZY | RTLD_LOCAL);
    printf("  libunwind  %s\n",
           unwinds ? "found" : "not found: leak reports will have no stacks (Debian: libunwind8)");
    return directory && machine->has_proc;
}

int command_doctor(Invocation *invocation) {
    if (invocation->operands[0] || invocation->flag_count)
        invocation_refuse(invocation, "doctor takes no arguments");
    Machine machine;
    uname(&machine.system);
    machine.has_proc = access("/proc/self/maps", R_OK) == 0;
    machine.is_filtered = process_is_filtered();
    bool usable = show_machine(&machine);

    const char *no_uffd = uffd_probe(), *no_fork = snapshot_probe();
    puts("\nTrackers, best first");
    show_tracker("uffd", "minor collections, and marking beside the program", no_uffd);
    show_tracker("fork", "marking beside the program, in a snapshot", no_fork);
    show_tracker("none", "the program stops for the whole of each mark", NULL);

    Tracker chosen = !no_uffd ? TRACKER_UFFD : !no_fork ? TRACKER_FORK : TRACKER_NONE;
    printf("\ncgc will use the %s tracker here.\n", options_tracker_name(chosen));
    if (no_uffd) printf("To get uffd, %s\n", uffd_remedy(&machine));
    if (no_uffd && no_fork)
        puts("To get fork, allow the clone call, and raise 'ulimit -u' or the cgroup's pids.max.");
    puts("A service may be confined otherwise than this shell: its stats name the tracker that it "
         "got.");
    return usable ? 0 : STATUS_FAILED;
}
