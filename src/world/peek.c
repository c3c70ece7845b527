#include "world/peek.h"

#include "base/signals.h"

#include <ucontext.h>

static const int fault_signals[] = {SIGSEGV, SIGBUS};

static bool installed;
static SignalAction saved_actions[COUNT(fault_signals)];
static SignalSet saved_mask;
static siginfo_t sent_meanwhile[COUNT(fault_signals)];

/* Returns true, unless the handler moves it from the copy to the other exit. */
HIDDEN bool peek_copy(void *to, uintptr_t from, size_t bytes);
extern HIDDEN const char peek_copy_access[], peek_copy_failed[];
__asm__(".text\n"
        ".type peek_copy, @function\n"
        "peek_copy:\n"
        "    movq %rdx, %rcx\n"
        "peek_copy_access:\n"
        "    rep movsb\n"
        "    movl $1, %eax\n"
        "    ret\n"
        "peek_copy_failed:\n"
        "    xorl %eax, %eax\n"
        "    ret\n"
        ".size peek_copy, . - peek_copy\n");

static void on_fault(int number, siginfo_t *info, void *context) {
    greg_t *instruction = &((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    if (info->si_code <= 0) sent_meanwhile[number == SIGBUS] = *info;
    else if (*instruction == (greg_t)peek_copy_access) *instruction = (greg_t)peek_copy_failed;
    else signals_swap_action(number, &(SignalAction){0}, NULL); /* a real crash: let it happen */
}

static bool install(void) {
    SignalAction ours = signals_action(on_fault, 0);
    if (!signals_swap_action(fault_signals[0], &ours, &saved_actions[0])) return false;
    signals_swap_action(fault_signals[1], &ours, &saved_actions[1]);
    saved_mask = signals_set_mask(ALL_SIGNALS & ~SIGNAL_BIT(SIGSEGV) & ~SIGNAL_BIT(SIGBUS));
    installed = true;
    return true;
}

Peek peek(void *to, uintptr_t from, size_t bytes) {
    if (!installed && !install()) return PEEK_IMPOSSIBLE;
    return peek_copy(to, from, bytes) ? PEEK_COPIED : PEEK_FAULTED;
}

void peek_finish(void) {
    if (!installed) return;
    installed = false;
    signals_set_mask(saved_mask);
    for (size_t i = 0; i < COUNT(fault_signals); i++) {
        signals_swap_action(fault_signals[i], &saved_actions[i], NULL);
        if (sent_meanwhile[i].si_signo == 0) continue;
        SYS(rt_tgsigqueueinfo, SYS(getpid), SYS(gettid), fault_signals[i], &sent_meanwhile[i]);
        sent_meanwhile[i].si_signo = 0;
    }
}
