/* A library for the cases to open and close. */
#include <stdlib.h>

void *plugin_data[256];
static _Thread_local void *plugin_locals[256];

void **plugin_thread_locals(void) { return plugin_locals; }

/* Under RTLD_DEEPBIND this is libc's own malloc. */
void *plugin_allocate(size_t size) { return malloc(size); }
