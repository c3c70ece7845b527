#include "collect/startup.h"

#include "base/lock.h"
#include "base/log.h"
#include "base/stats.h"

#include <stdlib.h>

static void complain(const char *message) { log_warning("%s", message); }

/* A mistyped option may have been meant to keep cgc from reclaiming, so it does not. */
static void read_options(void) {
    options_set_defaults(&options);
    const char *text = secure_getenv("CGC_OPTIONS");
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
