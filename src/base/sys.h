/* System calls made without libc: they touch no errno, are no cancellation points and pass through
 * none of our own wrappers, so they are safe in signal handlers, pauses and marker threads. */
#ifndef CGC_BASE_SYS_H
#define CGC_BASE_SYS_H

#include "base/base.h"

#include <sys/syscall.h>

static inline long sys_call6(long number, long a, long b, long c, long d, long e, long f) {
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    long result;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "a"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return result;
}

/* SYS(openat, AT_FDCWD, path, O_RDONLY) gives the result, or a negated error number. */
#define SYS(...) SYS_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define SYS_PADDED(name, a, b, c, d, e, f, ...)                                                    \
    sys_call6(SYS_##name, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

#endif
