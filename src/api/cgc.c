/* The calls of cgc.h. */
#include "api/core.h"

#include <errno.h>

void *cgc_malloc(size_t size) { return core()->blocks_allocate(size, KIND_MANAGED, true); }

void *cgc_calloc(size_t count, size_t size) {
    size_t bytes;
    if (!__builtin_mul_overflow(count, size, &bytes))
        return core()->blocks_allocate(bytes, KIND_MANAGED, true);
    errno = ENOMEM;
    return NULL;
}

void *cgc_malloc_atomic(size_t size) { return core()->blocks_allocate(size, KIND_ATOMIC, true); }

void *cgc_malloc_uncollectable(size_t size) {
    return core()->blocks_allocate(size, KIND_UNCOLLECTABLE, true);
}

void *cgc_realloc(void *block, size_t size) { return core()->blocks_reallocate(block, size); }
void cgc_free(void *block) { core()->blocks_free(block); }
void *cgc_base(const void *pointer) { return core()->blocks_base(pointer); }
size_t cgc_size(const void *block) { return core()->blocks_size(block); }

static int status(int error) {
    if (error == 0) return 0;
    errno = error;
    return -1;
}

int cgc_collect(void) { return status(core()->control_collect(true)); }
int cgc_collect_minor(void) { return status(core()->control_collect(false)); }
int cgc_disable(void) { return status(core()->control_disable()); }
int cgc_enable(void) { return status(core()->control_enable()); }

int cgc_exclude_roots(const void *begin, size_t size) {
    return status(core()->control_set_roots(begin, size, ROOTS_EXCLUDED));
}

int cgc_include_roots(const void *begin, size_t size) {
    return status(core()->control_set_roots(begin, size, ROOTS_INCLUDED));
}

int cgc_set_finalizer(void *block, cgc_finalizer finalizer, void *data) {
    Finalizer wanted = {finalizer, data, ORDER_NONE, QUEUE_CGC};
    int error = core()->finalizers_swap(block, &wanted);
    core()->finalizer_thread_tend();
    return status(error);
}

size_t cgc_run_finalizers(void) { return core()->finalizer_thread_take_over(); }

cgc_weak *cgc_weak_new(void *block) { return core()->weak_new(block); }
void *cgc_weak_get(const cgc_weak *weak) { return core()->weak_get(weak); }
void cgc_weak_free(cgc_weak *weak) { core()->weak_free(weak); }

int cgc_get_stats(cgc_stats *stats, size_t size) {
    return status(core()->control_get_stats(stats, size));
}

int cgc_set_option(const char *key, const char *value) {
    return status(core()->control_set_option(key, value));
}

int cgc_report_leaks(void) { return core()->control_report_leaks(); }
const char *cgc_version(void) { return core()->version; }
