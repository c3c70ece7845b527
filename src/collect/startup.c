#include "collect/startup.h"

#include "base/file.h"
#include "base/lock.h"
#include "base/log.h"
#include "base/stats.h"

#include <stdlib.h>
#include <sys/auxv.h>
#include <unistd.h>

static void complain(const char *message) { log_warning("%s", message); }

/* Weak, so that the library does not name the loader as a dependency. */
extern char **__libc_stack_end __attribute__((weak));

/* A program's preinit functions can allocate before libc has set `environ`. The environment is then
 * where the kernel put it: on the stack, after the count of arguments and the arguments. */
static const char *option_text(void) {
    if (environ != NULL || &__libc_stack_end == NULL) return secure_getenv("CGC_OPTIONS");
    if (getauxval(AT_SECURE)) return NULL;
    char **entry = __libc_stack_end + 1;
    while (*entry != NULL) entry++;
    const char *text = NULL;
    while (text == NULL && *++entry != NULL) text = text_after(*entry, "CGC_OPTIONS=");
    return text;
}

/* A mistyped option may have been meant to keep cgc from reclaiming, so it does not. */
static void read_options(void) {
    options_set_defaults(&options);
    const char *text = option_text();
    if (text == NULL) return;
    bool good = options_parse(&options, text, complain);
    options_anchor_paths(&options);
    if (good) return;
    if (options.mode != MODE_LEAKS) options.mode = MODE_OFF;
    stats.stop_reason = "CGC_OPTIONS has a bad option";
}

void startup_read_options(void) {
    static Lock lock;
    static atomic_bool done;
    if (done) return;
    lock_acquire(&lock);
    if (!done) read_options();
    done = true;
    lock_release(&lock);
}
