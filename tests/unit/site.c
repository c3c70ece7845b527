/* Contexts as each kind of machine shows them, whichever kind runs the tests. */
#include "unit.h"

#include "base/sys.h"
#include "world/interrupt.h"
#include "world/interrupt_site.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

void interrupt_note_signal(ucontext_t *context, bool restarts);

enum { FLAGS = 0x246 };

static const uint8_t write_code[] = {0x90, 0xb8, SYS_write, 0, 0, 0, 0x0f, 0x05, 0x90, 0x90};
#define AFTER_CALL ((greg_t)&write_code[8])
#define AT_CALL (AFTER_CALL - SYSCALL_INSTRUCTION_BYTES)

static ucontext_t context;

static const struct {
    char evidence;
    bool writes_rcx;
    greg_t r11;
} machines[] = {
    {SITE_BY_REGISTERS, true, FLAGS},
    {SITE_BY_REGISTERS, true, FLAGS & ~2}, /* a hypervisor that drops the fixed bit */
    {SITE_BY_CODE, false, 0x1234},
};

static greg_t *context_at(int machine, greg_t address) {
    greg_t *registers = context.uc_mcontext.gregs;
    site_evidence = machines[machine].evidence;
    registers[REG_RIP] = address;
    registers[REG_EFL] = FLAGS;
    registers[REG_RCX] = machines[machine].writes_rcx ? AFTER_CALL : 0x5678;
    registers[REG_R11] = machines[machine].r11;
    return registers;
}

START_TEST(result_is_seen_until_settled) {
    greg_t *registers = context_at(_i, AFTER_CALL);
    ck_assert(site_has_result(registers));
    ck_assert_int_eq(site_call_number(registers), SYS_write);
    site_settle(registers);
    ck_assert(!site_has_result(registers));
    ck_assert(!site_was_wound_back(registers));
}
END_TEST

START_TEST(wound_back_call_is_noted) {
    greg_t *registers = context_at(_i, AT_CALL);
    ck_assert(!site_has_result(registers));
    ck_assert(!site_was_wound_back(registers));
    site_note_if_wound_back(registers);
    ck_assert(site_was_wound_back(registers));
}
END_TEST

START_TEST(other_code_is_left_alone) {
    gregset_t before;
    greg_t *registers = context_at(_i, AFTER_CALL + 1);
    memcpy(before, registers, sizeof before);
    ck_assert(!site_has_result(registers));
    site_note_if_wound_back(registers);
    ck_assert_mem_eq(before, registers, sizeof before);
}
END_TEST

