#include "leaks/lsan.h"

#include "base/log.h"
#include "base/options.h"
#include "heap/notes.h"
#include "leaks/leaks.h"
#include "leaks/note.h"
#include "leaks/root_list.h"

#include <stdlib.h>
#include <unistd.h>

#define IF_THE_PROGRAM_HAS_IT __attribute__((weak, visibility("default")))
IF_THE_PROGRAM_HAS_IT int __lsan_is_turned_off(void);
IF_THE_PROGRAM_HAS_IT const char *__lsan_default_options(void);
IF_THE_PROGRAM_HAS_IT const char *__lsan_default_suppressions(void);

_Thread_local unsigned lsan_disables;
const char *lsan_default_suppressions;

static void complain(const char *message) { log_warning("LSAN_OPTIONS: %s", message); }

void lsan_read_settings(void) {
    options_parse_lsan(&options, secure_getenv("LSAN_OPTIONS"), complain);
    if (__lsan_default_options) options_parse_lsan(&options, __lsan_default_options(), complain);
    if (__lsan_default_suppressions) lsan_default_suppressions = __lsan_default_suppressions();
    options_anchor_paths(&options);
}

bool lsan_is_turned_off(void) { return __lsan_is_turned_off && __lsan_is_turned_off(); }

EXPORT void __lsan_disable(void) { lsan_disables++; }

EXPORT void __lsan_enable(void) {
    if (lsan_disables) lsan_disables--;
    else log_warning("__lsan_enable was called more often than __lsan_disable");
}

EXPORT void __lsan_ignore_object(const void *pointer) {
    Block block;
    uint64_t *note = heap_find((uintptr_t)pointer, &block) ? block_note(block) : NULL;
    if (note && *note) *note |= NOTE_IGNORED;
}

static Range range_of(const void *begin, size_t size) {
    return (Range){(uintptr_t)begin,
                   (uintptr_t)begin + min_size(size, UINTPTR_MAX - (uintptr_t)begin)};
}

EXPORT void __lsan_register_root_region(const void *begin, size_t size) {
    if (options.mode == MODE_LEAKS && !root_list_add_region(range_of(begin, size)))
        log_warning("__lsan_register_root_region: there is no room for another region");
}

EXPORT void __lsan_unregister_root_region(const void *begin, size_t size) {
    if (options.mode == MODE_LEAKS && !root_list_remove_region(range_of(begin, size)))
        log_warning("__lsan_unregister_root_region: %zu bytes at %p were not registered", size,
                    begin);
}

EXPORT void __lsan_do_leak_check(void) {
    if (options.mode == MODE_LEAKS && leaks_final_check()) _exit(options.exitcode);
}

EXPORT int __lsan_do_recoverable_leak_check(void) {
    return options.mode == MODE_LEAKS && leaks_report_now() > 0;
}
