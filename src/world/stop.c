#include "world/world.h"

#include "base/critical.h"
#include "base/lock.h"
#include "base/os.h"
#include "base/process.h"
#include "base/signals.h"
#include "base/thread.h"
#include "world/interrupt.h"
#include "world/tasks.h"

#include <errno.h>

/* A slot holds one of these, or the context of its stopped thread. A request is the number of the
 * stop and of the slot, so one that is answered late finds nothing to claim. */
enum { SLOT_ASKED = 1, SLOT_PASSIVE = 2, SLOT_GONE = 3, SLOT_TAG_MASK = 3 };

static const uint64_t LOOK_AFTER = MILLISECOND;       /* then ask /proc what a thread is doing */
static const uint64_t PATIENCE = 200 * MILLISECOND;   /* with a thread that sleeps and is silent */
static const uint64_t RUNNABLE_PATIENCE = 2 * SECOND; /* with one that may lack a processor */

static const uint64_t HEAD_START = 50 * MILLISECOND; /* for the main thread to take a signal */

enum { STOPS_BETWEEN_LOOKS_AT_HANDLERS = 64 };

static ThreadSlot *slots;
static size_t slot_count;
static unsigned generation;
static atomic_uint resumed, main_resumed, arrivals, awaited_arrivals;
static int own_tid;
static const char *failure;

static SignalHandler *_Atomic chained;
static OtherRequest *_Atomic other_request;

static uintptr_t asked(unsigned stop) { return (uintptr_t)stop << 2 | SLOT_ASKED; }

const ucontext_t *thread_context(const ThreadSlot *thread) {
    uintptr_t state = thread->state;
    return state & SLOT_TAG_MASK ? NULL : (const ucontext_t *)state;
}

static void stand_still(uint64_t request, ucontext_t *context) {
    unsigned stop = (unsigned)(request >> 32);
    size_t index = (uint32_t)request;
    uintptr_t expected = asked(stop);
    if (index >= extent_mapped(EXTENT_THREADS) / sizeof *slots) return;
    atomic_uint *gate = SYS(gettid) == process_id() ? &main_resumed : &resumed;
    if (!atomic_compare_exchange_strong(&slots[index].state, &expected, (uintptr_t)context)) return;
    if ((int)(++arrivals - awaited_arrivals) >= 0) futex_wake(&arrivals, 1);
    for (unsigned seen; (int)((seen = *gate) - stop) < 0;) futex_wait(gate, seen, NO_DEADLINE);
}

static void on_stop_signal(int number, siginfo_t *info, void *context) {
    if (info->si_code != SI_QUEUE && info->si_code != SI_TIMER) {
        SignalHandler *next = chained;
        if (next != NULL) next(number, info, context);
        return;
    }
    interrupt_note_arrival();
    uint64_t request = (uintptr_t)info->si_value.sival_ptr;
    if (info->si_errno != STOP_REQUEST_MARK) {
        if (other_request != NULL) other_request(info, context);
    } else if (critical.depth != 0) critical.deferred_request = request;
    else stand_still(request, context);
    interrupt_note_stop(context);
}

void world_on_other_request(OtherRequest *handler) { other_request = handler; }

bool world_install_handler(void) {
    SignalAction now = {0};
    if (!signals_swap_action(STOP_SIGNAL, NULL, &now)) return false;
    if (now.handler == on_stop_signal) return true;
    chained = now.flags & SA_SIGINFO && (uintptr_t)now.handler > 1 ? now.handler : NULL;
    SignalAction ours = signals_action(on_stop_signal, SA_RESTART | SA_ONSTACK);
    return signals_swap_action(STOP_SIGNAL, &ours, NULL);
}

static bool exists(int tid) { return SYS(tgkill, process_id(), tid, 0) != -ESRCH; }

static bool ask(size_t index, bool maybe_passive) {
    ThreadSlot *slot = &slots[index];
    if (slot->tid == own_tid) slot->state = SLOT_GONE;
    else if (raw_thread_exists(slot->tid) ||
             (maybe_passive && task_state(slot->tid) == TASK_PASSIVE))
        slot->state = SLOT_PASSIVE;
    else {
        slot->state = asked(generation);
        long result =
            stop_request_send(process_id(), slot->tid, (uint64_t)generation << 32 | index);
        if (result != 0) slot->state = SLOT_GONE;
        if (result != 0 && result != -ESRCH) failure = "the stop signal cannot be sent";
    }
    return failure == NULL;
}

static bool ask_if_new(int tid) {
    if (tid == own_tid) return true;
    for (size_t i = slot_count; i-- > 0;)
        if (slots[i].tid == tid && slots[i].state != SLOT_GONE) return true;
    if (!extent_grow(EXTENT_THREADS, (slot_count + 1) * sizeof *slots)) {
        failure = "there is no memory for the list of threads";
        return false;
    }
    slots[slot_count].tid = tid;
    return ask(slot_count++, tid == process_id());
}

/* The threads of the last stop are most likely those of this one, which saves listing them. */
static void ask_known(void) {
    size_t known = slot_count;
    slot_count = 0;
    for (size_t i = 0; i < known && failure == NULL; i++) {
        uintptr_t state = slots[i].state;
        if (state == SLOT_GONE) continue;
        slots[slot_count].tid = slots[i].tid;
        ask(slot_count++, state == SLOT_PASSIVE);
    }
}

