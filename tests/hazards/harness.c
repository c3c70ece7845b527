/* usage: hazards [CASE]    With no argument, lists each case with its file and outcome.
 * exit 0: victims intact and the leak reclaimed; 2: intact but not reclaimed; 77: cannot run here;
 * anything else: broken. */
#include "hazard.h"

#include <dlfcn.h>
#include <libgen.h>
#include <limits.h>

extern const Case __start_cases[], __stop_cases[];

size_t leak_size = 1024;
sem_t helper_ready;
atomic_int churn_over;
void *globals[VICTIMS];
_Thread_local void *thread_locals[VICTIMS];

static const Case *current_case;
static const char *program;

/* The control. A leaked block is never freed, so its address comes back only if it was reclaimed.
 * One address in 17 is followed, by a bit that no collector can take for a pointer. */
enum { SAMPLING = 17, FOLLOWED_BITS = 1 << 24 };
static atomic_uchar followed[FOLLOWED_BITS / 8];
static atomic_size_t sampled, reused;
static uintptr_t sought;
static atomic_bool sought_was_found;

static void leak_one(void) {
    uintptr_t address = (uintptr_t)escape(memset(allocate(VICTIM_BYTES), 0xdb, VICTIM_BYTES));
    if (~address == sought) sought_was_found = true;
    if (address / 16 % SAMPLING != 0) return;
    size_t bit = address / 16 / SAMPLING % FOLLOWED_BITS;
    sampled++;
    reused += atomic_fetch_or(&followed[bit / 8], 1 << bit % 8) >> bit % 8 & 1;
}

void restart_control(void) { sampled = reused = 0; }

NOINLINE void scrub_stack(void) {
    char stale[16384];
    escape(memset(stale, 0, sizeof stale));
}

NOINLINE void leak_kib(size_t kib) {
    scrub_stack();
    for (size_t i = 0; i < kib * 1024 / VICTIM_BYTES; i++) leak_one();
}

void leak_mib(size_t mib) { leak_kib(mib * 1024); }

bool is_reclaimed_by_churn(uintptr_t hidden) {
    sought = hidden;
    sought_was_found = false;
    for (int round = 0; round < 16 && !sought_was_found; round++) leak_mib(leak_size / 4);
    return sought_was_found;
}

/* Garbage on both sides keeps a victim from surviving through its neighbour. */
NOINLINE void *victim(size_t index) {
    leak_one();
    void *block = memset(allocate(VICTIM_BYTES), 1 + (int)(index % 127), VICTIM_BYTES);
    leak_one();
    return block;
}

NOINLINE void expect_intact(void *block, size_t index) {
    const unsigned char *bytes = escape(block);
    for (size_t i = 0; i < VICTIM_BYTES; i++) REQUIRE(bytes[i] == 1 + index % 127);
    free(block);
}

void hold(void **slots) { EACH(i) slots[i] = victim(i); }
void release(void **slots) { EACH(i) expect_intact(slots[i], i); }

void hold_through_churn(void **slots) {
    hold(escape(slots));
    churn();
    release(escape(slots));
}

void churn_beside(void *(*helper)(void *)) {
    churn_over = 0;
    sem_init(&helper_ready, 0, 0);
    pthread_t thread = start_thread(helper, NULL);
    REQUIRE(sem_wait(&helper_ready) == 0);
    churn();
    churn_over = 1;
    join_thread(thread);
}

void wait_out_churn(void) {
    sem_post(&helper_ready);
    while (!churn_over) usleep(1000);
}

void churn_during(void *(*helper)(void *)) {
    pthread_t thread = start_thread(helper, NULL);
    churn();
    while (pthread_tryjoin_np(thread, NULL) != 0) leak_kib(64);
}

void *keep_in_thread(void *unused) {
    void *locals[VICTIMS];
    pthread_key_t key;
    hold(escape(locals));
    hold(escape(thread_locals));
    REQUIRE(pthread_key_create(&key, NULL) == 0);
    pthread_setspecific(key, victim(7));
    scrub_stack();
    wait_out_churn();
    release(escape(locals));
    release(escape(thread_locals));
    expect_intact(pthread_getspecific(key), 7);
    return unused;
}

void *map_pages(size_t size, int flags) {
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);
    REQUIRE(pages != MAP_FAILED);
    return pages;
}

void *open_plugin(int flags) {
    char directory[PATH_MAX], path[PATH_MAX + 16];
    snprintf(directory, sizeof directory, "%s", program);
    snprintf(path, sizeof path, "%s/plugin.so", dirname(directory));
    void *plugin = dlopen(path, RTLD_NOW | flags);
    REQUIRE(plugin != NULL);
    return plugin;
}

void handle_signal(int number, void (*handler)(int)) { signal(number, handler); }

void do_nothing(int number) { (void)number; }

void block_signal(int number) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    REQUIRE(pthread_sigmask(SIG_BLOCK, &set, NULL) == 0);
}

void expect_success_of(pid_t child) {
    int status;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

NOINLINE long bare_syscall(long number, long a, long b, long c, long d, long e, long f) {
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

void finish(void) {
    bool reclaimed = reused * 2 > sampled;
    printf("case=%s reused_percent=%zu peak_rss_mib=%ld\n", current_case->name,
           reused * 100 / (sampled + 1), peak_rss_mib());
    exit(reclaimed || current_case->outcome != COPES ? 0 : 2);
}

void skip(const char *reason) {
    puts(reason);
    exit(77);
}

void exit_as(pid_t child) {
    int status;
    REQUIRE(waitpid(child, &status, 0) == child && WIFEXITED(status));
    _exit(WEXITSTATUS(status));
}

int main(int argc, char **argv) {
    static const char *const outcomes[] = {"copes", "fails_safe"};
    const char *size = getenv("HAZARD_LEAK_MIB");
    if (size) leak_size = strtoul(size, NULL, 10);
    program = argv[0];
    for (current_case = __start_cases; current_case < __stop_cases; current_case++) {
        if (argc == 1) {
            const char *slash = strrchr(current_case->file, '/');
            printf("%s %s %s\n", current_case->name, slash ? slash + 1 : current_case->file,
                   outcomes[current_case->outcome]);
        } else if (strcmp(argv[1], current_case->name) == 0) {
            install_filters(argv);
            current_case->run();
            finish();
        }
    }
    return argc == 1 ? 0 : 64;
}
