/* Memory that faults when it is read. */
#include "hazard.h"

#include <setjmp.h>

enum { GUARD_INSTALL = 102, GUARD_REMOVE = 103 };

static void protect_through_churn(int (*protect)(void *, size_t, int), int protection) {
    void **page = aligned_alloc(PAGE, 2 * PAGE);
    hold(page);
    REQUIRE(protect(page, 2 * PAGE, protection) == 0);
    churn();
    REQUIRE(protect(page, 2 * PAGE, PROT_READ | PROT_WRITE) == 0);
    release(page);
}

static int protect_by_syscall(void *at, size_t size, int protection) {
    return (int)syscall(SYS_mprotect, at, size, protection);
}

static int protect_barely(void *at, size_t size, int protection) {
    return (int)BARE(SYS_mprotect, at, size, protection);
}

CASE(protected_block) { protect_through_churn(mprotect, PROT_NONE); }
CASE(read_only_block) { protect_through_churn(mprotect, PROT_READ); }
CASE(block_protected_by_syscall) { protect_through_churn(protect_by_syscall, PROT_NONE); }
CASE(block_protected_without_libc) { protect_through_churn(protect_barely, PROT_NONE); }

static void *toggle_protection(void *unused) {
    void **page = aligned_alloc(PAGE, 2 * PAGE);
    hold(page);
    sem_post(&helper_ready);
    for (size_t i = 0; !churn_over; i = (i + 1) % VICTIMS) {
        expect_intact(page[i], i);
        page[i] = victim(i);
        REQUIRE(mprotect(page, 2 * PAGE, PROT_NONE) == 0);
        usleep(100);
        REQUIRE(mprotect(page, 2 * PAGE, PROT_READ | PROT_WRITE) == 0);
    }
    release(page);
    return unused;
}
CASE(protection_comes_and_goes) { churn_beside(toggle_protection); }

/* As a coroutine's stack with a guard page, which is leaked: its memory must be usable again. */
CASE(leaked_protected_blocks) {
    for (int round = 0; round < 32; round++) {
        size_t size = round % 2 ? 2 * PAGE : 32 * PAGE;
        char *stack = memset(escape(aligned_alloc(PAGE, size)), 1, size);
        REQUIRE(mprotect(stack, PAGE, round % 4 < 2 ? PROT_NONE : PROT_READ) == 0);
        leak_kib(leak_size * 32);
    }
}

CASE(memory_under_a_key) {
    int key = pkey_alloc(0, 0);
    if (key < 0) skip("this machine has no protection keys");
    void **places[] = {aligned_alloc(PAGE, PAGE), map_pages(PAGE, MAP_PRIVATE)};
    for (size_t i = 0; i < COUNT(places); i++) {
        hold(places[i]);
        REQUIRE(pkey_mprotect(places[i], PAGE, PROT_READ | PROT_WRITE, key) == 0);
    }
    REQUIRE(pkey_set(key, PKEY_DISABLE_ACCESS) == 0);
    churn();
    REQUIRE(pkey_get(key) == PKEY_DISABLE_ACCESS && pkey_set(key, 0) == 0);
    for (size_t i = 0; i < COUNT(places); i++) release(places[i]);
}

static void keep_around_guard(char *pages) {
    hold((void **)pages);
    if (madvise(pages + PAGE, PAGE, GUARD_INSTALL) != 0) skip("this kernel has no guard regions");
    hold_through_churn((void **)(pages + 2 * PAGE));
    release((void **)pages);
    REQUIRE(madvise(pages + PAGE, PAGE, GUARD_REMOVE) == 0);
}

CASE(guard_region) { keep_around_guard(map_pages(3 * PAGE, MAP_PRIVATE)); }
CASE(guard_region_in_shared_arena) { keep_around_guard(map_pages(3 * PAGE, MAP_SHARED)); }
CASE(guard_region_in_block) { keep_around_guard(aligned_alloc(PAGE, 3 * PAGE)); }

static void keep_advised_block(int advice) {
    void **block = aligned_alloc(PAGE, 16 * PAGE);
    REQUIRE(madvise(block, 16 * PAGE, advice) == 0);
    hold_through_churn(block);
}

