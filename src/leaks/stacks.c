#include "leaks/stacks.h"

#include "base/options.h"
#include "base/sys.h"
#include "leaks/loader.h"
#include "leaks/modules.h"
#include "leaks/unwinder.h"

#include <pthread.h>
#include <sys/auxv.h>
#include <time.h>

/* More than the library ever has between malloc and the unwinder. */
enum { OWN_FRAMES_MAX = 8 };

typedef enum State { STATE_COLD, STATE_LOADING, STATE_READY, STATE_NO_MEMORY } State;
static _Atomic State state;
static const char *fault;
static Range own_code, loader_code;

/* A fork must not copy libunwind's locks, or the list of modules, while they are in use. Threads
 * count themselves in on lines of their own, so that they do not contend. Both waits are bounded,
 * since either side may hold a lock of the program's that the other needs. */
enum { GATE_LANES = 32, GATE_NAP_NS = 50000, GATE_NAPS_MAX = 2000 };
static struct { _Alignas(64) _Atomic unsigned inside; } lanes[GATE_LANES];
static _Atomic unsigned forks_pending;
static _Thread_local bool forking;

static bool nap(unsigned *naps) {
    SYS(nanosleep, &(struct timespec){.tv_nsec = GATE_NAP_NS});
    return ++*naps < GATE_NAPS_MAX;
}

/* Returns the counter to take one from on leaving, or NULL if the gate stays shut. */
static _Atomic unsigned *enter_gate(void) {
    _Atomic unsigned *inside = &lanes[((uintptr_t)&forking >> PAGE_SHIFT) % GATE_LANES].inside;
    unsigned naps = 0;
    do {
        ++*inside;
        if (LIKELY(!forks_pending)) return inside;
        --*inside;
    } while (!forking && nap(&naps));
    return NULL;
}

static void before_fork(void) {
    forking = true;
    forks_pending++;
    unsigned naps = 0;
    for (size_t i = 0; i < GATE_LANES; i++)
        while (lanes[i].inside && nap(&naps)) continue;
}

static void after_fork_in_parent(void) {
    forks_pending--;
    forking = false;
}

static void after_fork_in_child(void) {
    loader_reset_lock();
    for (size_t i = 0; i < GATE_LANES; i++) lanes[i].inside = 0;
    forks_pending = 0;
    forking = false;
}

static Range range_of_module_at(uintptr_t address) {
    const Module *module = modules_hold(address, 0);
    return module ? (Range){module->record.begin, module->record.end} : (Range){0};
}

static void load(void) {
    State cold = STATE_COLD;
    if (!atomic_compare_exchange_strong(&state, &cold, STATE_LOADING)) return;
    if (!depot_start() || !modules_start()) {
        fault = "out of memory";
        state = STATE_NO_MEMORY;
        return;
    }
    /* Linked statically, the library's frames cannot be told from the program's. */
    if (modules_hold((uintptr_t)load, 1)) own_code = range_of_module_at((uintptr_t)load);
    loader_code = range_of_module_at(getauxval(AT_BASE));
    loader_start();
    fault = unwinder_load();
    state = STATE_READY;
}

const char *stacks_start(void) {
    load();
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    return fault;
}

bool stacks_have_depot(void) { return state == STATE_READY; }

static bool holds(Range range, uintptr_t address) {
    return address >= range.begin && address < range.end;
}

/* Aliases that no program takes the address of, or replaces. */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

uintptr_t stacks_entry_frame(Entry entry) {
    const void *const functions[ENTRY_COUNT] = {__libc_malloc, __libc_calloc, __libc_realloc,
                                                __libc_memalign};
    return (uintptr_t)functions[entry] + 1;
}

SiteId stacks_record(Entry entry) {
    /* The constructors of the program's libraries run before ours. */
    if (UNLIKELY(state == STATE_COLD) && loader_is_idle()) load();
    _Atomic unsigned *inside = LIKELY(state == STATE_READY) ? enter_gate() : NULL;
    if (!inside) return SITE_UNKNOWN;

    uintptr_t frames[OWN_FRAMES_MAX + STACK_FRAMES_MAX];
    size_t depth = unwinder_capture(frames, COUNT(frames)), first = 1;
    while (first < depth && holds(own_code, frames[first])) first++;

    /* dlopen allocates once it has mapped a library, so with every block noted, none is missed. */
    if (options.mode != MODE_LEAKS || (first < depth && holds(loader_code, frames[first])))
        modules_refresh();
    frames[--first] = stacks_entry_frame(entry);
    SiteId site = depot_intern(frames + first, min_size(depth - first, STACK_FRAMES_MAX));
    --*inside;
    return site;
}
