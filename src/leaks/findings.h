/* What a leak check sends from the program to the cgc command, which makes the report: stacks as
 * addresses, and the graph of the unreachable blocks. Both ends come from one build, so this is no
 * public format. It is a series of records, each a RecordHead and `length` bytes, that starts with
 * RECORD_VERSION and ends with RECORD_END or RECORD_FAILURE. */
#ifndef CGC_LEAKS_FINDINGS_H
#define CGC_LEAKS_FINDINGS_H

#include "base/base.h"

#define FINDINGS_VERSION UINT64_C(0x0001736b61656c63)

enum { STACK_FRAMES_MAX = 32, BUILD_ID_BYTES_MAX = 32, RECORD_BYTES_MAX = 1 << 20 };

typedef enum RecordKind {
    RECORD_VERSION = 1,       /* FINDINGS_VERSION */
    RECORD_FAILURE,           /* text: why there are no findings */
    RECORD_DOUBT,             /* text: why some roots may have been missed */
    RECORD_PROGRAM,           /* text: the executable */
    RECORD_SUPPRESSIONS_PATH, /* text */
    RECORD_SUPPRESSIONS_TEXT, /* text, from __lsan_default_suppressions */
    RECORD_MODULE,            /* ModuleRecord, then the path */
    RECORD_SITE,              /* SiteRecord, then return addresses, innermost first */
    RECORD_BLOCK,             /* BlockRecord, in order of address */
    RECORD_EDGE,              /* the address of a block that the last one points to */
    RECORD_END,               /* ProcessRecord */
} RecordKind;

typedef struct RecordHead {
    uint32_t kind, length;
} RecordHead;

typedef struct Tally {
    uint64_t bytes, blocks;
} Tally;

typedef struct ModuleRecord {
    uint64_t begin, end, bias;
    uint64_t build_id_bytes;
    uint8_t build_id[BUILD_ID_BYTES_MAX];
} ModuleRecord;

/* The first frame of a stack stands for all of the library's, and is one of these functions. */
typedef enum Entry { ENTRY_MALLOC, ENTRY_CALLOC, ENTRY_REALLOC, ENTRY_MEMALIGN, ENTRY_COUNT } Entry;

typedef struct SiteRecord {
    /* A frame lies in the last of the first `module_count` modules that holds its address. */
    uint64_t module_count;
    Tally reachable;
    Tally reclaimed; /* estimated, with what the next collection will take */
} SiteRecord;

/* An unreachable block. */
typedef struct BlockRecord {
    uint64_t address, size, resident_bytes;
    uint64_t site; /* counted from 0 in the order of the site records */
} BlockRecord;

typedef struct ProcessRecord {
    uint64_t pid;
    uint64_t entries[ENTRY_COUNT]; /* the address that stands for each */
    uint64_t sample_bytes;         /* 0 if every block has a stack */
    uint64_t resident_bytes, heap_resident_bytes, reachable_resident_bytes;
    uint64_t garbage_resident_bytes; /* of unreachable blocks that have no record */
} ProcessRecord;

static inline void tally_add(Tally *sum, Tally more) {
    sum->bytes += more.bytes;
    sum->blocks += more.blocks;
}

#endif
