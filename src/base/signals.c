#include "base/signals.h"

enum { KERNEL_SA_RESTORER = 0x04000000 };

/* Unwinders know a signal frame by these exact instructions, if no unwind entry covers them or the
 * byte before. */
HIDDEN void signals_return(void);
__asm__(".text\n"
        "    nop\n"
        ".type signals_return, @function\n"
        "signals_return:\n"
        "    movq $15, %rax\n"
        "    syscall\n"
        ".size signals_return, . - signals_return\n");

SignalAction signals_action(SignalHandler *handler, unsigned long flags) {
    return (SignalAction){handler, flags | SA_SIGINFO | KERNEL_SA_RESTORER, signals_return,
                          ALL_SIGNALS};
}
