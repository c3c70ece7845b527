/* Makes system calls fail, with seccomp.
 *
 * HAZARD_FILTER=refuse:CALL or kill:CALL   from before the program starts, as in a container
 * HAZARD_FAULTS=CALL                       the 1st, 8th, 64th and so on that the library makes */
#include "hazard.h"

#include <dlfcn.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

#define CALL(name)                                                                                 \
    { #name, SYS_##name }
static const struct {
    const char *name;
    long number;
} known_calls[] = {CALL(mmap),       CALL(mprotect),        CALL(madvise),
                   CALL(clone),      CALL(ioctl),           CALL(openat),
                   CALL(read),       CALL(pread64),         CALL(getdents64),
                   CALL(readlinkat), CALL(fcntl),           CALL(pipe2),
                   CALL(tee),        CALL(userfaultfd),     CALL(rt_tgsigqueueinfo),
                   CALL(mincore),    CALL(process_vm_readv)};

static long number_of(const char *name) {
    for (size_t i = 0; i < COUNT(known_calls); i++)
        if (strcmp(name, known_calls[i].name) == 0) return known_calls[i].number;
    fprintf(stderr, "no such call: %s\n", name);
    exit(64);
}

static long install_program(struct sock_fprog program, unsigned flags) {
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    long result = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
    if (result < 0) skip("seccomp filters cannot be installed here");
    return result;
}

static long install(long number, unsigned action, unsigned flags) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, number, 0, 1), BPF_STMT(BPF_RET, action),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
    return install_program((struct sock_fprog){COUNT(code), code}, flags);
}

void filter_call(long number, unsigned action) { install(number, action, 0); }

void filter_advice(void) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_madvise, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ, MADV_DONTNEED, 1, 0),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
    install_program((struct sock_fprog){COUNT(code), code}, 0);
}

typedef struct Faults {
    uintptr_t code_begin, code_end; /* of the library that has malloc */
    atomic_int made;
} Faults;

static Faults *faults;

static int find_allocator(struct dl_phdr_info *module, size_t size, void *address) {
    (void)size;
    for (const Elf64_Phdr *part = module->dlpi_phdr; part < module->dlpi_phdr + module->dlpi_phnum;
         part++) {
        faults->code_begin = module->dlpi_addr + part->p_vaddr;
        faults->code_end = faults->code_begin + part->p_memsz;
        if ((uintptr_t)address >= faults->code_begin && (uintptr_t)address < faults->code_end)
            return 1;
    }
    return 0;
}

/* Runs in a child that never allocates, until its parent ends. */
static _Noreturn void supervise(int listener) {
    long calls = 0, next_fault = 1;
    for (;;) {
        struct seccomp_notif call = {0};
        if (BARE(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) continue;
        uintptr_t from = call.data.instruction_pointer;
        bool fails = from >= faults->code_begin && from < faults->code_end && ++calls == next_fault;
        if (fails) next_fault *= 8;
        struct seccomp_notif_resp answer = {.id = call.id,
                                            .error = fails ? -ENOMEM : 0,
                                            .flags = fails ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        faults->made += fails;
        BARE(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
    }
}

static void report_faults(void) { printf("faults=%d\n", faults->made); }

/* The child is made first, so that it is not filtered, and shares the table of descriptors. */
static void inject_faults(long number) {
    atomic_int *listener = map_pages(PAGE, MAP_SHARED);
    faults = map_pages(PAGE, MAP_SHARED);
    REQUIRE(dl_iterate_phdr(find_allocator, dlsym(RTLD_DEFAULT, "malloc")) == 1);
    long parent = getpid();
    if (BARE(SYS_clone, CLONE_FILES) == 0) {
        BARE(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
        while (*listener == 0 && BARE(SYS_getppid) == parent) BARE(SYS_sched_yield);
        if (*listener == 0) BARE(SYS_exit, 0);
        supervise(*listener);
    }
    *listener = (int)install(number, SECCOMP_RET_USER_NOTIF, SECCOMP_FILTER_FLAG_NEW_LISTENER);
    atexit(report_faults);
}

void install_filters(char **argv) {
    const char *filter = getenv("HAZARD_FILTER"), *faulty = getenv("HAZARD_FAULTS");
    if (filter) {
        const char *call = strchr(filter, ':');
        REQUIRE(call != NULL);
        filter_call(number_of(call + 1),
                    filter[0] == 'k' ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM);
        unsetenv("HAZARD_FILTER");
        REQUIRE(execv(argv[0], argv) == 0);
    }
    if (faulty) inject_faults(number_of(faulty));
}
