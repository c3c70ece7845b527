// Leaks from functions with mangled names, and throws through frames that have destructors.
#include <cstdio>
#include <stdexcept>
#include <string>

namespace shop {

template <typename Item> struct Basket {
    __attribute__((noinline)) void fill(int count) {
        Item *items = new Item[count];
        __asm__ volatile("" : : "r"(items) : "memory");
    } // NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks)
};

struct Guard {
    ~Guard() { std::puts("destructor ran"); }
};

__attribute__((noinline)) static void fail(const std::string &why) {
    Guard guard;
    auto restock = [](int count) __attribute__((noinline)) {
        Basket<long>().fill(count);
        __asm__ volatile("");
    };
    restock(static_cast<int>(why.size()));
    throw std::runtime_error(why);
}

} // namespace shop

int main() {
    try {
        shop::fail("sold out");
    } catch (const std::exception &error) {
        std::puts(error.what());
    }
}
