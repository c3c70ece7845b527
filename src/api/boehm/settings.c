/* gc.h: start-up, warnings and settings. */
#include "api/boehm/boehm.h"

#include <stdio.h>

static atomic_bool initialized;

EXPORT void GC_init(void) {
    core();
    initialized = true;
}

EXPORT int GC_is_init_called(void) { return initialized; }

/* The version whose interface this is. */
EXPORT unsigned GC_get_version(void) { return 8 << 16 | 2 << 8 | 2; }

typedef void (*Warner)(char *message, GC_word argument);

static void print_warning(char *message, GC_word argument) {
    (void)fprintf(stderr, message, argument);
}

static _Atomic Warner warner = print_warning;

EXPORT void GC_set_warn_proc(Warner function) { warner = function; }
EXPORT Warner GC_get_warn_proc(void) { return warner; }

void boehm_warn(const char *message, GC_word argument) {
    Warner warn = warner;
    if (warn != NULL) warn((char *)message, argument);
}

/* These tune Boehm's collector, or ask for what cgc does always. They read back as they were set,
 * and change nothing. */
SETTING(int, all_interior_pointers, 1)
SETTING(int, java_finalization, 1)
SETTING(int, dont_expand, 0)
SETTING(int, dont_precollect, 0)
SETTING(int, find_leak, 0)
SETTING(int, force_unmap_on_gcollect, 0)
SETTING(int, full_freq, 19)
SETTING(int, no_dls, 0)
SETTING(GC_word, free_space_divisor, 3)
SETTING(GC_word, max_retries, 0)
SETTING(GC_word, non_gc_bytes, 0)
SETTING(unsigned long, time_limit, 999999)
EXPORT int GC_use_entire_heap;
EXPORT int GC_parallel;
EXPORT char *GC_stackbottom;

EXPORT int GC_get_parallel(void) { return GC_parallel; }

/* A program has no barriers or protected pages to allow for. */
EXPORT int GC_is_incremental_mode(void) { return 0; }
SAME_AS(GC_is_incremental_mode, GC_incremental_protection_needs);

/* The heap grows when it is needed. */
EXPORT int GC_expand_hp(size_t bytes) {
    (void)bytes;
    return 1;
}

/* cgc needs none of this: it finds interior pointers, writes, threads and roots by itself, and
 * handles fork. The arguments differ, and none is read. */
static void not_needed(void) {}
SAME_AS(not_needed, GC_allow_register_threads);
SAME_AS(not_needed, GC_atfork_child);
SAME_AS(not_needed, GC_atfork_parent);
SAME_AS(not_needed, GC_atfork_prepare);
SAME_AS(not_needed, GC_change_stubborn);
SAME_AS(not_needed, GC_clear_roots);
SAME_AS(not_needed, GC_debug_change_stubborn);
SAME_AS(not_needed, GC_debug_end_stubborn_change);
SAME_AS(not_needed, GC_debug_register_displacement);
SAME_AS(not_needed, GC_deinit);
SAME_AS(not_needed, GC_enable_incremental);
SAME_AS(not_needed, GC_end_stubborn_change);
SAME_AS(not_needed, GC_ignore_warn_proc);
SAME_AS(not_needed, GC_noop1);
SAME_AS(not_needed, GC_register_altstack);
SAME_AS(not_needed, GC_register_displacement);
SAME_AS(not_needed, GC_register_has_static_roots_callback);
SAME_AS(not_needed, GC_set_handle_fork);
SAME_AS(not_needed, GC_set_markers_count);
SAME_AS(not_needed, GC_set_min_bytes_allocd);
SAME_AS(not_needed, GC_set_stackbottom);
SAME_AS(not_needed, GC_set_suspend_signal);
SAME_AS(not_needed, GC_set_thr_restart_signal);
SAME_AS(not_needed, GC_start_mark_threads);
