// C++'s operators new and delete. With REPLACES, the program brings the four basic ones itself.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <new>

// Some compilers declare the sized operators only when asked to.
void operator delete(void *, std::size_t) noexcept;
void operator delete[](void *, std::size_t) noexcept;
void operator delete(void *, std::size_t, std::align_val_t) noexcept;
void operator delete[](void *, std::size_t, std::align_val_t) noexcept;

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : (std::fprintf(stderr, "failed: %s\n", #condition), std::exit(1)))

static volatile std::size_t impossible = std::size_t{1} << 60;
static const std::align_val_t wide{256};
static int handler_calls;

#ifdef REPLACES
// Blocks are offset, so free aborts on one that reaches it by any other way.
static long live;

void *operator new(std::size_t size, std::align_val_t) {
    void *block;
    while (posix_memalign(&block, 256, size + 256) != 0) {
        if (!std::get_new_handler()) throw std::bad_alloc();
        std::get_new_handler()();
    }
    live++;
    return static_cast<char *>(block) + 256;
}
void operator delete(void *block, std::align_val_t) noexcept {
    live--;
    std::free(static_cast<char *>(block) - 256);
}
void *operator new(std::size_t size) { return operator new(size, wide); }
void operator delete(void *block) noexcept { operator delete(block, wide); }
#endif

static void *aligned(void *block) {
    REQUIRE(block && reinterpret_cast<std::uintptr_t>(block) % 256 == 0);
    return block;
}

static void use_every_operator() {
    operator delete(operator new(0));
    operator delete(operator new(24), 24);
    operator delete(operator new(24, std::nothrow), std::nothrow);
    operator delete[](operator new[](24));
    operator delete[](operator new[](24), 24);
    operator delete[](operator new[](24, std::nothrow), std::nothrow);
    operator delete(aligned(operator new(24, wide)), wide);
    operator delete(aligned(operator new(24, wide)), 24, wide);
    operator delete(aligned(operator new(24, wide, std::nothrow)), wide, std::nothrow);
    operator delete[](aligned(operator new[](24, wide)), wide);
    operator delete[](aligned(operator new[](24, wide)), 24, wide);
    operator delete[](aligned(operator new[](24, wide, std::nothrow)), wide, std::nothrow);
}

static void give_up_on_third_call() {
    if (++handler_calls == 3) throw std::bad_alloc();
}

static void expect_failure(bool throws, void *(*allocate)()) {
    for (std::new_handler handler : {std::new_handler(), give_up_on_third_call}) {
        bool thrown = false;
        handler_calls = 0;
        std::set_new_handler(handler);
        try {
            REQUIRE(allocate() == nullptr);
        } catch (const std::bad_alloc &) {
            thrown = true;
        }
        REQUIRE(thrown == throws && handler_calls == (handler ? 3 : 0));
    }
}

int main() {
    use_every_operator();
#ifdef REPLACES
    REQUIRE(live == 0);
#endif
    expect_failure(true, [] { return operator new(impossible); });
    expect_failure(true, [] { return operator new[](impossible); });
    expect_failure(true, [] { return operator new(impossible, wide); });
    expect_failure(true, [] { return operator new[](impossible, wide); });
    expect_failure(false, [] { return operator new(impossible, std::nothrow); });
    expect_failure(false, [] { return operator new[](impossible, std::nothrow); });
    expect_failure(false, [] { return operator new(impossible, wide, std::nothrow); });
    expect_failure(false, [] { return operator new[](impossible, wide, std::nothrow); });
}