static void give_up_on(ThreadSlot *slot, uintptr_t state) {
    uintptr_t expected = asked(generation);
    atomic_compare_exchange_strong(&slot->state, &expected, state);
}

/* Returns whether any silent thread would answer if it had a processor. */
static bool look_at_silent(void) {
    bool runnable = false;
    for (ThreadSlot *slot = slots; slot < slots + slot_count; slot++) {
        if (slot->state != asked(generation)) continue;
        if (!exists(slot->tid)) give_up_on(slot, SLOT_GONE);
        else if (!runnable) {
            TaskState state = task_state(slot->tid);
            if (state == TASK_PASSIVE) give_up_on(slot, SLOT_PASSIVE);
            runnable = state == TASK_RUNNABLE && !task_blocks(slot->tid, STOP_SIGNAL);
        }
    }
    return runnable;
}

static unsigned count_silent(void) {
    unsigned silent = 0;
    for (size_t i = 0; i < slot_count; i++) silent += slots[i].state == asked(generation);
    return silent;
}

static void await_answers(uint64_t start) {
    uint64_t last_hope = start;
    for (;;) {
        unsigned seen = arrivals, silent = count_silent();
        if (silent == 0) return;
        uint64_t now = clock_now();
        if (now > last_hope + PATIENCE || now > start + RUNNABLE_PATIENCE) {
            failure = "a thread does not answer the stop signal";
            return;
        }
        awaited_arrivals = seen + silent;
        futex_wait(&arrivals, seen, now + LOOK_AFTER);
        if (arrivals != seen || look_at_silent()) last_hope = clock_now();
    }
}

/* Stopped threads start no others. So if those that we know of, and that still exist after the
 * count was taken, make up the count, there is no other. */
static bool all_accounted_for(size_t count) {
    size_t known = 1;
    for (ThreadSlot *slot = slots; slot < slots + slot_count; slot++) {
        if (slot->state == SLOT_PASSIVE && !exists(slot->tid)) slot->state = SLOT_GONE;
        known += slot->state != SLOT_GONE;
    }
    return known == count;
}

static void stop_threads(void) {
    uint64_t start = clock_now();
    size_t count = tasks_count();
    if (count == 1) {
        slot_count = 0;
        return;
    }
    if (count != 0 && !world_install_handler()) failure = "the stop signal cannot be handled";
    if (count != 0) ask_known();
    while (failure == NULL) {
        await_answers(start);
        count = tasks_count();
        if (failure != NULL || all_accounted_for(count)) return;
        if (clock_now() > start + RUNNABLE_PATIENCE)
            failure = "the list of threads does not settle";
        else if ((count == 0 || !tasks_each(ask_if_new)) && failure == NULL)
            failure = "the list of threads in /proc cannot be read";
    }
}

Doubt world_stop(StoppedWorld *world, uintptr_t own_stack_pointer) {
    slots = extent_base(EXTENT_THREADS);
    own_tid = (int)SYS(gettid);
    failure = NULL;
    if (++generation == 0) generation = 1;
    stop_threads();
    *world = (StoppedWorld){own_stack_pointer, slots, slot_count, {0}};
    Doubt doubt = {failure, false};
    if (failure == NULL) doubt = mappings_read(&world->mappings);
    if (doubt.reason != NULL) world_resume(world);
    return doubt;
}

/* The kernel gives a signal for the whole process to the main thread if that can take it, and
 * programs rely on this to wake it. So one that came during the pause is left to it for a while. */
static void resume_main_thread(const ucontext_t *context) {
    SignalSet blocked = context != NULL ? context->uc_sigmask.__val[0] : 0;
    main_resumed = generation;
    if (context == NULL) return;
    futex_wake(&main_resumed, 1);
    for (Deadline deadline = clock_now() + HEAD_START; !clock_passed(deadline); SYS(sched_yield)) {
        SignalSet pending = 0;
        SYS(rt_sigpending, &pending, sizeof pending);
        pending &= ~blocked & ~SIGNAL_BIT(STOP_SIGNAL);
        if (pending == 0 || (pending & tasks_shared_signals()) == 0) return;
    }
}

void world_resume(StoppedWorld *world) {
    const ucontext_t *main_context = NULL;
    bool any = false;
    for (ThreadSlot *slot = slots; slot < slots + world->thread_count; slot++) {
        give_up_on(slot, SLOT_GONE);
        any |= thread_context(slot) != NULL;
        if (slot->tid == process_id() && slot->state != SLOT_GONE)
            main_context = thread_context(slot);
    }
    /* The wrappers see to all other handlers, and looking at each signal is too slow for every
     * stop. */
    static unsigned stops;
    if (any && stops++ % STOPS_BETWEEN_LOOKS_AT_HANDLERS == 0) interrupt_watch_handlers();
    interrupt_watch_handler(SIGINT); /* system puts these two back without passing a wrapper */
    interrupt_watch_handler(SIGQUIT);
    resume_main_thread(main_context);
    resumed = generation;
    if (any) futex_wake_all(&resumed);
}

void world_after_fork(void) {
    slot_count = 0;
    resumed = main_resumed = generation;
}
