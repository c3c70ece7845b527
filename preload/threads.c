/* glibc takes the stop signal for itself when a process gets its second thread. A collection takes
 * it back as it needs, but a request for a leak report may come at any time. */
#include "leaks/listener.h"
#include "next.h"

#include <pthread.h>

WRAPPER int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                           void *(*body)(void *), void *argument) {
    int error = NEXT(pthread_create)(thread, attributes, body, argument);
    listener_keep_signal();
    return error;
}
