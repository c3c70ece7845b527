#include "case.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static Case *first, **last = &first;

void case_add(Case *added) {
    *last = added;
    last = &added->next;
}

void case_fail(const char *file, int line, const char *condition) {
    (void)fprintf(stderr, "%s:%d: expected: %s\n", file, line, condition);
    _exit(1);
}

bool is_filled(const void *block, int byte, size_t size) {
    const unsigned char *bytes = escape((void *)block);
    for (size_t i = 0; i < size; i++)
        if (bytes[i] != (unsigned char)byte) return false;
    return true;
}

NOINLINE void scrub_stack(void) {
    char frames[64 * 1024];
    explicit_bzero(frames, sizeof frames);
}

void run_threads(void *(*body)(void *)) {
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        EXPECT(pthread_create(&threads[i], NULL, body, (void *)i) == 0);
    for (size_t i = 0; i < THREADS; i++) EXPECT(pthread_join(threads[i], NULL) == 0);
}

void run_in_child(void (*body)(void)) {
    pid_t child = fork();
    if (child == 0) {
        alarm(60);
        body();
        _exit(0);
    }
    int status;
    EXPECT(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

int main(int argc, char **argv) {
    for (const Case *each = first; each != NULL; each = each->next) {
        if (argc == 1) puts(each->name);
        else if (strcmp(argv[1], each->name) == 0) {
            each->run();
            return 0;
        }
    }
    return argc == 1 ? 0 : 2;
}
