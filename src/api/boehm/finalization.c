/* gc.h: finalizers and disappearing links. Programs written for it expect finalizers to run in the
 * thread that allocates or collects, unless they have asked to be told instead. */
#include "api/boehm/boehm.h"

#include <errno.h>

typedef void (*Notifier)(void);

SETTING(int, finalize_on_demand, 0)
SETTING(Notifier, finalizer_notifier, NULL)

static const Backlog *backlog(void) { return &core()->backlogs[QUEUE_BOEHM]; }

EXPORT int GC_should_invoke_finalizers(void) { return backlog()->pending != 0; }

static _Thread_local bool invoking;

EXPORT int GC_invoke_finalizers(void) {
    bool was_invoking = invoking;
    invoking = true;
    size_t ran = 0, due = backlog()->pending;
    while (ran < due && core()->finalizers_run_one(QUEUE_BOEHM)) ran++;
    invoking = was_invoking;
    return (int)ran;
}

void boehm_attend_to_finalizers(void) {
    static atomic_size_t announced;
    if (backlog()->pending == 0 || invoking) return;
    if (!GC_finalize_on_demand) {
        GC_invoke_finalizers();
        return;
    }
    size_t total = backlog()->total;
    Notifier notify = GC_finalizer_notifier;
    if (notify != NULL && announced != total && atomic_exchange(&announced, total) != total)
        notify();
}

/* What is not a block is never collected, so there is nothing to do for it. */
static void register_finalizer(void *block, Finalizer finalizer, cgc_finalizer *old_function,
                               void **old_data) {
    int error = core()->finalizers_swap(block, &finalizer);
    if (error == ENOMEM)
        boehm_warn("GC Warning: no memory for the finalizer of %p\n", (GC_word)block);
    if (error != 0) finalizer = (Finalizer){0};
    if (old_function != NULL) *old_function = finalizer.function;
    if (old_data != NULL) *old_data = finalizer.data;
}

#define REGISTER_FINALIZER(suffix, order)                                                          \
    EXPORT void GC_register_finalizer##suffix(void *block, cgc_finalizer function, void *data,     \
                                              cgc_finalizer *old_function, void **old_data) {      \
        register_finalizer(block, (Finalizer){function, data, order, QUEUE_BOEHM}, old_function,   \
                           old_data);                                                              \
    }                                                                                              \
    SAME_AS(GC_register_finalizer##suffix, GC_debug_register_finalizer##suffix)

REGISTER_FINALIZER(, ORDER_FIRST);
REGISTER_FINALIZER(_ignore_self, ORDER_FIRST_IGNORES_SELF);
REGISTER_FINALIZER(_no_order, ORDER_NONE);
REGISTER_FINALIZER(_unreachable, ORDER_LAST);

static int link_status(int error) {
    switch (error) {
    case 0: return GC_SUCCESS;
    case EEXIST: return GC_DUPLICATE;
    case ENOMEM: return GC_NO_MEMORY;
    default: return GC_NOT_FOUND;
    }
}

EXPORT int GC_general_register_disappearing_link(void **place, const void *target) {
    return link_status(core()->weak_register_link(place, target, LINK_SHORT));
}

/* Its target is the block that holds it. */
EXPORT int GC_register_disappearing_link(void **place) {
    return link_status(core()->weak_register_link(place, place, LINK_SHORT));
}

EXPORT int GC_register_long_link(void **place, const void *target) {
    return link_status(core()->weak_register_link(place, target, LINK_LONG));
}

EXPORT int GC_move_disappearing_link(void **place, void **to) {
    return link_status(core()->weak_move_link(place, to, LINK_SHORT));
}

EXPORT int GC_move_long_link(void **place, void **to) {
    return link_status(core()->weak_move_link(place, to, LINK_LONG));
}

EXPORT int GC_unregister_disappearing_link(void **place) {
    return core()->weak_unregister_link(place, LINK_SHORT) == 0;
}

EXPORT int GC_unregister_long_link(void **place) {
    return core()->weak_unregister_link(place, LINK_LONG) == 0;
}

/* Keeps a link from being zeroed between reading it and revealing its pointer. */
EXPORT void *GC_call_with_alloc_lock(void *(*body)(void *), void *argument) {
    return core()->watch_call_between_pauses(body, argument);
}
