/* usage: misuse KIND SIZE    Misuses a block of that size, and exits 0 if it gets away with it. */
#include "../../bench/workloads/workload.h"

int main(int argc, char **argv) {
    REQUIRE(argc == 3);
    const char *kind = argv[1];
    size_t size = strtoul(argv[2], NULL, 10);
    char *neighbour = allocate(size), *block = allocate(size), *again = escape(block);
    // NOLINTBEGIN(clang-analyzer-unix.Malloc)
    if (strcmp(kind, "nothing") == 0) {
        free(block);
    } else if (strcmp(kind, "free_interior") == 0) {
        free(escape(block + 16));
    } else if (strcmp(kind, "free_unaligned") == 0) {
        free(escape(block + 1));
    } else if (strcmp(kind, "realloc_interior") == 0) {
        escape(realloc(escape(block + 16), 2 * size));
    } else if (strcmp(kind, "free_twice") == 0) {
        free(block);
        free(again);
    } else if (strcmp(kind, "free_stack") == 0) {
        _Alignas(16) char local[64] = "";
        free(escape(local + 32));
    } else if (strcmp(kind, "corrupt_free_list") == 0) {
        free(escape(neighbour));
        free(block);
        escape(memset(again, 0x41, 16));
        for (int i = 0; i < 4; i++) allocate(size);
    } else {
        return 64;
    }
    // NOLINTEND(clang-analyzer-unix.Malloc)
    return 0;
}
