#include "malloc_foreign.h"

#include "base/log.h"

#include <dlfcn.h>
#include <errno.h>
#include <gnu/lib-names.h>

/* From libc by name: the next definition may be that of a third allocator. */
static void *from_libc(void *_Atomic *known, const char *name, void *block) {
    if (*known == NULL) {
        int saved_errno = errno;
        void *libc = dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
        *known = libc != NULL ? dlsym(libc, name) : NULL;
        errno = saved_errno;
    }
    if (*known == NULL || (uintptr_t)block % (2 * sizeof(size_t)) != 0)
        log_fatal("free(): invalid pointer %p", block);
    return *known;
}

void foreign_free(void *block) {
    static void *_Atomic known;
    ((void (*)(void *))from_libc(&known, "free", block))(block);
}

size_t foreign_usable_size(void *block) {
    static void *_Atomic known;
    return ((size_t(*)(void *))from_libc(&known, "malloc_usable_size", block))(block);
}
