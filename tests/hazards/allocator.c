/* Standing in for glibc's malloc. */
#include "hazard.h"

#include <dlfcn.h>
#include <malloc.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

/* Hidden from the compiler, which knows what these functions do with such sizes. */
static size_t opaque(size_t size) { return (size_t)escape((void *)size); }

static void *find(const char *name) {
    void *function = dlsym(RTLD_DEFAULT, name);
    REQUIRE(function != NULL);
    return function;
}

static void *expect_block(void *block, size_t size, size_t alignment) {
    REQUIRE(escape(block) != NULL && (uintptr_t)escape(block) % alignment == 0);
    REQUIRE(malloc_usable_size(block) >= size);
    return memset(block, 0x5a, malloc_usable_size(block));
}

#define EXPECT_FAILURE(call, error) REQUIRE((errno = 0, escape(call) == NULL) && errno == (error))

CASE(whole_family_is_replaced) {
    static const char *const names[] = {
        "calloc",        "realloc",        "reallocarray",   "free",
        "aligned_alloc", "posix_memalign", "memalign",       "valloc",
        "pvalloc",       "free_sized",     "cfree",          "free_aligned_sized",
        "__libc_malloc", "__libc_calloc",  "__libc_realloc", "__libc_free",
        "__libc_valloc", "__libc_pvalloc", "mallopt",        "__libc_memalign",
        "mallinfo",      "mallinfo2",      "malloc_trim",    "malloc_usable_size",
        "malloc_stats",  "malloc_info"};
    Dl_info home, other;
    REQUIRE(dladdr(find("malloc"), &home));
    for (size_t i = 0; i < COUNT(names); i++)
        REQUIRE(dladdr(find(names[i]), &other) && other.dli_fbase == home.dli_fbase);

    void (*free_sized)(void *, size_t) = find("free_sized"), (*cfree)(void *) = find("cfree");
    void (*free_aligned_sized)(void *, size_t, size_t) = find("free_aligned_sized");
    void *(*libc_malloc)(size_t) = find("__libc_malloc");
    free_sized(allocate(100), 100);
    free_aligned_sized(aligned_alloc(256, 512), 256, 512);
    cfree(expect_block(libc_malloc(100), 100, 16));
    churn();
}

CASE(sizes_and_alignments) {
    for (size_t size = 0; size < 8 * MIB; size += 1 + size / 7) {
        free(expect_block(malloc(size), size, size > 8 ? 16 : 8));
        free(expect_block(valloc(size), size, PAGE));
        free(expect_block(pvalloc(size), (size + PAGE - 1) / PAGE * PAGE, PAGE));
    }
    for (size_t alignment = 8; alignment <= 16 * MIB; alignment *= 2) {
        for (size_t size = 0; size < 300000; size = size * 9 + 1) {
            void *block = NULL;
            REQUIRE(posix_memalign(&block, alignment, size) == 0);
            free(expect_block(aligned_alloc(alignment, size), size, alignment));
            free(expect_block(memalign(alignment, size), size, alignment));
            free(expect_block(block, size, alignment));
        }
    }
    churn();
}

CASE(size_zero) {
    // NOLINTBEGIN(clang-analyzer-optin.portability.UnixAPI)
    void *blocks[] = {malloc(0), malloc(0), calloc(0, 8), calloc(8, 0), realloc(NULL, 0)};
    REQUIRE(escape(realloc(allocate(10), 0)) == NULL);
    // NOLINTEND(clang-analyzer-optin.portability.UnixAPI)
    churn();
    for (size_t i = 0; i < COUNT(blocks); i++) {
        REQUIRE(escape(blocks[i]) != NULL && (i == 0 || escape(blocks[i]) != blocks[0]));
        free(escape(blocks[i]));
    }
    free(NULL);
    REQUIRE(malloc_usable_size(NULL) == 0);
}

CASE(impossible_requests) {
    const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 8, SIZE_MAX - PAGE, PTRDIFF_MAX, (size_t)1 << 48};
    void *kept = victim(1), *untouched = &kept, *block = untouched;
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t size = opaque(sizes[i]);
        EXPECT_FAILURE(malloc(size), ENOMEM);
        EXPECT_FAILURE(calloc(1, size), ENOMEM);
        EXPECT_FAILURE(realloc(escape(kept), size), ENOMEM);
        EXPECT_FAILURE(memalign(64, size), ENOMEM);
        EXPECT_FAILURE(aligned_alloc(MIB, size), ENOMEM);
        EXPECT_FAILURE(valloc(size), ENOMEM);
        EXPECT_FAILURE(pvalloc(size), ENOMEM);
        REQUIRE(posix_memalign(&block, 64, size) == ENOMEM && block == untouched);
    }
    EXPECT_FAILURE(calloc(opaque((size_t)1 << 32), (size_t)1 << 32), ENOMEM);
    EXPECT_FAILURE(reallocarray(escape(kept), opaque(SIZE_MAX / 2 + 2), 2), ENOMEM);
    EXPECT_FAILURE(memalign(opaque((size_t)1 << 62), 1), ENOMEM);
    churn();
    expect_intact(kept, 1);
}

