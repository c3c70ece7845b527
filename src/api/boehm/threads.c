/* gc.h: threads. cgc finds every thread and every stack by itself, so these only pass calls on. */
#include "api/boehm/boehm.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

typedef struct StackBase {
    void *cold_end;
} StackBase;

EXPORT int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                             void *(*body)(void *), void *argument) {
    return pthread_create(thread, attributes, body, argument);
}

EXPORT int GC_pthread_join(pthread_t thread, void **result) { return pthread_join(thread, result); }
EXPORT int GC_pthread_detach(pthread_t thread) { return pthread_detach(thread); }
EXPORT int GC_pthread_cancel(pthread_t thread) { return pthread_cancel(thread); }
EXPORT void GC_pthread_exit(void *result) { pthread_exit(result); }

EXPORT int GC_pthread_sigmask(int how, const sigset_t *set, sigset_t *old) {
    return pthread_sigmask(how, set, old);
}

EXPORT void *GC_dlopen(const char *path, int flags) { return dlopen(path, flags); }

EXPORT int GC_register_my_thread(const StackBase *base) {
    (void)base;
    return GC_SUCCESS;
}

EXPORT int GC_unregister_my_thread(void) { return GC_SUCCESS; }
EXPORT int GC_thread_is_registered(void) { return 1; }

/* Programs ask so as to leave them unblocked, and -1 says that there is none to mind. */
EXPORT int GC_get_suspend_signal(void) { return -1; }
SAME_AS(GC_get_suspend_signal, GC_get_thr_restart_signal);

EXPORT int GC_get_stack_base(StackBase *base) {
    pthread_attr_t attributes;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0) return GC_UNIMPLEMENTED;
    void *lowest;
    size_t size;
    pthread_attr_getstack(&attributes, &lowest, &size);
    pthread_attr_destroy(&attributes);
    base->cold_end = (char *)lowest + size;
    return GC_SUCCESS;
}

/* The result is a handle for GC_set_stackbottom. */
EXPORT void *GC_get_my_stackbottom(StackBase *base) {
    if (GC_get_stack_base(base) != GC_SUCCESS) base->cold_end = __builtin_frame_address(0);
    return (void *)pthread_self();
}

EXPORT void *GC_call_with_stack_base(void *(*body)(StackBase *, void *), void *argument) {
    return body(&(StackBase){__builtin_frame_address(0)}, argument);
}

EXPORT void *GC_do_blocking(void *(*body)(void *), void *argument) { return body(argument); }
SAME_AS(GC_do_blocking, GC_call_with_gc_active);
