/* The parts of resuming a system call that C cannot express. Each has unwind tables, since threads
 * are cancelled and exceptions are thrown through them. */
#include "world/interrupt_site.h"

#include <sys/syscall.h>

#define SIG_SETMASK 2
#define RED_ZONE 128

.macro label name
    .globl \name
    .hidden \name
\name:
.endm

.macro function name
    .type \name, @function
    label \name
.endm

.macro push_word operand
    pushq \operand
    .cfi_adjust_cfa_offset 8
.endm

.macro save register
    push_word \register
    .cfi_rel_offset \register, 0
.endm

.macro restore register
    pop \register
    .cfi_adjust_cfa_offset -8
    .cfi_restore \register
.endm

.macro set_signal_mask address
    mov $SIG_SETMASK, %edi
    lea \address, %rsi
    xor %edx, %edx
    mov $8, %r10d
    mov $SYS_rt_sigprocmask, %eax
    syscall
.endm

    .text

/* Entered from the stop handler in place of the instruction after a system call, with all signals
 * blocked. The three registers that a system call overwrites bring the call's number and result
 * (rax), the address to go on at (rcx) and the signal mask (r11). All others are preserved. */
function interrupt_entry
    .cfi_startproc simple
    .cfi_def_cfa %rsp, 0
    .cfi_register %rip, %rcx
    lea -RED_ZONE(%rsp), %rsp
    .cfi_adjust_cfa_offset RED_ZONE
    push_word %rcx
    .cfi_rel_offset %rip, 0
    pushf
    .cfi_adjust_cfa_offset 8
    save %rbp
    mov %rsp, %rbp
    .cfi_def_cfa_register %rbp
    .irp register, r11, rax, r9, r8, r10, rdx, rsi, rdi /* an Interrupted */
    push %\register
    .endr
    mov %rsp, %rdi
    and $-16, %rsp
    cld
    call interrupt_resume
    mov %rax, -16(%rbp)
    set_signal_mask -8(%rbp)
    lea -64(%rbp), %rsp
    .irp register, rdi, rsi, rdx, r10, r8, r9, rax, r11
    pop %\register
    .endr
    .cfi_def_cfa_register %rsp
    restore %rbp
    /* Both ways out settle the result, or a second stop on arrival would resume the call again. */
    cmpb $SITE_BY_CODE, site_evidence(%rip)
    je 1f
    .cfi_remember_state
    popf
    .cfi_adjust_cfa_offset -8
    pop %rcx
    .cfi_adjust_cfa_offset -8
    .cfi_register %rip, %rcx
    lea RED_ZONE(%rsp), %rsp
    .cfi_adjust_cfa_offset -RED_ZONE
    mov $0, %r11d
    jmp *%rcx
    .cfi_restore_state
1:  mov %ss, %ecx /* only iretq can set the resume flag */
    lea 16 + RED_ZONE(%rsp), %r11
    push_word %rcx
    push_word %r11
    push_word 16(%rsp)
    orl $FLAG_RESUME, (%rsp)
    mov %cs, %ecx
    push_word %rcx
    push_word 40(%rsp)
    iretq
    .cfi_endproc
    .size interrupt_entry, . - interrupt_entry

/* Signals are deliverable from interrupt_attempt_open up to interrupt_attempt_closed. The stop
 * handler and the restorers recognise that range and leave their events in rbx. */
function interrupt_attempt
    .cfi_startproc
    save %rbx
    save %r12
    save %r13
    push_word %rdx
    push_word $-1
    xor %ebx, %ebx
    mov %rdi, %r12
    mov %rsi, %r13
    set_signal_mask 8(%rsp)
label interrupt_attempt_open
    mov 0(%r13), %rdi
    mov 8(%r13), %rsi
    mov 16(%r13), %rdx
    mov 24(%r13), %r10
    mov 32(%r13), %r8
    mov 40(%r13), %r9
    mov %r12, %rax
    syscall
label interrupt_attempt_made
    mov %rax, %r12
    set_signal_mask (%rsp)
label interrupt_attempt_closed
    mov %r12, %rax
    mov %rbx, %rdx
    add $16, %rsp
    .cfi_adjust_cfa_offset -16
    restore %r13
    restore %r12
    restore %rbx
    ret
    .cfi_endproc
    .size interrupt_attempt, . - interrupt_attempt

/* In a restorer the stack pointer is the address of the ucontext_t, whose general registers start
 * at byte 40. Offsets are written as two-byte LEB128. */
#define GREG(index) (40 + 8 * (index))
#define FROM_RSP(offset) 0x77, (((offset) & 0x7f) | 0x80), ((offset) >> 7) /* DW_OP_breg7 */

.macro saved_in_context dwarf_register, index
    .cfi_escape 0x10, \dwarf_register, 3, FROM_RSP(GREG(\index)) /* DW_CFA_expression */
.endm

.macro restorer name, restarts
    .cfi_startproc simple
    .cfi_signal_frame
    .cfi_escape 0x0f, 4, FROM_RSP(GREG(15)), 0x06 /* DW_CFA_def_cfa_expression, DW_OP_deref */
    .irp index, 0, 1, 2, 3, 4, 5, 6, 7 /* r8 to r15 */
    saved_in_context (8 + \index), \index
    .endr
    saved_in_context 5, 8   /* rdi */
    saved_in_context 4, 9   /* rsi */
    saved_in_context 6, 10  /* rbp */
    saved_in_context 3, 11  /* rbx */
    saved_in_context 1, 12  /* rdx */
    saved_in_context 0, 13  /* rax */
    saved_in_context 2, 14  /* rcx */
    saved_in_context 7, 15  /* rsp */
    saved_in_context 16, 16 /* rip */
    nop /* unwinders look up the byte before a return address */
function \name
    mov %rsp, %rdi
    mov $\restarts, %esi
    call interrupt_note_signal
    mov $SYS_rt_sigreturn, %rax
    syscall
    .cfi_endproc
    .size \name, . - \name
.endm

    restorer interrupt_restorer, 0
    restorer interrupt_restorer_restarting, 1 /* for handlers with SA_RESTART */

    .section .note.GNU-stack, "", @progbits
