/* Names nothing of cgc's, not even malloc unless CALLS_MALLOC is defined. It leaks, while a thread
 * sleeps that only the wrappers keep from noticing. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

/* The library has variables of these names too. */
int heap, options, stats;

static void *sleep_on(void *unused) {
    (void)unused;
    for (;;)
        if (nanosleep(&(struct timespec){.tv_sec = 1000}, NULL) != 0) abort();
}

int main(void) {
    static char text[4000];
    static char *volatile last;
    pthread_t sleeper;
    if (pthread_create(&sleeper, NULL, sleep_on, NULL) != 0) return 1;
    /* The vDSO, which follows the executable, has a getrandom too. That one sets no errno. */
    if (getrandom(text, 8, 1U << 30) != -1 || errno != EINVAL) return 1;
    memset(text, 'x', sizeof text - 1);
#ifdef CALLS_MALLOC
    last = malloc(1);
#endif
    for (int i = 0; i < 16000; i++) last = strdup(text);
    return last == NULL || heap + options + stats != 0;
}
