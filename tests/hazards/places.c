/* Where pointers are kept, and how they are spelled. */
#include "hazard.h"

#include <dlfcn.h>
#include <locale.h>
#include <setjmp.h>
#include <sys/shm.h>
#include <ucontext.h>

CASE(global) { hold_through_churn(globals); }
CASE(main_tls) { hold_through_churn(thread_locals); }
CASE(other_thread) { churn_beside(keep_in_thread); }

/* --- Arenas --- */

CASE(mmap_arena) { hold_through_churn(map_pages(64 * MIB, MAP_PRIVATE)); }
CASE(shared_arena) { hold_through_churn(map_pages(MIB, MAP_SHARED)); }
CASE(sbrk_arena) { hold_through_churn(sbrk(65536)); }

static void **map_file(int fd, int flags) {
    REQUIRE(fd >= 0 && ftruncate(fd, MIB) == 0);
    void **arena = mmap(NULL, MIB, PROT_READ | PROT_WRITE, flags, fd, 0);
    REQUIRE(arena != MAP_FAILED && close(fd) == 0);
    return arena;
}

CASE(memfd_arena) { hold_through_churn(map_file(memfd_create("arena", 0), MAP_SHARED)); }
CASE(private_file_arena) {
    hold_through_churn(map_file(open("arena", O_RDWR | O_CREAT, 0600), MAP_PRIVATE));
}

CASE(posix_shm_arena) {
    char name[64];
    snprintf(name, sizeof name, "/cgc-hazard-%d", getpid());
    int fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
    if (fd < 0) skip("there is no /dev/shm");
    shm_unlink(name);
    hold_through_churn(map_file(fd, MAP_SHARED));
}

CASE(system_v_arena) {
    int id = shmget(IPC_PRIVATE, MIB, 0600);
    if (id < 0) skip("there is no System V IPC");
    void **arena = shmat(id, NULL, 0);
    shmctl(id, IPC_RMID, NULL);
    hold_through_churn(arena);
}

static void keep_sealed(void **arena, int protection) {
    hold(arena);
    REQUIRE(mprotect(arena, MIB, protection) == 0);
    churn();
    REQUIRE(mprotect(arena, MIB, PROT_READ) == 0);
    release(arena);
}

CASE(read_only_arena) { keep_sealed(map_pages(MIB, MAP_PRIVATE), PROT_READ); }
CASE(inaccessible_arena) { keep_sealed(map_pages(MIB, MAP_PRIVATE), PROT_NONE); }
CASE(inaccessible_shared_arena) { keep_sealed(map_pages(MIB, MAP_SHARED), PROT_NONE); }
CASE(executable_arena) { keep_sealed(map_pages(MIB, MAP_PRIVATE), PROT_READ | PROT_EXEC); }
CASE(read_only_file_arena) {
    keep_sealed(map_file(open("arena", O_RDWR | O_CREAT, 0600), MAP_PRIVATE), PROT_READ);
}

static void keep_advised(int advice) {
    void **arena = map_pages(MIB, MAP_PRIVATE);
    REQUIRE(madvise(arena, MIB, advice) == 0);
    hold_through_churn(arena);
}

CASE(dontfork_arena) { keep_advised(MADV_DONTFORK); }
CASE(wipeonfork_arena) { keep_advised(MADV_WIPEONFORK); }

/* The child has no page-table entry for the page that holds the victims. */
CASE(shared_arena_after_fork) {
    void **arena = map_pages(MIB, MAP_SHARED);
    hold(arena);
    pid_t child = fork();
    if (child != 0) exit_as(child);
    churn();
    release(arena);
}

