/* A program that is past its peak and still allocates a little: how soon does it shrink?
 * usage: release freed|leaked PEAK_MIB SECONDS
 * It waits up to SECONDS for resident memory to fall under an eighth of the peak. */
#include "workload.h"

enum { MEAN_BYTES = 400, WORKING_SET = 256, BLOCKS_PER_TICK = 64, TICK_US = 10000 };

static uint64_t random_state = 88172645463325252U;

static size_t resident_bytes(void) {
    char line[128];
    FILE *statm = fopen("/proc/self/statm", "r");
    REQUIRE(statm != NULL && fgets(line, sizeof line, statm) != NULL);
    fclose(statm);
    return strtoul(strchr(line, ' '), NULL, 10) * (size_t)getpagesize();
}

static char *new_block(void) {
    size_t size = random_size(&random_state, 64, 4);
    return memset(allocate(size), 'p', size);
}

static void pass_the_peak(size_t peak, bool frees) {
    size_t count = peak / MEAN_BYTES;
    char *volatile *blocks = allocate(count * sizeof *blocks);
    for (size_t i = 0; i < count; i++) blocks[i] = new_block();
    for (size_t i = 0; i < count; i++) {
        REQUIRE(blocks[i][0] == 'p');
        if (frees) free(blocks[i]);
        blocks[i] = NULL;
    }
    free((void *)blocks);
}

static void allocate_a_little(void) {
    static char *blocks[WORKING_SET];
    for (int i = 0; i < BLOCKS_PER_TICK; i++) {
        char **slot = &blocks[next_random(&random_state) % WORKING_SET];
        free(*slot);
        *slot = new_block();
    }
}

int main(int argc, char **argv) {
    if (argc != 4 || (strcmp(argv[1], "freed") != 0 && strcmp(argv[1], "leaked") != 0)) {
        fputs("usage: release freed|leaked PEAK_MIB SECONDS\n", stderr);
        return 64;
    }
    size_t peak = strtoul(argv[2], NULL, 10) * MIB;
    double patience = strtod(argv[3], NULL);

    pass_the_peak(peak, strcmp(argv[1], "freed") == 0);
    double start = now();
    while (resident_bytes() >= peak / 8 && now() - start < patience) {
        allocate_a_little();
        usleep(TICK_US);
    }
    printf("seconds=%.3f rss_mib=%zu peak_rss_mib=%ld\n", now() - start, resident_bytes() / MIB,
           peak_rss_mib());
    return 0;
}
