/* Memory for the tables of stacks and modules. */
#ifndef CGC_LEAKS_OWN_MEMORY_H
#define CGC_LEAKS_OWN_MEMORY_H

#include "base/sys.h"

#include <sys/mman.h>

static inline void *map_table(size_t bytes) {
    long address = SYS(mmap, 0, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    return address < 0 ? NULL : (void *)address;
}

static inline void unmap_table(void *table, size_t bytes) { SYS(munmap, table, bytes); }

#endif
