/* Tells how an interrupted context stands to a system call.
 *
 * On most machines the syscall instruction leaves the address after it in rcx and the flags in r11.
 * That proves a call, and notes can be kept in the two registers, since the next call wipes them.
 *
 * Under FRED it leaves both alone. There the code around the context is read, and a note holds only
 * while the resume flag is set, which the processor clears with the next instruction. */
#ifndef CGC_WORLD_INTERRUPT_SITE_H
#define CGC_WORLD_INTERRUPT_SITE_H

/* Values of site_evidence, which interrupt_stubs.S reads too. */
#define SITE_UNKNOWN 0
#define SITE_BY_REGISTERS 1
#define SITE_BY_CODE 2

#define FLAG_RESUME 0x10000

#ifndef __ASSEMBLER__
#include "base/base.h"

#include <ucontext.h>

enum { SYSCALL_INSTRUCTION_BYTES = 2, NO_NUMBER = -1 };

extern HIDDEN _Atomic char site_evidence;

/* Finds out which kind of machine this is. It comes before all of the calls below. */
void site_probe(void);

/* False where a jump to the instruction after a call looks like a return from it, and a call that
 * is about to be made looks wound back. */
bool site_is_certain(void);

bool site_is_in_libc(const greg_t *registers);

/* Whether the thread has just come back from a call whose result is not settled. */
bool site_has_result(const greg_t *registers);

/* The number of that call, or NO_NUMBER. */
long site_call_number(const greg_t *registers);

/* Notes that the kernel has wound a call back, if it has, until the call is made again. */
void site_note_if_wound_back(greg_t *registers);

/* These two run after every handler of the program, under whatever seccomp filter it has set, and
 * so make no system call. A stop that arrives before the next instruction leaves a settled result
 * alone. */
void site_settle(greg_t *registers);
bool site_was_wound_back(const greg_t *registers);
#endif

#endif
