#include "world/interrupt_site.h"

#include "base/sys.h"

#include <dlfcn.h>
#include <errno.h>
#include <gnu/libc-version.h>
#include <signal.h>

/* A bit of the flags that is always set, but that some hypervisors leave out of r11. */
enum { FLAG_FIXED = 2 };

_Atomic char site_evidence;

/* The call does nothing, and is one that a filter allows wherever handlers are installed. */
void site_probe(void) {
    if (site_evidence != SITE_UNKNOWN) return;
    long number = SYS_rt_sigaction, rcx = 0;
    register long set_bytes __asm__("r10") = 8;
    __asm__ volatile("syscall"
                     : "+a"(number), "+c"(rcx)
                     : "D"((long)SIGINT), "S"(0L), "d"(0L), "r"(set_bytes)
                     : "r11");
    site_evidence = rcx != 0 ? SITE_BY_REGISTERS : SITE_BY_CODE;
}

bool site_is_certain(void) { return site_evidence == SITE_BY_REGISTERS; }

bool site_is_in_libc(const greg_t *registers) {
#ifdef DLFO_STRUCT_HAS_EH_DBASE
    struct dl_find_object libc;
    return _dl_find_object((void *)gnu_get_libc_version(), &libc) == 0 &&
           registers[REG_RIP] >= (greg_t)libc.dlfo_map_start &&
           registers[REG_RIP] < (greg_t)libc.dlfo_map_end;
#else
    (void)registers; /* before glibc 2.35, no way to ask is safe in a handler */
    return false;
#endif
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

/* Kept in rcx, which the call is free to overwrite. */
static greg_t wound_back_note(const greg_t *registers) {
    return (greg_t)0xc6c0dead57a27ed1 ^ registers[REG_RIP];
}

void site_settle(greg_t *registers) {
    if (site_is_certain()) {
        if (registers_show_call(registers, registers[REG_RIP])) registers[REG_R11] = 0;
    } else if (!(registers[REG_EFL] & FLAG_RESUME)) {
        if (registers[REG_RCX] == wound_back_note(registers)) registers[REG_RCX] = 0; /* stale */
        registers[REG_EFL] |= FLAG_RESUME;
    }
}

void site_note_if_wound_back(greg_t *registers) {
    greg_t end = registers[REG_RIP] + SYSCALL_INSTRUCTION_BYTES;
    if (!(site_is_certain() ? registers_show_call(registers, end) : code_shows_call(end))) return;
    registers[REG_RCX] = wound_back_note(registers);
    if (!site_is_certain()) registers[REG_EFL] |= FLAG_RESUME;
}

bool site_was_wound_back(const greg_t *registers) {
    return registers[REG_RCX] == wound_back_note(registers) &&
           (site_is_certain() || registers[REG_EFL] & FLAG_RESUME);
}
