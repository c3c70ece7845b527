/* Allocates and frees small blocks, a batch at a time, for counting instructions.
 * usage: pairs THOUSANDS */
#include "workload.h"

enum { BATCH = 50 };

int main(int argc, char **argv) {
    if (argc != 2) {
        fputs("usage: pairs THOUSANDS\n", stderr);
        return 64;
    }
    void *volatile blocks[BATCH];
    for (size_t left = strtoul(argv[1], NULL, 10) * 1000 / BATCH; left > 0; left--) {
        for (size_t i = 0; i < BATCH; i++) blocks[i] = malloc(40);
        for (size_t i = 0; i < BATCH; i++) free(blocks[i]);
    }
    return 0;
}