static void *move_arena(void *unused) {
    char *room = map_pages(8 * MIB, MAP_PRIVATE), *arena = room;
    hold((void **)arena);
    sem_post(&helper_ready);
    for (size_t step = 1; !churn_over; step++) {
        char *from = arena;
        arena = mremap(from, MIB, MIB, MREMAP_MAYMOVE | MREMAP_FIXED, map_pages(MIB, MAP_PRIVATE));
        REQUIRE(arena != MAP_FAILED);
        char *passing = memset(map_pages(16 * PAGE, step % 2 ? MAP_PRIVATE : MAP_SHARED), 1, PAGE);
        REQUIRE(munmap(passing, 16 * PAGE) == 0);
    }
    release((void **)arena);
    return unused;
}
CASE(arenas_move_and_vanish) { churn_beside(move_arena); }

static void *reopen_plugin(void *unused) {
    hold(globals);
    sem_post(&helper_ready);
    while (!churn_over) {
        void *plugin = open_plugin(0), **data = dlsym(plugin, "plugin_data");
        EACH(i) data[i] = globals[i], globals[i] = NULL;
        usleep(500);
        EACH(i) globals[i] = data[i];
        REQUIRE(dlclose(plugin) == 0);
    }
    release(globals);
    return unused;
}
CASE(libraries_come_and_go) { churn_beside(reopen_plugin); }

/* --- What libc keeps for its threads and itself --- */

static void **(*plugin_locals)(void);

static void *keep_in_plugin_tls(void *unused) {
    hold(plugin_locals());
    scrub_stack();
    wait_out_churn();
    release(plugin_locals());
    return unused;
}

CASE(tls_of_a_library) {
    plugin_locals = dlsym(open_plugin(0), "plugin_thread_locals");
    churn_beside(keep_in_plugin_tls);
}

static void *use_plugin_tls(void *unused) {
    hold(plugin_locals());
    leak_kib(64);
    release(plugin_locals());
    return unused;
}

/* A cached stack still owns its DTV and its blocks of TLS, which its next thread frees. */
CASE(cached_stacks) {
    plugin_locals = dlsym(open_plugin(0), "plugin_thread_locals");
    for (int round = 0; round < 4; round++) {
        pthread_t threads[4];
        for (size_t i = 0; i < COUNT(threads); i++) threads[i] = start_thread(use_plugin_tls, NULL);
        for (size_t i = 0; i < COUNT(threads); i++) join_thread(threads[i]);
        for (size_t size = 16; size < 4096; size += 16) escape(memset(allocate(size), 0xdb, size));
        leak_mib(leak_size / 4);
    }
}

/* Past the first 32, libc keeps the values in blocks. */
CASE(many_keys) {
    pthread_key_t keys[VICTIMS];
    EACH(i)
    REQUIRE(!pthread_key_create(&keys[i], NULL) && !pthread_setspecific(keys[i], victim(i)));
    churn();
    EACH(i) expect_intact(pthread_getspecific(keys[i]), i);
}

static void *return_victim(void *index) { return victim((uintptr_t)index); }

CASE(unjoined_result) {
    pthread_t threads[32];
    for (size_t i = 0; i < COUNT(threads); i++) threads[i] = start_thread(return_victim, (void *)i);
    usleep(100000);
    churn();
    for (size_t i = 0; i < COUNT(threads); i++) expect_intact(join_thread(threads[i]), i);
}

static void check_at_exit(int status, void *block) {
    (void)status;
    expect_intact(block, 3);
}

CASE(data_of_libc) {
    for (int i = 0; i < 100; i++) REQUIRE(on_exit(check_at_exit, victim(3)) == 0);
    REQUIRE(setenv("HAZARD", "kept", 1) == 0 && setlocale(LC_ALL, "C.UTF-8"));
    uintptr_t hidden_plugin = ~(uintptr_t)open_plugin(RTLD_GLOBAL);
    for (int round = 0; round < 4; round++) {
        for (size_t size = 16; size < 4096; size += 16) escape(memset(allocate(size), 0xdb, size));
        leak_mib(leak_size / 4);
    }
    REQUIRE(strcmp(getenv("HAZARD"), "kept") == 0 && mblen("\303\251", 2) == 2);
    REQUIRE(dlsym(RTLD_DEFAULT, "plugin_data") && dlclose((void *)~hidden_plugin) == 0);
}

