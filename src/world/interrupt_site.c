#include "world/interrupt_site.h"

#include "base/sys.h"

#include <errno.h>

/* A bit of the flags that is always set, but that some hypervisors leave out of r11. */
enum { FLAG_FIXED = 2 };

/* The note in rcx. */
#define WOUND_BACK ((greg_t)0xc6c0dead57a27ed1)

_Atomic char site_evidence;

static bool calls_write_rcx(void) {
    long number = SYS_getpid, rcx = 0;
    __asm__ volatile("syscall" : "+a"(number), "+c"(rcx) : : "r11");
    return rcx != 0;
}

bool site_is_certain(void) {
    if (site_evidence == SITE_UNKNOWN)
        site_evidence = calls_write_rcx() ? SITE_BY_REGISTERS : SITE_BY_CODE;
    return site_evidence == SITE_BY_REGISTERS;
}

static bool registers_show_call(const greg_t *registers, greg_t end) {
    return registers[REG_RCX] == end &&
           ((registers[REG_R11] ^ registers[REG_EFL]) & ~(FLAG_RESUME | FLAG_FIXED)) == 0;
}

static bool is_syscall_instruction(const uint8_t *code) {
    return code[0] == 0x0f && code[1] == 0x05;
}

/* Code may be execute-only, or begin a mapping. The kernel reads a signal set before it objects to
 * what is to be done with it, and so tells whether the 8 bytes up to `end` can be read. */
static bool code_shows_call(greg_t end) {
    return SYS(rt_sigprocmask, -1, end - 8, NULL, 8) == -EINVAL &&
           is_syscall_instruction((const uint8_t *)end - SYSCALL_INSTRUCTION_BYTES);
}

bool site_has_result(const greg_t *registers) {
    if (site_is_certain()) return registers_show_call(registers, registers[REG_RIP]);
    return !(registers[REG_EFL] & FLAG_RESUME) && code_shows_call(registers[REG_RIP]);
}

/* A prefix that would turn the eax of the instruction after it into r8d. */
static bool may_name_r8(uint8_t byte) { return (byte & 0xf1) == 0x41; }

/* The kernel overwrites a call's number with its result, but most code loads it just before. */
long site_call_number(const greg_t *registers) {
    const uint8_t *call = (const uint8_t *)registers[REG_RIP] - SYSCALL_INSTRUCTION_BYTES;
    if (!is_syscall_instruction(call)) return NO_NUMBER;
    if (call[-2] == 0x31 && call[-1] == 0xc0) /* xor %eax, %eax */
        return may_name_r8(call[-3]) ? NO_NUMBER : 0;
    if (call[-1] == 0 && call[-2] == 0 && call[-5] == 0xb8) /* mov $number, %eax */
        return may_name_r8(call[-6]) ? NO_NUMBER : call[-4] | call[-3] << 8;
    return NO_NUMBER;
}

void site_settle(greg_t *registers) {
    if (site_is_certain()) registers[REG_RCX] = registers[REG_R11] = 0;
    else registers[REG_EFL] |= FLAG_RESUME;
}

void site_note_if_wound_back(greg_t *registers) {
    greg_t end = registers[REG_RIP] + SYSCALL_INSTRUCTION_BYTES;
    if (site_is_certain()) {
        if (registers_show_call(registers, end)) registers[REG_RCX] = WOUND_BACK;
    } else if (code_shows_call(end)) registers[REG_EFL] |= FLAG_RESUME;
}

bool site_was_wound_back(const greg_t *registers) {
    if (site_is_certain()) return registers[REG_RCX] == WOUND_BACK;
    return registers[REG_EFL] & FLAG_RESUME &&
           code_shows_call(registers[REG_RIP] + SYSCALL_INSTRUCTION_BYTES);
}
