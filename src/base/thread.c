#include "base/thread.h"

#include "base/lock.h"
#include "base/options.h"
#include "base/os.h"
#include "base/signals.h"

#include <cpuid.h>
#include <linux/futex.h>
#include <sched.h>

static RawThread *_Atomic known[THREADS_MAX + 8];

/* The new thread finds `body` and its argument on top of its stack. */
HIDDEN long raw_clone(long flags, void *stack, atomic_uint *parent_tid, atomic_uint *child_tid,
                      void *tls);
__asm__(".text\n"
        ".type raw_clone, @function\n"
        "raw_clone:\n"
        "    .cfi_startproc\n"
        "    movq %rcx, %r10\n"
        "    movl $56, %eax\n" /* clone */
        "    syscall\n"
        "    testq %rax, %rax\n"
        "    jz 1f\n"
        "    ret\n"
        "1:  .cfi_undefined rip\n"
        "    popq %rax\n"
        "    popq %rdi\n"
        "    call *%rax\n"
        "    xorl %edi, %edi\n"
        "    movl $60, %eax\n" /* exit */
        "    syscall\n"
        "    .cfi_endproc\n"
        ".size raw_clone, . - raw_clone\n");

__asm__(".text\n"
        ".globl call_on_stack\n"
        ".hidden call_on_stack\n"
        ".type call_on_stack, @function\n"
        "call_on_stack:\n"
        "    .cfi_startproc\n"
        "    pushq %rbp\n"
        "    .cfi_def_cfa_offset 16\n"
        "    .cfi_offset rbp, -16\n"
        "    movq %rsp, %rbp\n"
        "    .cfi_def_cfa_register rbp\n"
        "    pushq %rbx\n"
        "    pushq %r12\n"
        "    pushq %r13\n"
        "    pushq %r14\n"
        "    pushq %r15\n"
        "    movq %rsp, (%rcx)\n"
        "    movq %rdx, %rsp\n"
        "    movq %rdi, %rax\n"
        "    movq %rsi, %rdi\n"
        "    call *%rax\n"
        "    leave\n"
        "    .cfi_def_cfa rsp, 8\n"
        "    ret\n"
        "    .cfi_endproc\n"
        ".size call_on_stack, . - call_on_stack\n");

static bool remember(RawThread *thread) {
    for (size_t i = 0; i < COUNT(known); i++) {
        RawThread *expected = NULL;
        if (atomic_compare_exchange_strong(&known[i], &expected, thread) || expected == thread)
            return true;
    }
    return false;
}

bool raw_thread_start(RawThread *thread, void (*body)(void *), void *argument) {
    if (thread->memory == NULL) thread->memory = os_map_own(RAW_STACK_BYTES);
    if (thread->memory == NULL || !remember(thread)) return false;

    /* A stand-in for the thread control block, for code built with the stack protector. */
    void **control_block = (void **)(thread->memory + RAW_STACK_BYTES - KIB);
    control_block[0] = control_block;
    uintptr_t *stack = (uintptr_t *)((char *)control_block - KIB);
    stack[0] = (uintptr_t)body;
    stack[1] = (uintptr_t)argument;

    SignalSet mask = signals_set_mask(ALL_SIGNALS);
    long tid =
        raw_clone(CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                      CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID,
                  stack, &thread->running_tid, &thread->running_tid, control_block);
    signals_set_mask(mask);
    thread->tid = tid > 0 ? (int)tid : 0;
    return tid > 0;
}

/* The kernel forgets a thread within microseconds of its end, unless a debugger holds it. */
static const uint64_t REAP_PATIENCE = 100 * MILLISECOND;

void raw_thread_join(RawThread *thread) {
    for (unsigned tid; (tid = thread->running_tid) != 0;)
        SYS(futex, &thread->running_tid, FUTEX_WAIT, tid, NULL);
    Deadline deadline = clock_now() + REAP_PATIENCE;
    while (thread->tid != 0 && SYS(tgkill, SYS(getpid), thread->tid, 0) == 0 &&
           !clock_passed(deadline))
        SYS(sched_yield);
    thread->tid = 0;
}

/* An ended thread's id may be another's by now, so only running ones count. A stop signals one that
 * is ending, and then sees it vanish. */
bool raw_thread_exists(int tid) {
    for (size_t i = 0; i < COUNT(known) && known[i] != NULL; i++)
        if (known[i]->running_tid == (unsigned)tid) return true;
    return false;
}

void raw_threads_forget(void) {
    for (size_t i = 0; i < COUNT(known) && known[i] != NULL; i++) {
        known[i]->running_tid = 0;
        known[i]->tid = 0;
    }
}

static bool has_protection_keys(void) {
    static atomic_int answer; /* cpuid traps in a virtual machine, so ask once */
    if (answer == 0) {
        unsigned a, b, c = 0, d;
        __get_cpuid_count(7, 0, &a, &b, &c, &d);
        answer = c & bit_OSPKE ? 1 : -1;
    }
    return answer > 0;
}

void protection_keys_restore(unsigned rights) {
    if (has_protection_keys())
        __asm__ volatile("wrpkru" : : "a"(rights), "c"(0), "d"(0) : "memory");
}

unsigned protection_keys_open(void) {
    unsigned rights = 0;
    if (has_protection_keys()) __asm__ volatile("rdpkru" : "=a"(rights) : "c"(0) : "rdx");
    protection_keys_restore(0);
    return rights;
}