/* --- Registers --- */

static atomic_int is_kept;

/* Spins with the only plain copy of an address wherever `store` has put it from operand 0. */
#define KEEPER(name, store, load, ...)                                                             \
    static void *name(void *unused) {                                                              \
        uintptr_t word = ~(uintptr_t)victim(1);                                                    \
        scrub_stack();                                                                             \
        __asm__ volatile("not %0;" store "; xor %0, %0; movl $1, %1\n"                             \
                         "1: pause; cmpl $0, %1; jne 1b;" load                                     \
                         : "+a"(word), "+m"(is_kept)                                               \
                         :                                                                         \
                         : "cc", __VA_ARGS__);                                                     \
        expect_intact((void *)word, 1);                                                            \
        return unused;                                                                             \
    }

static void churn_while_kept(void *(*keeper)(void *)) {
    pthread_t thread = start_thread(keeper, NULL);
    while (!is_kept) usleep(100);
    churn();
    is_kept = 0;
    join_thread(thread);
}

KEEPER(keep_in_general, "mov %0, %%r11", "mov %%r11, %0", "r11")
KEEPER(keep_in_vector, "movq %0, %%xmm9", "movq %%xmm9, %0", "xmm9")
KEEPER(keep_in_mmx, "movq %0, %%mm3", "movq %%mm3, %0; emms", "mm3")
KEEPER(keep_in_red_zone, "mov %0, -128(%%rsp)", "mov -128(%%rsp), %0", "memory")
KEEPER(keep_in_upper_lane, "vmovq %0, %%xmm9; vperm2f128 $8, %%ymm9, %%ymm9, %%ymm9",
       "vextractf128 $1, %%ymm9, %%xmm9; vmovq %%xmm9, %0", "xmm9")
KEEPER(keep_in_last_zmm, "vmovq %0, %%xmm31; valignq $1, %%zmm31, %%zmm31, %%zmm31",
       "valignq $7, %%zmm31, %%zmm31, %%zmm31; vmovq %%xmm31, %0", "memory")

CASE(registers) {
    churn_while_kept(keep_in_general);
    churn_while_kept(keep_in_vector);
}
CASE(mmx_register) { churn_while_kept(keep_in_mmx); }
CASE(red_zone) { churn_while_kept(keep_in_red_zone); }

CASE(upper_vector_lanes) {
    if (!__builtin_cpu_supports("avx")) skip("this processor lacks AVX");
    churn_while_kept(keep_in_upper_lane);
    if (__builtin_cpu_supports("avx512f")) churn_while_kept(keep_in_last_zmm);
}

/* --- Other stacks --- */

enum { STACK_BYTES = 128 * 1024 };

static void keep_in_handler(int number) {
    void *locals[VICTIMS];
    (void)number;
    hold(escape(locals));
    leak_mib(leak_size / 2);
    wait_out_churn();
    release(escape(locals));
}

static void *wait_on_alternate_stack(void *unused) {
    void *locals[VICTIMS];
    hold(escape(locals));
    REQUIRE(!sigaltstack(&(stack_t){.ss_sp = allocate(STACK_BYTES), .ss_size = STACK_BYTES}, NULL));
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = keep_in_handler, .sa_flags = SA_ONSTACK},
              NULL);
    raise(SIGUSR1);
    release(escape(locals));
    return unused;
}
CASE(inside_alternate_stack) { churn_beside(wait_on_alternate_stack); }

static ucontext_t main_context, coroutine_context;

static void coroutine_body(void) {
    void *locals[VICTIMS];
    hold(escape(locals));
    leak_mib(leak_size / 2);
    swapcontext(&coroutine_context, &main_context);
    release(escape(locals));
}