CASE(bad_alignments) {
    const size_t alignments[] = {0, 1, 4, 12, 24, 4097};
    void *untouched = &untouched, *block = untouched;
    for (size_t i = 0; i < COUNT(alignments); i++)
        REQUIRE(posix_memalign(&block, alignments[i], 8) == EINVAL && block == untouched);
    free(expect_block(memalign(opaque(0), 8), 8, 8));
    free(expect_block(memalign(opaque(48), 8), 8, 64));
    EXPECT_FAILURE(memalign(opaque(SIZE_MAX / 2 + 2), 8), EINVAL);
    churn();
}

CASE(contents_of_blocks) {
    unsigned char *grown = NULL;
    size_t filled = 0;
    for (size_t size = 1; size < 16 * MIB; size += 1 + size / 2) {
        free(expect_block(malloc(size), size, 8));
        const char *zeros = escape(calloc(size, 1));
        REQUIRE(zeros[0] == 0 && memcmp(zeros, zeros + 1, size - 1) == 0);
        free((void *)zeros);
        REQUIRE((grown = realloc(grown, size)) != NULL);
        for (; filled < size; filled++) grown[filled] = filled % 113;
    }
    for (; filled > 0; filled /= 3) {
        REQUIRE((grown = reallocarray(grown, filled, 1)) != NULL);
        for (size_t i = 0; i < filled; i++) REQUIRE(grown[i] == i % 113);
    }
    free(grown);
    churn();
}

CASE(statistics_and_tuning) {
    char *text = NULL;
    size_t length = 0;
    struct mallinfo before = mallinfo();
    void *block = allocate(32 * MIB);
    struct mallinfo after = mallinfo();
    REQUIRE(after.uordblks + after.hblkhd - before.uordblks - before.hblkhd >= 31 * (int)MIB);
    free(block);
    REQUIRE(mallopt(M_ARENA_MAX, 1) == 1 && (unsigned)malloc_trim(0) <= 1);
    FILE *stream = open_memstream(&text, &length);
    REQUIRE(malloc_info(0, stream) == 0 && malloc_info(1, stream) != 0 && fclose(stream) == 0);
    REQUIRE(strncmp(text, "<malloc version=", 16) == 0 && strstr(text, "</malloc>"));
    malloc_stats();
    churn();
}

/* Runs before any library's constructor. */
static void *earliest;
static void allocate_first(void) { earliest = victim(2); }
__attribute__((used, section(".preinit_array"))) static void (*const first)(void) = allocate_first;

static pthread_key_t late_key;

/* Asks to be run again for as long as libc will, so that it outlasts the allocator's own. */
static void allocate_in_destructor(void *block) {
    expect_intact(block, 3);
    leak_kib(256);
    pthread_setspecific(late_key, victim(3));
}

static void *leave_destructor(void *unused) {
    pthread_setspecific(late_key, victim(3));
    return unused;
}

__attribute__((destructor)) static void allocate_last(void) {
    if (late_key) hold_through_churn(globals);
}

CASE(calls_before_and_after_main) {
    pthread_key_t skipped;
    REQUIRE(!pthread_key_create(&skipped, NULL));
    REQUIRE(!pthread_key_create(&late_key, allocate_in_destructor));
    for (int i = 0; i < 8; i++) join_thread(start_thread(leave_destructor, NULL));
    churn();
    expect_intact(earliest, 2);
}

/* dlsym allocates its message, and no wrapper's first call may discard it. */
CASE(dlerror_is_kept) {
    REQUIRE(dlsym(RTLD_DEFAULT, "no_such_symbol") == NULL);
    REQUIRE(usleep(1) == 0 && write(STDERR_FILENO, "", 0) == 0);
    churn();
    const char *message = dlerror();
    REQUIRE(message && strstr(message, "no_such_symbol"));
}

CASE(blocks_from_a_deepbound_library) {
    void *(*plugin_allocate)(size_t) = dlsym(open_plugin(RTLD_DEEPBIND), "plugin_allocate");
    void **small = plugin_allocate(sizeof globals), **large = plugin_allocate(MIB);
    REQUIRE(malloc_usable_size(small) >= sizeof globals && malloc_usable_size(large) >= MIB);
    hold(small);
    hold_through_churn(large);
    free(large);
    REQUIRE((small = realloc(small, 2 * sizeof globals)) != NULL);
    release(small);
    free(small);
}
