/* Reads and amends the contexts that signals interrupt. */
#include "world/interrupt_resume.h"

#include "world/interrupt_site.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

extern HIDDEN const char interrupt_entry[], interrupt_attempt_open[], interrupt_attempt_made[],
    interrupt_attempt_closed[];
HIDDEN void interrupt_restorer(void);
HIDDEN void interrupt_restorer_restarting(void);

/* Called from interrupt_stubs.S. */
long interrupt_resume(const Interrupted *call);
void interrupt_note_signal(ucontext_t *context, bool restarts);

_Thread_local const BlockingCall *announced_call;

/* From the stop handler to interrupt_resume. No signal is delivered in between. */
static _Thread_local uint64_t arrival_ns;
static _Thread_local const BlockingCall *interrupted_call;

bool interrupt_resumes(long number) { return is_wait(number) || is_transfer(number); }

static bool is_in_attempt(const greg_t *registers) {
    return registers[REG_RIP] >= (greg_t)interrupt_attempt_open &&
           registers[REG_RIP] < (greg_t)interrupt_attempt_closed;
}

/* The wrapper's note, if the call was made just below its frame. Any signal frame is larger than
 * this distance, so a call inside a handler is never taken for the wrapper's. */
static const BlockingCall *announcement_for(const greg_t *registers) {
    enum { LIBC_FRAMES_BYTES = 512 };
    const BlockingCall *call = announced_call;
    if ((uintptr_t)call - registers[REG_RSP] > LIBC_FRAMES_BYTES) return NULL;
    /* One that longjmp left behind must not vouch for code that only looks like a call. */
    if (!site_is_certain() && !site_is_in_libc(registers)) return NULL;
    return call->seal == ~(uintptr_t)call ? call : NULL;
}

static void divert_if_cut_short(ucontext_t *context) {
    greg_t *registers = context->uc_mcontext.gregs;
    long result = registers[REG_RAX];
    if (result != -EINTR && (result <= 0 || result > INT32_MAX)) return;

    const BlockingCall *announced = announcement_for(registers);
    long number = site_call_number(registers);
    if (number == NO_NUMBER && announced &&
        (int)announced->first_argument == (int)registers[REG_RDI])
        number = announced->number;
    if (!is_transfer(number) && !(result == -EINTR && is_wait(number))) return;
    /* Any count could have come by a jump, and to finish a call never made would do harm. */
    if (result > 0 && !site_is_certain() && !(announced && announced->number == number)) return;
    if (number == SYS_ioctl && !((int)registers[REG_RSI] == TCSBRK && registers[REG_RDX])) return;

    uint64_t *mask = (uint64_t *)&context->uc_sigmask;
    interrupted_call = announced;
    registers[REG_RAX] = (greg_t)((uint64_t)number << 32 | (uint32_t)result);
    registers[REG_RCX] = registers[REG_RIP];
    registers[REG_R11] = (greg_t)*mask;
    registers[REG_RIP] = (greg_t)interrupt_entry;
    *mask = UINT64_MAX;
}

void interrupt_note_arrival(void) { arrival_ns = resume_clock_ns(CLOCK_MONOTONIC); }

void interrupt_note_stop(ucontext_t *context) {
    greg_t *registers = context->uc_mcontext.gregs;
    site_probe();
    if (is_in_attempt(registers)) {
        if (registers[REG_RIP] == (greg_t)interrupt_attempt_made)
            registers[REG_RBX] |= ATTEMPT_STOPPED;
    } else if (site_has_result(registers)) {
        divert_if_cut_short(context);
    } else {
        site_note_if_wound_back(registers);
    }
}

long interrupt_resume(const Interrupted *call) {
    return is_wait(call->number) ? resume_wait(call, interrupted_call, arrival_ns)
                                 : resume_transfer(call, interrupted_call, arrival_ns);
}

