/* Ends what cgc_exclude_roots said of pages that go away. */
#include "api/control.h"
#include "next.h"

#include <stdarg.h>
#include <sys/mman.h>

WRAPPER int munmap(void *pages, size_t size) {
    control_forget_roots(pages, size);
    return NEXT(munmap)(pages, size);
}

WRAPPER void *mremap(void *pages, size_t size, size_t new_size, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    void *target = flags & ~MREMAP_MAYMOVE ? va_arg(rest, void *) : NULL;
    va_end(rest);
    control_forget_remapped_roots(pages, size, new_size, flags, target);
    return NEXT(mremap)(pages, size, new_size, flags, target);
}
