/* Linked with the library, this imitates a machine with FRED: the handlers find nothing in rcx and
 * r11 that a system call put there. */
#include "world/interrupt_site.h"

void __real_interrupt_note_stop(ucontext_t *context);
void __wrap_interrupt_note_stop(ucontext_t *context);
void __real_interrupt_note_signal(ucontext_t *context, bool restarts);
void __wrap_interrupt_note_signal(ucontext_t *context, bool restarts);

__attribute__((constructor)) static void pretend(void) { site_evidence = SITE_BY_CODE; }

static void wipe_traces(ucontext_t *context) {
    greg_t *registers = context->uc_mcontext.gregs;
    greg_t distance = registers[REG_RCX] - registers[REG_RIP];
    if (distance != 0 && distance != SYSCALL_INSTRUCTION_BYTES) return;
    const uint8_t *end = (const uint8_t *)registers[REG_RCX]; /* or the target of a jump */
    if (end[-2] == 0x0f && end[-1] == 0x05) registers[REG_RCX] = registers[REG_R11] = 0x5eed;
}

void __wrap_interrupt_note_stop(ucontext_t *context) {
    wipe_traces(context);
    __real_interrupt_note_stop(context);
}

void __wrap_interrupt_note_signal(ucontext_t *context, bool restarts) {
    wipe_traces(context);
    __real_interrupt_note_signal(context, restarts);
}
