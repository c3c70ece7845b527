/* Puts our fork handlers before those of libraries that start earlier than we do. */
#include "api/lifetime.h"
#include "next.h"

// NOLINTNEXTLINE(bugprone-reserved-identifier): what pthread_atfork calls
WRAPPER int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void),
                              void *module) {
    lifetime_register_fork_handlers();
    return NEXT(__register_atfork)(prepare, parent, child, module);
}
