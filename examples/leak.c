/* Loses 4 GiB, a kibibyte at a time, and prints the most memory that it held. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { REQUESTS = 4 << 20, REQUEST_BYTES = 1024 };

static char *volatile latest;

int main(void) {
    for (int i = 0; i < REQUESTS; i++) {
        char *request = malloc(REQUEST_BYTES);
        if (request == NULL) return 1;
        latest = memset(request, 'r', REQUEST_BYTES);
    }
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("leaked 4096 MiB, peaked at %ld MiB\n", usage.ru_maxrss / 1024);
    return 0;
}
