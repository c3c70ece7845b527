#include "api/watch.h"

#include "api/finalizers.h"
#include "api/weak.h"
#include "base/critical.h"
#include "collect/collector.h"
#include "collect/hooks.h"
#include "heap/heap.h"

static Lock lock, callers_lock;

void watch_lock(void) {
    critical_enter();
    lock_acquire(&lock);
}

void watch_unlock(void) {
    lock_release(&lock);
    critical_leave();
}

static void after_mark(Marker *marker, bool major) {
    finalizers_queue_unmarked(marker, major);
    weak_drop_unmarked_links(marker, major);
}

static void on_release(Block block, void *to) {
    Block moved;
    if (heap_find((uintptr_t)to, &moved)) watch_block(moved);
    watch_lock();
    finalizers_note_release(block.address, to);
    weak_note_release(block.address, to);
    watch_unlock();
}

static void set_hooks(void) {
    collector_hooks.mark_roots = finalizers_mark_roots;
    collector_hooks.mark_finalizable = finalizers_mark_waiting;
    collector_hooks.before_sentence = weak_clear_unmarked;
    collector_hooks.forbids_snapshot = weak_has_links;
    collector_hooks.after_mark = after_mark;
    collector_hooks.on_release = on_release;
}

void watch_block(Block block) {
    if (UNLIKELY(collector_hooks.on_release == NULL)) set_hooks();
    if (!(block.span->flags & SPAN_HOOKED)) heap_flag_span(block.span, SPAN_HOOKED);
}

void *watch_call_between_pauses(void *(*body)(void *), void *argument) {
    critical_enter();
    lock_acquire(&callers_lock);
    void *result = body(argument);
    lock_release(&callers_lock);
    critical_leave();
    return result;
}

/* A handler that forks from inside a critical section may be the lock's holder. */
static _Thread_local bool fork_took_lock;

/* The collector's lock keeps pauses away, as a critical section would. */
void watch_before_fork(void) {
    fork_took_lock = critical.depth == 0;
    if (!fork_took_lock) return;
    signals_set_mask(collector_hold().mask);
    lock_acquire(&lock);
}

void watch_after_fork(bool in_child) {
    if (!fork_took_lock) return;
    if (in_child) lock_reset(&callers_lock);
    lock_release(&lock);
    collector_release((CollectorHold){signals_set_mask(ALL_SIGNALS)});
}
