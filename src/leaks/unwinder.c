#include "leaks/unwinder.h"

#include "base/sys.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#define UNW_LOCAL_ONLY
#include <libunwind.h>

/* libunwind's names are macros for those that it exports. */
#define QUOTE(name) #name
#define LOOK_UP(library, name) ((__typeof__(&(name)))dlsym(library, QUOTE_EXPANDED(name)))
#define QUOTE_EXPANDED(name) QUOTE(name)

static struct {
    __typeof__(unw_backtrace) *backtrace;
    __typeof__(unw_tdep_getcontext) *get_context;
    __typeof__(unw_init_local) *init_local;
    __typeof__(unw_step) *step;
    __typeof__(unw_get_reg) *get_register;
    __typeof__(unw_get_proc_info) *get_procedure;
} unwind;

/* Pages of the stack that this thread last unwound, which are known to be readable. */
static _Thread_local Range readable;

/* A frame is rarely larger. An address that is further off is taken to be on another stack. */
enum { REACH_BYTES = 256 * KIB };

/* The kernel reads the set before it rejects the request. */
static bool probe(uintptr_t address) {
    return address && SYS(rt_sigprocmask, -1, address, NULL, sizeof(unw_word_t)) != -EFAULT;
}

static bool is_known_readable(uintptr_t address) {
    return address >= readable.begin && address < readable.end &&
           readable.end - address >= sizeof(unw_word_t);
}

static NOINLINE bool widen_readable(uintptr_t address) {
    while (readable.begin - address - 1 < REACH_BYTES && probe(readable.begin - PAGE_BYTES))
        readable.begin -= PAGE_BYTES;
    while (address - readable.end < REACH_BYTES && probe(readable.end)) readable.end += PAGE_BYTES;
    return is_known_readable(address);
}

static NOINLINE int access_elsewhere(unw_word_t address, unw_word_t *value, int write) {
    if (!widen_readable(address) && !probe(address)) return -UNW_EINVAL;
    if (write) *(unw_word_t *)address = *value;
    else *value = *(const unw_word_t *)address;
    return 0;
}

/* libunwind's own accessor tests an address by writing it to a pipe, whose descriptors a daemon may
 * have closed and reused. This one is called for every frame. */
static int access_memory(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int write,
                         void *context) {
    (void)space, (void)context;
    if (UNLIKELY(write || !is_known_readable(address)))
        return access_elsewhere(address, value, write);
    *value = *(const unw_word_t *)address;
    return 0;
}

static int next_free_descriptor(int after) {
    do after++;
    while (SYS(fcntl, after, F_GETFD) >= 0);
    return after;
}

static void close_if_one_pipe(int first, int second) {
    struct stat a = {0}, b = {0};
    if (SYS(fstat, first, &a) || SYS(fstat, second, &b) || !S_ISFIFO(a.st_mode) ||
        a.st_ino != b.st_ino)
        return;
    SYS(close, first);
    SYS(close, second);
}

static bool configure(void *library) {
    unw_addr_space_t *space = LOOK_UP(library, unw_local_addr_space);
    __typeof__(unw_get_accessors) *get_accessors = LOOK_UP(library, unw_get_accessors);
    __typeof__(unw_set_caching_policy) *set_caching = LOOK_UP(library, unw_set_caching_policy);
    if (!space || !get_accessors || !set_caching) return false;

    /* Its first call opens that pipe, on the lowest free descriptors. */
    int first = next_free_descriptor(-1), second = next_free_descriptor(first);
    get_accessors(*space)->access_mem = access_memory;
    close_if_one_pipe(first, second);

    /* Its shared cache is locked around dl_iterate_phdr, and so deadlocks with a callback that
     * allocates. Backtraces have a cache of their own in each thread. */
    return set_caching(*space, UNW_CACHE_NONE) == 0;
}

const char *unwinder_load(void) {
    void *library = dlopen("libunwind.so.8", RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
    if (!library) return dlerror();
    unwind.get_context = LOOK_UP(library, unw_tdep_getcontext);
    unwind.init_local = LOOK_UP(library, unw_init_local);
    unwind.step = LOOK_UP(library, unw_step);
    unwind.get_register = LOOK_UP(library, unw_get_reg);
    unwind.get_procedure = LOOK_UP(library, unw_get_proc_info);
    if (unwind.get_context && unwind.init_local && unwind.step && unwind.get_register &&
        unwind.get_procedure && configure(library))
        unwind.backtrace = LOOK_UP(library, unw_backtrace);
    return unwind.backtrace ? NULL : "libunwind.so.8 lacks a function";
}

size_t unwinder_capture(uintptr_t *frames, size_t capacity) {
    if (!unwind.backtrace) return 0;
    uintptr_t here = align_down((uintptr_t)frames, PAGE_BYTES);
    if (!is_known_readable(here) && !widen_readable(here))
        readable = (Range){here, here + PAGE_BYTES};
    int depth = unwind.backtrace((void **)frames, (int)capacity);
    return depth > 0 ? (size_t)depth : 0;
}

void unwinder_find_caller(uintptr_t function, CallerState *state) {
    enum { FRAMES_MAX = 16 };
    static const int saved[] = {UNW_X86_64_RBX, UNW_X86_64_RBP, UNW_X86_64_R12,
                                UNW_X86_64_R13, UNW_X86_64_R14, UNW_X86_64_R15};
    unw_context_t context;
    unw_cursor_t cursor;
    if (!unwind.backtrace || unwind.get_context(&context) || unwind.init_local(&cursor, &context))
        return;

    unw_proc_info_t procedure = {0};
    for (size_t frames = 0; procedure.start_ip != function; frames++)
        if (frames == FRAMES_MAX || unwind.get_procedure(&cursor, &procedure) ||
            unwind.step(&cursor) <= 0)
            return;

    CallerState found;
    if (unwind.get_register(&cursor, UNW_REG_SP, &found.stack_pointer)) return;
    for (size_t i = 0; i < COUNT(saved); i++)
        if (unwind.get_register(&cursor, saved[i], &found.registers[i])) return;
    *state = found;
}
