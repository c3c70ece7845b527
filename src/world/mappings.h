/* The process's mappings, as they are in a pause. */
#ifndef CGC_WORLD_MAPPINGS_H
#define CGC_WORLD_MAPPINGS_H

#include "world/kernel.h"

typedef enum Backing {
    BACKING_ANONYMOUS,
    BACKING_PRIVATE_FILE, /* only pages that were written can hold our pointers */
    BACKING_SHARED,       /* memory in all but name */
    BACKING_OTHER,        /* a device, a file for its own sake, or the kernel's: not a root */
} Backing;

typedef struct Mapping {
    Range range;
    uint64_t file_offset;
    int protection;
    Backing backing;
    bool has_no_name; /* its file is only memory, so that opening it disturbs none of its locks */
    const char *hides_pointers; /* why the kernel holds some that cannot be read; mostly null */
    /* These two are known only from the detailed list. Otherwise they are what is safe to assume.
     */
    bool has_written_pages, has_swapped_pages;
} Mapping;

typedef struct Mappings {
    Mapping *list; /* by address */
    size_t count;
    int pagemap; /* -1 if there is none */
} Mappings;

Doubt mappings_read(Mappings *mappings);

/* Reads one line of /proc/self/maps. Returns false if it is not one. */
bool mapping_parse(const char *line, Mapping *mapping);

#endif
