/* Contexts as each kind of machine shows them, whichever kind runs the tests. */
#include "unit.h"

#include "world/interrupt_site.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum { FLAGS = 0x246 };

static const uint8_t poll_code[] = {0x90, 0xb8, SYS_poll, 0, 0, 0, 0x0f, 0x05, 0x90, 0x90};
#define AFTER_CALL ((greg_t)&poll_code[8])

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
    static gregset_t registers;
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
    ck_assert_int_eq(site_call_number(registers), SYS_poll);
    site_settle(registers);
    ck_assert(!site_has_result(registers));
    ck_assert(!site_was_wound_back(registers));
}
END_TEST

START_TEST(wound_back_call_is_noted) {
    greg_t *registers = context_at(_i, AFTER_CALL - SYSCALL_INSTRUCTION_BYTES);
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

Suite *site_suite(void) {
    Suite *suite = suite_create("site");
    TCase *tests = add_case(suite);
    tcase_add_loop_test(tests, result_is_seen_until_settled, 0, COUNT(machines));
    tcase_add_loop_test(tests, wound_back_call_is_noted, 0, COUNT(machines));
    tcase_add_loop_test(tests, other_code_is_left_alone, 0, COUNT(machines));
    tcase_add_loop_test(tests, unreadable_code_is_not_read, 0, COUNT(machines));
    return suite;
}
