/* Keeps blocks until malloc refuses, and reports how much it got. Then it forgets them and does the
 * same again, which works only if they are reclaimed.
 * usage: hoard BLOCK_BYTES MAP_MIB        It first maps MAP_MIB of its own, after one malloc. */
#include "../../bench/workloads/workload.h"

#include <errno.h>
#include <sys/mman.h>

/* More than any limit that a test sets. */
enum { MOST_BLOCKS = 1 << 18, MOST_MIB = 1024 };

static unsigned char *volatile blocks[MOST_BLOCKS];

static NOINLINE size_t hoard_mib(size_t size) {
    size_t count = 0;
    for (errno = 0; (blocks[count] = malloc(size)) != NULL; count++) {
        memset(blocks[count], (unsigned char)count, size);
        REQUIRE(count + 1 < MOST_BLOCKS && count * size < MOST_MIB * MIB);
    }
    REQUIRE(errno == ENOMEM);
    for (size_t i = 0; i < count; i++) {
        REQUIRE(blocks[i][0] == (unsigned char)i && blocks[i][size - 1] == (unsigned char)i);
        blocks[i] = NULL;
    }
    return count * size / MIB;
}

int main(int argc, char **argv) {
    REQUIRE(argc == 3);
    size_t size = strtoul(argv[1], NULL, 10), mapped = strtoul(argv[2], NULL, 10) * MIB;
    free(allocate(size));
    if (mapped > 0)
        REQUIRE(mmap(NULL, mapped, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);

    size_t first = hoard_mib(size), second = hoard_mib(size);
    dprintf(STDOUT_FILENO, "first_mib=%zu second_mib=%zu\n", first, second);
    return 0;
}