static NOINLINE void run_coroutine(void *stack) {
    void *locals[VICTIMS];
    hold(escape(locals));
    getcontext(&coroutine_context);
    coroutine_context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    coroutine_context.uc_link = &main_context;
    makecontext(&coroutine_context, coroutine_body, 0);
    swapcontext(&main_context, &coroutine_context);
    leak_mib(leak_size / 2);
    swapcontext(&main_context, &coroutine_context);
    release(escape(locals));
}

/* While the coroutine runs, run_coroutine's frame lies below the stack pointer. */
static void *run_coroutine_in_array(void *unused) {
    char stack[STACK_BYTES];
    run_coroutine(escape(stack));
    escape(stack);
    return unused;
}

CASE(coroutine) { run_coroutine(allocate(STACK_BYTES)); }
CASE(coroutine_in_mapping) { run_coroutine(map_pages(STACK_BYTES, MAP_PRIVATE)); }
CASE(coroutine_on_own_stack) { run_coroutine_in_array(NULL); }
CASE(coroutine_on_stack_of_thread) { churn_during(run_coroutine_in_array); }

static jmp_buf main_jump, coroutine_jump;

/* Switches from one jmp_buf to another, with nothing in the registers that setjmp saves plainly. */
void switch_by_setjmp(jmp_buf from, jmp_buf to);
__asm__(".pushsection .text; switch_by_setjmp:\n"
        ".irp r, rbx, rbp, r12, r13, r14, r15; push %\\r; xor %\\r, %\\r; .endr\n"
        "push %rsi; call _setjmp@PLT; test %eax, %eax; jnz 1f\n"
        "mov (%rsp), %rdi; mov $1, %esi; call _longjmp@PLT\n"
        "1: .irp r, rsi, r15, r14, r13, r12, rbp, rbx; pop %\\r; .endr\n"
        "ret; .popsection");

static void jumping_body(void) {
    void *locals[VICTIMS];
    hold(escape(locals));
    switch_by_setjmp(coroutine_jump, main_jump);
    release(escape(locals));
    _longjmp(main_jump, 1);
}

static NOINLINE void start_jumping_coroutine(void) {
    getcontext(&coroutine_context);
    coroutine_context.uc_stack = (stack_t){.ss_sp = allocate(STACK_BYTES), .ss_size = STACK_BYTES};
    makecontext(&coroutine_context, jumping_body, 0);
    if (!_setjmp(main_jump)) setcontext(&coroutine_context);
    memset(&coroutine_context, 0, sizeof coroutine_context);
    memset(main_jump, 0, sizeof main_jump);
}

/* Only the mangled stack pointer in a jmp_buf leads to the coroutine's stack. */
CASE(stack_known_only_to_setjmp) {
    start_jumping_coroutine();
    churn();
    switch_by_setjmp(main_jump, coroutine_jump);
}

