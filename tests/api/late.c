/* Loads each library that it is given with dlopen, once it has threads and blocks of glibc's. The
 * last one's calls must work, and on the heap of the first. */
#include <cgc.h>

#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { COUNT = 1000, SIZE = 200 };

static void *first, *last;
#define CALL(library, name, ...) ((__typeof__(name) *)dlsym(library, #name))(__VA_ARGS__)

static pthread_barrier_t barrier;

static void *filled(void *block) { return memset(block, 0x42, SIZE); }
static void check(const char *block) { assert(block[0] == 0x42 && block[SIZE - 1] == 0x42); }

/* Older than the library, and holds a block on its stack alone. */
static void *hold_one(void *unused) {
    pthread_barrier_wait(&barrier);
    char *volatile block = filled(CALL(last, cgc_malloc, SIZE));
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    check(block);
    return unused;
}

int main(int argc, char **argv) {
    static volatile uintptr_t hidden[COUNT];
    char **holder = malloc(COUNT * sizeof *holder);
    pthread_t thread;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_create(&thread, NULL, hold_one, NULL);
    for (int i = 1; i < argc; i++) {
        last = dlopen(argv[i], RTLD_NOW | RTLD_LOCAL);
        assert(last != NULL);
        if (first == NULL) first = last;
    }
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < COUNT; i++) {
        hidden[i] = ~(uintptr_t)filled(malloc(SIZE));
        holder[i] = filled(CALL(last, cgc_malloc, SIZE));
    }
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < 20000; i++) memset(CALL(last, cgc_malloc, SIZE), 0, SIZE);
    assert(CALL(last, cgc_collect, ) == 0);
    for (size_t i = 0; i < 20000; i++) memset(CALL(last, cgc_malloc, SIZE), 0, SIZE);
    pthread_barrier_wait(&barrier);
    pthread_join(thread, NULL);

    for (size_t i = 0; i < COUNT; i++) {
        char *theirs = (char *)~hidden[i];
        assert(CALL(first, cgc_base, holder[i]) == holder[i]);
        assert(CALL(last, cgc_base, theirs) == NULL);
        errno = 0;
        CALL(last, cgc_free, theirs);
        assert(errno == EINVAL);
        check(holder[i]);
        check(theirs);
        free(theirs);
    }
    free(holder);
    return dlclose(last);
}
