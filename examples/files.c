/* Prints the first line of each file, and never closes one. A finalizer does that once the handle
 * is dropped, and until then a weak reference lets a name that comes again share the handle.
 *
 *     cc -O2 -o files files.c $(pkg-config --cflags --libs cgc)
 *     ./files /usr/include/linux/a*.h */
#include <cgc.h>

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef struct Handle {
    int descriptor;
    char path[];
} Handle;

static void close_handle(void *block, void *data) {
    (void)data;
    close(((Handle *)block)->descriptor);
}

/* The collector goes by memory, and knows nothing of descriptors. It needs a few itself, so do not
 * wait until they have run out. */
static int open_sparingly(const char *path) {
    static unsigned opened;
    if (++opened % 32 == 0) {
        cgc_collect();
        cgc_run_finalizers();
    }
    return open(path, O_RDONLY);
}

static Handle *open_handle(const char *path) {
    static cgc_weak *latest;
    Handle *handle = latest != NULL ? cgc_weak_get(latest) : NULL;
    if (handle != NULL && strcmp(handle->path, path) == 0) return handle;

    handle = cgc_malloc_atomic(sizeof *handle + strlen(path) + 1);
    if (handle == NULL || (handle->descriptor = open_sparingly(path)) < 0) return NULL;
    strcpy(handle->path, path);
    if (cgc_set_finalizer(handle, close_handle, NULL) != 0) {
        close_handle(handle, NULL);
        return NULL;
    }
    cgc_weak_free(latest);
    latest = cgc_weak_new(handle);
    return handle;
}

int main(int argc, char **argv) {
    cgc_run_finalizers(); /* from now on they run only where we ask */
    int status = 0;
    for (int i = 1; i < argc; i++) {
        char text[80] = "";
        Handle *handle = open_handle(argv[i]);
        if (handle != NULL && pread(handle->descriptor, text, sizeof text - 1, 0) >= 0) {
            printf("%s: %.*s\n", handle->path, (int)strcspn(text, "\n"), text);
        } else {
            perror(argv[i]);
            status = 1;
        }
    }
    return status;
}