/* Calls _setjmp with the complement of `hidden` in rbp, and gives 0; after a longjmp, gives rbp. */
#define SETJMP_WITH_RBP(buffer, hidden)                                                            \
    ({                                                                                             \
        void *found, *first = (buffer);                                                            \
        uintptr_t second = (hidden);                                                               \
        __asm__ volatile("mov %%rbp, %%rbx; mov %%rsi, %%rbp; not %%rbp; call _setjmp@PLT;"        \
                         "test %%eax, %%eax; cmovnz %%rbp, %%rax; mov %%rbx, %%rbp"                \
                         : "=a"(found), "+D"(first), "+S"(second)                                  \
                         :                                                                         \
                         : "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "cc", "memory");         \
        found;                                                                                     \
    })

CASE(pointer_mangled_by_setjmp) {
    void *block = SETJMP_WITH_RBP(main_jump, ~(uintptr_t)victim(4));
    if (block) {
        expect_intact(block, 4);
        finish();
    }
    churn();
    _longjmp(main_jump, 1);
}

/* --- Spelling --- */

static void keep_offset(uintptr_t offset) {
    uintptr_t *words = allocate(VICTIMS * sizeof *words);
    EACH(i) words[i] = (uintptr_t)victim(i) + offset;
    escape(words);
    churn();
    EACH(i) expect_intact((void *)(words[i] - offset), i);
}

CASE(interior) { keep_offset(VICTIM_BYTES - 13); }
CASE(one_past_end) { keep_offset(VICTIM_BYTES); }
CASE(low_tag) { keep_offset(7); }
CASE(nan_boxed) { keep_offset((uintptr_t)0xfffa << 48); }

static size_t end_size(size_t i) { return (size_t)16 << i % 17; }

CASE(one_past_end_of_round_sizes) {
    char *ends[34];
    for (size_t i = 0; i < COUNT(ends); i++) {
        char *block = i < 17 ? allocate(end_size(i)) : aligned_alloc(PAGE, end_size(i));
        ends[i] = (char *)memset(block, 1, end_size(i)) + end_size(i);
    }
    escape(ends);
    for (size_t round = 0; round < 4; round++) {
        leak_mib(leak_size / 4);
        for (size_t i = 0; i < COUNT(ends); i++) {
            char *block = i < 17 ? allocate(end_size(i)) : aligned_alloc(PAGE, end_size(i));
            escape(memset(escape(block), 0xdb, end_size(i)));
        }
    }
    for (size_t i = 0; i < COUNT(ends); i++) {
        char *block = ends[i] - end_size(i);
        for (size_t at = 0; at < end_size(i); at++) REQUIRE(block[at] == 1);
        free(block);
    }
}

CASE(packed) {
    struct __attribute__((packed)) {
        char kind[3];
        void *pointer;
    } *records = allocate(VICTIMS * sizeof *records);
    EACH(i) records[i].pointer = victim(i);
    escape(records);
    churn();
    EACH(i) expect_intact(records[i].pointer, i);
}

static NOINLINE void store_victim(char *at, size_t index) {
    void *block = victim(index);
    memcpy(at, &block, sizeof block);
}

/* Each pointer is written once its pages are old and clean. */
static void keep_across_pages(char *pages) {
    memset(pages, 0, (VICTIMS + 1) * PAGE);
    leak_mib(leak_size / 4);
    EACH(i) {
        store_victim(pages + (i + 1) * PAGE - 1 - i % 7, i);
        leak_kib(leak_size * 2);
    }
    leak_mib(leak_size / 4);
    EACH(i) {
        void *block;
        memcpy(&block, pages + (i + 1) * PAGE - 1 - i % 7, sizeof block);
        expect_intact(block, i);
    }
}

CASE(packed_across_cards) { keep_across_pages(aligned_alloc(PAGE, (VICTIMS + 1) * PAGE)); }
CASE(packed_across_root_pages) { keep_across_pages(map_pages((VICTIMS + 1) * PAGE, MAP_PRIVATE)); }

/* --- Racing the marker --- */

typedef struct Cell {
    void *_Atomic held;
    char rest[232];
} Cell;
static Cell **cells;
static size_t cell_count;

static void *shuffle(void *unused) {
    uint64_t random = 1;
    sem_post(&helper_ready);
    while (!churn_over) {
        Cell *from = cells[next_random(&random) % cell_count];
        Cell *to = cells[next_random(&random) % cell_count];
        void *carried = atomic_exchange(&from->held, NULL);
        if (random % 4 == 0) { /* swap an old victim for a young one */
            expect_intact(carried, 9);
            carried = victim(9);
        }
        if (from != to) carried = atomic_exchange(&to->held, carried);
        from->held = carried;
    }
    return unused;
}

CASE(moving_pointers) {
    cell_count = leak_size * 128;
    cells = allocate(cell_count * sizeof *cells);
    for (size_t i = 0; i < cell_count; i++) {
        cells[i] = memset(allocate(sizeof(Cell)), 0, sizeof(Cell));
        cells[i]->held = victim(9);
    }
    churn_beside(shuffle);
    for (size_t i = 0; i < cell_count; i++) expect_intact(cells[i]->held, 9);
}
