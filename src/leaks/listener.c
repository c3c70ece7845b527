#include "leaks/listener.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/options.h"
#include "base/signals.h"
#include "leaks/check.h"
#include "leaks/request.h"
#include "world/interrupt.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

/* A tick that finds its thread inside malloc comes again this soon. */
static const uint64_t RETRY_NS = 10 * MILLISECOND;

/* Before glibc 2.32 this is missing, and the signal was taken before we started. */
extern char __libc_single_threaded __attribute__((weak));

static atomic_bool awaits_second_thread;
static atomic_int timer = -1;

static void badge_name(char name[BADGE_NAME_BYTES]) {
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (const char *at = options.report; *at; at++)
        hash = (hash ^ (unsigned char)*at) * UINT64_C(0x100000001b3);
    *write_hex(stpcpy(name, REQUEST_BADGE "-"), hash) = '\0';
}

static void put_on_badge(void) {
    char name[BADGE_NAME_BYTES];
    badge_name(name);
    long file = SYS(memfd_create, name, MFD_CLOEXEC);
    if (file < 0 || SYS(mmap, 0, PAGE_BYTES, PROT_NONE, MAP_PRIVATE, file) < 0)
        log_line("memfd_create or mmap failed, so 'cgc leaks --pid' cannot ask this process");
    if (file >= 0) SYS(close, file);
}

static bool look_for_badge(char *line, void *found) {
    char name[BADGE_NAME_BYTES];
    if (!strstr(line, REQUEST_BADGE)) return true;
    badge_name(name);
    *(bool *)found = strstr(line, name);
    return false;
}

bool listener_parent_shares_report(void) {
    char path[32];
    bool found = false;
    snprintf(path, sizeof path, "/proc/%ld/maps", SYS(getppid));
    if (options.report[0]) file_each_line(path, look_for_badge, &found);
    return found;
}

static struct timespec timespec_of(uint64_t ns) {
    return (struct timespec){(time_t)(ns / SECOND), (long)(ns % SECOND)};
}

/* However short the period, the program gets some time to run. */
static void set_timer(uint64_t first_ns) {
    struct itimerspec times = {timespec_of(max_size(options.report_every_ns, RETRY_NS)),
                               timespec_of(first_ns)};
    SYS(timer_settime, timer, 0, &times);
}

/* execve deletes the timer, and its signal with it. A fork does not copy it. */
static void start_timer(void) {
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = STOP_SIGNAL};
    if (SYS(timer_create, CLOCK_MONOTONIC, &event, &timer) == 0) set_timer(options.report_every_ns);
    else log_warning("report_every cannot work: there is no timer to be had");
}

static void on_request(const siginfo_t *info, const ucontext_t *context) {
    static _Atomic uint64_t last_ticket;
    uint64_t ticket = (uintptr_t)info->si_value.sival_ptr;
    if (info->si_code == SI_TIMER) {
        if (info->si_timerid == timer && !check_in_background(context, 0)) set_timer(RETRY_NS);
    } else if (info->si_errno == REQUEST_TAG && ticket && ticket != last_ticket) {
        if (check_in_background(context, ticket)) last_ticket = ticket;
    }
}

void listener_start(void) {
    world_on_other_request(on_request);
    if (!world_install_handler()) return;
    awaits_second_thread = &__libc_single_threaded && __libc_single_threaded;
    SYS(rt_sigprocmask, SIG_UNBLOCK, &(SignalSet){SIGNAL_BIT(STOP_SIGNAL)}, NULL,
        sizeof(SignalSet));
    put_on_badge();
    if (!options.report_every_ns) return;
    start_timer();
    pthread_atfork(NULL, NULL, start_timer);
}

void listener_keep_signal(void) {
    if (LOAD_RELAXED(&awaits_second_thread) && !__libc_single_threaded &&
        atomic_exchange(&awaits_second_thread, false))
        world_install_handler();
}

void listener_stop_timer(void) {
    int running = atomic_exchange(&timer, -1);
    if (running >= 0) SYS(timer_delete, running);
}
