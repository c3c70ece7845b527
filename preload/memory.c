#include "memory.h"

#include "base/sys.h"
#include "collect/guards.h"
#include "heap/layout.h"
#include "next.h"

#include <errno.h>
#include <sys/mman.h>

enum { ADVICE_INSTALL_GUARD = 102, ADVICE_REMOVE_GUARD = 103 };

typedef struct SystemCall {
    long number;
    const long *at;
} SystemCall;

static long make_call(void *argument) {
    const SystemCall *call = argument;
    const long *at = call->at;
    return sys_call6(call->number, at[0], at[1], at[2], at[3], at[4], at[5]);
}

static bool classify_advice(int advice, GuardChange *change) {
    switch (advice) {
    case ADVICE_INSTALL_GUARD: *change = GUARD_HOLLOW; return true;
    case ADVICE_REMOVE_GUARD: *change = GUARD_FILL; return true;
    case MADV_DONTFORK:
    case MADV_WIPEONFORK: *change = GUARD_UNFORKED; return true;
    default: return false;
    }
}

static bool classify(long number, const long at[], GuardChange *change) {
    switch (number) {
    case SYS_pkey_mprotect: *change = GUARD_REPLACE; return true;
    case SYS_mprotect: *change = at[2] & PROT_READ ? GUARD_ALTER : GUARD_SEAL; return true;
    case SYS_madvise: return classify_advice((int)at[2], change);
    case SYS_mmap: *change = GUARD_REPLACE; return at[3] & MAP_FIXED;
    default: return false;
    }
}

bool change_heap_pages(long number, const long at[6], long *result) {
    GuardChange change;
    if (!classify(number, at, &change) || !heap_contains(at[0])) return false;
    *result = guards_change((Range){at[0], (uintptr_t)at[0] + at[1]}, change, make_call,
                            &(SystemCall){number, at});
    if (*result >= 0) return true;
    errno = (int)-*result;
    *result = -1;
    return true;
}

/* Evaluates `call` unless the system call `name`, with these arguments, changes the heap. */
#define UNLESS_ON_HEAP(call, name, ...)                                                            \
    ({                                                                                             \
        long result;                                                                               \
        change_heap_pages(SYS_##name, (const long[6]){__VA_ARGS__}, &result) ? result              \
                                                                             : (long)(call);       \
    })

WRAPPER int mprotect(void *pages, size_t size, int protection) {
    return UNLESS_ON_HEAP(NEXT(mprotect)(pages, size, protection), mprotect, (long)pages, size,
                          protection);
}

WRAPPER int pkey_mprotect(void *pages, size_t size, int protection, int key) {
    if (key == -1) return mprotect(pages, size, protection);
    return UNLESS_ON_HEAP(NEXT(pkey_mprotect)(pages, size, protection, key), pkey_mprotect,
                          (long)pages, size, protection, key);
}

WRAPPER int madvise(void *pages, size_t size, int advice) {
    return UNLESS_ON_HEAP(NEXT(madvise)(pages, size, advice), madvise, (long)pages, size, advice);
}

WRAPPER void *mmap(void *pages, size_t size, int protection, int flags, int fd, off_t offset) {
    return (void *)UNLESS_ON_HEAP(NEXT(mmap)(pages, size, protection, flags, fd, offset), mmap,
                                  (long)pages, size, protection, flags, fd, offset);
}

WRAPPER void *mmap64(void *pages, size_t size, int protection, int flags, int fd, off64_t offset)
    __attribute__((alias("mmap")));