START_TEST(unreadable_code_is_not_read) {
    char *pages = mmap(NULL, 2 * PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_int_eq(mprotect(pages, PAGE_BYTES, PROT_NONE), 0);
    for (int offset = -8; offset <= 8; offset++) {
        greg_t *registers = context_at(_i, (greg_t)pages + (greg_t)PAGE_BYTES + offset);
        ck_assert(!site_has_result(registers));
        site_note_if_wound_back(registers);
        ck_assert(!site_was_wound_back(registers));
    }
}
END_TEST

START_TEST(note_from_an_earlier_call_is_ignored) {
    greg_t *registers = context_at(COUNT(machines) - 1, AT_CALL);
    site_note_if_wound_back(registers);
    registers[REG_EFL] = FLAGS; /* the thread has run on, and come round again */
    site_settle(registers);
    ck_assert(!site_was_wound_back(registers));
}
END_TEST

/* As longjmp leaves an announcement, and as a jump to the instruction after a call leaves rax. */
START_TEST(count_is_trusted_only_with_proof) {
    BlockingCall dead = {.seal = ~(uintptr_t)&dead, .number = SYS_write};
    greg_t *registers = context_at(_i, AFTER_CALL);
    announced_call = &dead;
    registers[REG_RSP] = (greg_t)&dead;
    registers[REG_RAX] = 5;
    interrupt_note_stop(&context);
    ck_assert_int_eq(registers[REG_RIP] != AFTER_CALL, machines[_i].writes_rcx);
}
END_TEST

static bool signal_ends_call(int machine, long number, long first, long second) {
    greg_t *registers = context_at(machine, AT_CALL);
    registers[REG_RAX] = number;
    registers[REG_RDI] = first;
    registers[REG_RSI] = second;
    interrupt_note_stop(&context);
    interrupt_note_signal(&context, false);
    return registers[REG_RAX] == -EINTR;
}

START_TEST(only_calls_that_can_wait_are_ended) {
    ck_assert(signal_ends_call(_i, SYS_flock, 0, LOCK_EX));
    ck_assert(!signal_ends_call(_i, SYS_flock, 0, LOCK_UN));
    ck_assert(signal_ends_call(_i, SYS_open, (long)"/dev/null", O_RDONLY));
    if (machines[_i].writes_rcx) return;
    ck_assert(!signal_ends_call(_i, SYS_open, (long)"/dev/null", O_NONBLOCK));
    ck_assert(!signal_ends_call(_i, SYS_open, (long)"/proc/self/exe", O_RDONLY));
}
END_TEST

static volatile sig_atomic_t rang;
static void ring(int number) { rang = number; }

START_TEST(handlers_return_under_the_strictest_filter) {
    int status = 0;
    if (fork() == 0) {
        site_evidence = _i == 0 ? SITE_UNKNOWN : SITE_BY_CODE;
        sigaction(SIGVTALRM, &(struct sigaction){.sa_handler = ring}, NULL);
        interrupt_watch_handler(SIGVTALRM);
        setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL);
        /* This fails in a container that has a filter already. */
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT);
        for (rang = 0; !rang;) continue;
        SYS(exit, 0);
    }
    ck_assert_int_gt(wait(&status), 0);
    ck_assert_int_eq(status, 0);
}
END_TEST

/* Enters the stub one step at a time, as from a write that turns out to be complete. */
HIDDEN void step_through_entry(void);
extern HIDDEN const char entry_target[];
__asm__(".text\n"
        "step_through_entry:\n"
        "    movabsq $0x100000001, %rax\n" /* SYS_write gave 1 */
        "    movl $1, %edx\n"
        "    leaq entry_target(%rip), %rcx\n"
        "    xorl %r11d, %r11d\n"
        "    pushq $0x302\n" /* the trap flag */
        "    popfq\n"
        "    jmp interrupt_entry\n"
        "    syscall\n"
        "entry_target:\n"
        "    ret\n");

static volatile sig_atomic_t arrived, was_settled;

static void on_step(int number, siginfo_t *info, void *stepped) {
    (void)number, (void)info;
    greg_t *registers = ((ucontext_t *)stepped)->uc_mcontext.gregs;
    if (registers[REG_RIP] != (greg_t)entry_target) return;
    arrived = true;
    was_settled = !site_has_result(registers);
    registers[REG_EFL] &= ~0x100;
}

START_TEST(resumed_call_returns_settled) {
    site_evidence = machines[_i].evidence;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    step_through_entry();
    ck_assert(arrived);
    ck_assert(was_settled);
}
END_TEST

Suite *site_suite(void) {
    Suite *suite = suite_create("site");
    TCase *tests = add_case(suite);
    tcase_add_loop_test(tests, result_is_seen_until_settled, 0, COUNT(machines));
    tcase_add_loop_test(tests, wound_back_call_is_noted, 0, COUNT(machines));
    tcase_add_loop_test(tests, other_code_is_left_alone, 0, COUNT(machines));
    tcase_add_loop_test(tests, unreadable_code_is_not_read, 0, COUNT(machines));
    tcase_add_test(tests, note_from_an_earlier_call_is_ignored);
    tcase_add_loop_test(tests, count_is_trusted_only_with_proof, 0, COUNT(machines));
    tcase_add_loop_test(tests, only_calls_that_can_wait_are_ended, 0, COUNT(machines));
    tcase_add_loop_test(tests, handlers_return_under_the_strictest_filter, 0, 2);
    tcase_add_loop_test(tests, resumed_call_returns_settled, 0, COUNT(machines));
    return suite;
}
