#include "leaks/modules.h"

#include "base/os.h"
#include "base/sys.h"

#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>

enum { MODULES_MAX = 1 << 14, PATHS_BYTES = 128 * MODULES_MAX };

typedef struct Table {
    _Atomic uint32_t count;
    unsigned long long loads_seen;
    size_t paths_used;
    Module modules[MODULES_MAX];
    char paths[PATHS_BYTES];
} Table;

static Table *table;

uint32_t modules_count(void) { return table->count; }
const Module *modules_get(uint32_t index) { return &table->modules[index]; }

static const Module *newest_overlapping(Range range, uint32_t first) {
    for (uint32_t i = table->count; i-- > first;) {
        const ModuleRecord *record = &table->modules[i].record;
        if (record->begin < range.end && range.begin < record->end) return &table->modules[i];
    }
    return NULL;
}

const Module *modules_hold(uintptr_t address, uint32_t first) {
    return newest_overlapping((Range){address, address + 1}, first);
}

static void find_build_id(const ElfW(Phdr) * segment, ModuleRecord *record) {
    size_t alignment = segment->p_align == 8 ? 8 : 4;
    uintptr_t at = record->bias + segment->p_vaddr, end = at + segment->p_memsz;
    while (at + sizeof(ElfW(Nhdr)) <= end) {
        const ElfW(Nhdr) *note = (const ElfW(Nhdr) *)at;
        uintptr_t contents = align_up(at + sizeof *note + note->n_namesz, alignment);
        if (contents + note->n_descsz > end) return;
        if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof "GNU" &&
            memcmp(note + 1, "GNU", sizeof "GNU") == 0) {
            record->build_id_bytes = min_size(note->n_descsz, sizeof record->build_id);
            memcpy(record->build_id, (const void *)contents, record->build_id_bytes);
        }
        at = align_up(contents + note->n_descsz, alignment);
    }
}

static ModuleRecord describe(const struct dl_phdr_info *info) {
    ModuleRecord record = {.begin = UINT64_MAX, .bias = info->dlpi_addr};
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &info->dlpi_phdr[i];
        if (segment->p_type == PT_NOTE) find_build_id(segment, &record);
        if (segment->p_type != PT_LOAD) continue;
        record.begin = min_size(record.begin, record.bias + segment->p_vaddr);
        record.end = max_size(record.end, record.bias + segment->p_vaddr + segment->p_memsz);
    }
    return record;
}

/* The loader has no name for the executable, and for a library it has what dlopen was given.
 * `path` has room for two names of PATH_MAX. */
static void write_path(const char *name, char *path) {
    if (!name[0]) {
        /* With no base, the loader was itself run as the program. */
        long length =
            getauxval(AT_BASE) ? SYS(readlink, "/proc/thread-self/exe", path, PATH_MAX) : 0;
        path[length > 0 ? length : 0] = '\0';
        if (length > 0) return;
        name = (const char *)getauxval(AT_EXECFN);
    }
    if (name[0] != '/' && strchr(name, '/') && SYS(getcwd, path, PATH_MAX) > 0) {
        path = stpcpy(path + strlen(path), "/");
        if (strncmp(name, "./", 2) == 0) name += 2;
    }
    *(char *)mempcpy(path, name, strnlen(name, PATH_MAX - 1)) = '\0';
}

static bool is_listed(const ModuleRecord *record, const char *name) {
    const Module *known = newest_overlapping((Range){record->begin, record->end}, 0);
    if (!known || memcmp(&known->record, record, sizeof *record) != 0) return false;
    return !name[0] || strcmp(basename(known->path), basename(name)) == 0;
}

static int add_if_new(struct dl_phdr_info *info, size_t size, void *started) {
    (void)size;
    if (!*(bool *)started && info->dlpi_adds == table->loads_seen) return 1;
    *(bool *)started = true;
    table->loads_seen = info->dlpi_adds;
    if (table->count == MODULES_MAX || table->paths_used + 2 * PATH_MAX + 1 > PATHS_BYTES) return 1;

    ModuleRecord record = describe(info);
    if (record.begin >= record.end || is_listed(&record, info->dlpi_name)) return 0;
    char *path = table->paths + table->paths_used;
    write_path(info->dlpi_name, path);
    table->paths_used += strlen(path) + 1;
    table->modules[table->count] = (Module){record, path};
    table->count++;
    return 0;
}

void modules_refresh(void) { dl_iterate_phdr(add_if_new, &(bool){false}); }

bool modules_start(void) {
    table = os_map_own(sizeof *table);
    if (table) modules_refresh();
    return table;
}
