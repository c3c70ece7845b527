/* Blocks from glibc's own allocator, which a library opened with RTLD_DEEPBIND reaches directly. */
#ifndef CGC_PRELOAD_MALLOC_FOREIGN_H
#define CGC_PRELOAD_MALLOC_FOREIGN_H

#include <stddef.h>

/* Both abort on a pointer that is not glibc's either. */
void foreign_free(void *block);
size_t foreign_usable_size(void *block);

#endif
