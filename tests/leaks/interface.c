/* Uses LeakSanitizer's interface. Blocks of 9000 bytes and up must never be reported. */
#include "workload.h"

#include <errno.h>
#include <sanitizer/lsan_interface.h>
#include <sys/wait.h>

static NOINLINE void lose(size_t size) { escape(allocate(size)); }
static NOINLINE void lose_suppressed(void) { escape(allocate(9000)); }

const char *__lsan_default_suppressions(void) { return "leak:^lose_suppressed$\n"; }
const char *__lsan_default_options(void) { return "exitcode=42"; }
int __lsan_is_turned_off(void) { return getenv("TURNED_OFF") != NULL; }

static NOINLINE void lose_nothing(void) {
    lose_suppressed();

    void **ignored = allocate(9001);
    *ignored = allocate(9002);
    __lsan_ignore_object(ignored + 5);
    __lsan_ignore_object(&ignored);

    __lsan_disable();
    __lsan_disable();
    __lsan_enable();
    lose(9003);
    __lsan_enable();
}

/* A region in a block that has itself leaked, since every mapping is a root already. */
static NOINLINE void lose_around_regions(void) {
    void **outer = allocate(16);
    outer[0] = allocate(9004);
    outer[1] = allocate(20);
    __lsan_register_root_region(&outer[0], sizeof *outer);
    __lsan_register_root_region(&outer[1], sizeof *outer);
    __lsan_unregister_root_region(&outer[1], sizeof *outer);
    __lsan_register_root_region((void *)4096, 4096);
}

static NOINLINE void clear_stack(void) {
    char stale[4096];
    escape(memset(stale, 0, sizeof stale));
}

int main(int argc, char **argv) {
    lose_nothing();
    printf("before: %d\n", __lsan_do_recoverable_leak_check());
    lose_around_regions();
    clear_stack();
    printf("after: %d\n", __lsan_do_recoverable_leak_check());
    REQUIRE(wait(NULL) < 0 && errno == ECHILD);
    fflush(stdout);
    if (argc == 2 && strcmp(argv[1], "early") == 0) __lsan_do_leak_check();
    lose(30);
    puts("end");
    return 0;
}