static bool is_slow_descriptor(long fd) {
    struct stat status = {0};
    return SYS(fstat, fd, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode) &&
           !(SYS(fcntl, fd, F_GETFL) & O_NONBLOCK);
}

/* A lease or a remote file system can hold up any file, but seldom does. */
static bool is_slow_to_open(long directory, long path, long flags) {
    struct stat status = {0};
    if (site_is_certain()) return true;
    return !(flags & O_NONBLOCK) && SYS(newfstatat, directory, path, &status, 0) == 0 &&
           (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode));
}

/* A loop that is about to repeat a call looks like one that was wound back, so EINTR is made up
 * only for calls that could have given it. */
static bool may_fail_with_eintr(const greg_t *registers) {
    switch (registers[REG_RAX]) {
    case SYS_futex: {
        int command = registers[REG_RSI] & FUTEX_CMD_MASK;
        return command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET;
    }
    case SYS_fcntl: return registers[REG_RSI] == F_SETLKW || registers[REG_RSI] == F_OFD_SETLKW;
    case SYS_wait4: return !(registers[REG_RDX] & WNOHANG);
    case SYS_waitid: return !(registers[REG_R10] & WNOHANG);
    case SYS_open: return is_slow_to_open(AT_FDCWD, registers[REG_RDI], registers[REG_RSI]);
    case SYS_openat:
        return is_slow_to_open(registers[REG_RDI], registers[REG_RSI], registers[REG_RDX]);
    case SYS_flock: return !(registers[REG_RSI] & (LOCK_UN | LOCK_NB));
    case SYS_mq_timedsend:
    case SYS_mq_timedreceive: return true;
    case SYS_ioctl:
    case SYS_tee:
    case SYS_vmsplice: return is_slow_descriptor(registers[REG_RDI]);
    default: return is_transfer(registers[REG_RAX]) && is_slow_descriptor(registers[REG_RDI]);
    }
}

/* A handler of the program has returned, and the thread is about to go back to `context`. */
void interrupt_note_signal(ucontext_t *context, bool restarts) {
    greg_t *registers = context->uc_mcontext.gregs;
    if (is_in_attempt(registers)) {
        registers[REG_RBX] |= ATTEMPT_SIGNALLED;
        if (registers[REG_RIP] >= (greg_t)interrupt_attempt_made) return;
        registers[REG_RAX] = -EINTR;
        registers[REG_RIP] = (greg_t)interrupt_attempt_made;
        return;
    }
    if (!restarts && site_was_wound_back(registers) && may_fail_with_eintr(registers)) {
        registers[REG_RAX] = -EINTR;
        registers[REG_RIP] += SYSCALL_INSTRUCTION_BYTES;
    }
    site_settle(registers);
}

static SignalAction watched(SignalAction action) {
    if ((uintptr_t)action.handler <= (uintptr_t)SIG_IGN) return action;
    action.restorer =
        action.flags & SA_RESTART ? interrupt_restorer_restarting : interrupt_restorer;
    action.mask &= ~SIGNAL_BIT(STOP_SIGNAL);
    return action;
}

static bool same_action(SignalAction a, SignalAction b) {
    return a.handler == b.handler && a.flags == b.flags && a.restorer == b.restorer &&
           a.mask == b.mask;
}

void interrupt_watch_handler(int number) {
    SignalAction installed = {0}, displaced = {0};
    if (number == STOP_SIGNAL) return;
    site_probe();
    if (!signals_swap_action(number, NULL, &installed)) return;
    SignalAction wanted = watched(installed);
    while (!same_action(wanted, installed)) {
        if (!signals_swap_action(number, &wanted, &displaced)) return;
        if (same_action(displaced, installed)) return;
        /* Another thread changed the action in between: put its choice back. */
        installed = wanted;
        wanted = watched(displaced);
    }
}

void interrupt_watch_handlers(void) {
    for (int number = 1; number < NSIG; number++) interrupt_watch_handler(number);
}