CASE(dontfork_block) { keep_advised_block(MADV_DONTFORK); }
CASE(wipeonfork_block) { keep_advised_block(MADV_WIPEONFORK); }

static void keep_in_replaced_block(int flags) {
    void **block = aligned_alloc(PAGE, 16 * PAGE);
    leak_mib(leak_size / 4);
    REQUIRE(mmap(block, 16 * PAGE, PROT_READ | PROT_WRITE, flags | MAP_FIXED | MAP_ANONYMOUS, -1,
                 0) == block);
    leak_mib(leak_size / 4);
    hold_through_churn(block);
    free(block);
    for (int i = 0; i < 64; i++) escape(memset(aligned_alloc(PAGE, 16 * PAGE), 0xdb, 16 * PAGE));
}

CASE(block_mapped_over) { keep_in_replaced_block(MAP_PRIVATE); }
CASE(block_mapped_over_as_shared) { keep_in_replaced_block(MAP_SHARED); }

static void keep_in_truncated(int fd, int flags) {
    REQUIRE(fd >= 0 && ftruncate(fd, MIB) == 0);
    void **arena = mmap(NULL, MIB, PROT_READ | PROT_WRITE, flags, fd, 0);
    memset(arena, 1, MIB);
    REQUIRE(ftruncate(fd, PAGE) == 0);
    hold_through_churn(arena);
}

CASE(truncated_file) { keep_in_truncated(open("file", O_RDWR | O_CREAT, 0600), MAP_PRIVATE); }
CASE(truncated_memfd) { keep_in_truncated(memfd_create("file", 0), MAP_SHARED); }

/* The kernel's own [vvar] is a device mapping too, with pages that fault. */
CASE(device_mapping) {
    int zero = open("/dev/zero", O_RDWR);
    void **private = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, zero, 0);
    void **shared = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, zero, 0);
    hold(private);
    hold_through_churn(shared);
    release(private);
}

static void keep_in_vast(int flags, size_t mib) {
    size_t size = mib * MIB;
    char *vast =
        mmap(NULL, size, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (vast == MAP_FAILED) skip("this machine does not overcommit");
    hold_through_churn((void **)(vast + size / 4 * 3));
    REQUIRE(peak_rss_mib() < 400);
}

CASE(vast_untouched_mapping) { keep_in_vast(MAP_PRIVATE, 300 * 1024); }

/* Without privileges each pause must ask about every page, so the mapping is a smaller one. */
CASE(vast_untouched_shared_mapping) {
    char path[64], *page = map_pages(PAGE, MAP_SHARED);
    snprintf(path, sizeof path, "/proc/self/map_files/%lx-%lx", (long)page, (long)page + PAGE);
    keep_in_vast(MAP_SHARED, open(path, O_RDONLY) >= 0 ? 300 * 1024 : 512);
}

static char *trap;
static _Thread_local sigjmp_buf after_fault;
static _Thread_local volatile bool expects_fault;

static void on_own_fault(int number, siginfo_t *info, void *context) {
    (void)context;
    REQUIRE(number == SIGSEGV && expects_fault && info->si_addr == trap);
    siglongjmp(after_fault, 1);
}

static void *fault_often(void *unused) {
    sem_post(&helper_ready);
    while (!churn_over) {
        struct sigaction installed;
        REQUIRE(!sigaction(SIGSEGV, NULL, &installed) && installed.sa_sigaction == on_own_fault);
        expects_fault = true;
        if (!sigsetjmp(after_fault, 1)) REQUIRE(*(volatile char *)trap == 1);
        expects_fault = false;
    }
    return unused;
}

CASE(own_fault_handler) {
    struct sigaction action = {.sa_sigaction = on_own_fault, .sa_flags = SA_SIGINFO};
    REQUIRE(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);
    int fd = memfd_create("short", 0);
    REQUIRE(mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) != MAP_FAILED);
    trap = aligned_alloc(PAGE, 2 * PAGE);
    hold((void **)trap);
    REQUIRE(protect_barely(trap, PAGE, PROT_NONE) == 0);
    churn_beside(fault_often);
    REQUIRE(protect_barely(trap, PAGE, PROT_READ) == 0);
    release((void **)trap);
}
