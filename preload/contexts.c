/* Calls that save a context to come back to. They return more than once, so no frame of ours may be
 * part of what they save, and only assembly can promise the tail call. */
#include "next.h"
#include "world/interrupt.h"

/* Runs `first`, and jumps to the next definition of `name`. */
#define TAIL_CALLER(name, first)                                                                   \
    __asm__(".pushsection .rodata; 3: .asciz \"" #name "\"; .popsection\n"                         \
            ".pushsection .bss; .balign 8; 4: .zero 8; .popsection\n"                              \
            ".pushsection .text\n"                                                                 \
            ".weak " #name "; .type " #name ", @function\n" #name ":\n"                            \
            ".cfi_startproc\n" first "\n"                                                          \
            "mov 4b(%rip), %rax; test %rax, %rax; jz 2f; jmp *%rax\n"                              \
            "2: push %rdi; push %rsi; push %rax; .cfi_adjust_cfa_offset 24\n"                      \
            "lea 3b(%rip), %rdi; call next_function; mov %rax, 4b(%rip)\n"                         \
            "pop %rsi; pop %rsi; pop %rdi; .cfi_adjust_cfa_offset -24\n"                           \
            "jmp *%rax\n"                                                                          \
            ".cfi_endproc; .size " #name ", . - " #name "\n"                                       \
            ".popsection")

/* libc scrambles rbp and rsp in a jmp_buf, where they may be the only pointers to a block and to a
 * coroutine's stack. Plain copies go into words of the signal mask that the kernel never fills.
 * Both lie within the 104 bytes that pthread_cleanup_push passes, and clear of the word at 88,
 * where libc keeps the shadow stack's pointer. */
#define COPY_SCRAMBLED "mov %rbp, 80(%rdi); mov %rsp, 96(%rdi)"

TAIL_CALLER(setjmp, COPY_SCRAMBLED);
TAIL_CALLER(_setjmp, COPY_SCRAMBLED);
TAIL_CALLER(__sigsetjmp, COPY_SCRAMBLED);

/* libc installs a context's mask as it is, and one that was filled by hand has the stop signal. */
#define UNBLOCK_STOP_SIGNAL(context)                                                               \
    "testb $1, 300(" context "); jz 1f; andb $0xfe, 300(" context "); 1:"
_Static_assert(offsetof(ucontext_t, uc_sigmask) * 8 + STOP_SIGNAL - 1 == 300 * 8, "its bit");

TAIL_CALLER(setcontext, UNBLOCK_STOP_SIGNAL("%rdi"));
TAIL_CALLER(swapcontext, UNBLOCK_STOP_SIGNAL("%rsi"));
