#include "world/mappings.h"

#include "base/file.h"
#include "base/os.h"
#include "base/pagemap.h"

#include <string.h>
#include <sys/mman.h>

/* A small writable file may be an arena. A large one is a database, too costly for every pause. */
static const size_t SHARED_FILE_MAX_BYTES = 64 * MIB;

static bool names_memory(const char *path) {
    static const char *const prefixes[] = {"/dev/zero", "/dev/shm/", "/dev/hugepages/", "/run/shm/",
                                           "/memfd:",   "/SYSV",     "/anon_hugepage",  "[anon"};
    for (size_t i = 0; i < COUNT(prefixes); i++)
        if (text_after(path, prefixes[i]) != NULL) return true;
    return false;
}

static Backing classify(const Mapping *mapping, bool shared, const char *path) {
    if (names_memory(path) || *path == '\0') {
        if (shared) return BACKING_SHARED;
        return *path == '/' ? BACKING_PRIVATE_FILE : BACKING_ANONYMOUS;
    }
    if (text_after(path, "[heap") || text_after(path, "[stack")) return BACKING_ANONYMOUS;
    if (*path != '/' || text_after(path, "/dev/") || text_after(path, "/sys/") ||
        text_after(path, "/["))
        return BACKING_OTHER;
    if (!shared) return BACKING_PRIVATE_FILE;
    bool small = mapping->range.end - mapping->range.begin <= SHARED_FILE_MAX_BYTES;
    return strstr(path, " (deleted)") || (small && mapping->protection & PROT_WRITE)
               ? BACKING_SHARED
               : BACKING_OTHER;
}

/* "begin-end rwxp offset major:minor inode   path" */
bool mapping_parse(const char *line, Mapping *mapping) {
    const char *at = line;
    uintptr_t begin = text_take_number(&at, 16);
    if (at == line || *at++ != '-') return false;
    uintptr_t end = text_take_number(&at, 16);
    if (end <= begin || *at++ != ' ' || strnlen(at, 5) < 5) return false;
    *mapping = (Mapping){
        .range = {begin, end},
        .protection = (at[0] == 'r' ? PROT_READ : 0) | (at[1] == 'w' ? PROT_WRITE : 0) |
                      (at[2] == 'x' ? PROT_EXEC : 0),
        .has_written_pages = true,
    };
    bool shared = at[3] == 's';
    const char *offset = at + 4;
    mapping->file_offset = text_take_number(&offset, 16);
    for (int field = 0; field < 4; field++) {
        while (*at != ' ' && *at != '\0') at++;
        while (*at == ' ') at++;
    }
    mapping->backing = classify(mapping, shared, at);
    mapping->has_no_name = shared && (text_after(at, "/dev/zero") || text_after(at, "/memfd:"));
    if (mapping->backing == BACKING_OTHER)
        mapping->hides_pointers = kernel_judge_mapping(at).reason;
    return true;
}

static bool add_line(char *line, void *context) {
    Mappings *mappings = context;
    if (*line < 'A' || *line > 'Z') {
        return extent_grow(EXTENT_MAPPINGS, (mappings->count + 1) * sizeof(Mapping)) &&
               mapping_parse(line, &mappings->list[mappings->count++]);
    }
    if (mappings->count == 0) return false;
    Mapping *last = &mappings->list[mappings->count - 1];
    const char *value;
    if ((value = text_after(line, "Anonymous:")) != NULL)
        last->has_written_pages = text_take_number(&value, 10) != 0;
    else if ((value = text_after(line, "Swap:")) != NULL)
        last->has_swapped_pages = text_take_number(&value, 10) != 0;
    else if ((value = text_after(line, "Private_Hugetlb:")) != NULL)
        last->has_written_pages |= text_take_number(&value, 10) != 0;
    return true;
}

static bool read_list(Mappings *mappings, const char *path) {
    mappings->count = 0;
    return file_each_line(path, add_line, mappings) && mappings->count != 0;
}

static bool any_shared(const Mappings *mappings) {
    for (size_t i = 0; i < mappings->count; i++)
        if (mappings->list[i].backing == BACKING_SHARED) return true;
    return false;
}

/* smaps walks every page table, so it is read only for what nothing else can tell: which mappings
 * have pages in swap, and without pagemap, which files have been written over. */
Doubt mappings_read(Mappings *mappings) {
    *mappings = (Mappings){extent_base(EXTENT_MAPPINGS), 0, pagemap_open()};
    bool detailed = mappings->pagemap < 0;
    bool read = detailed || read_list(mappings, "/proc/thread-self/maps");
    if (read && (detailed || (any_shared(mappings) && os_swap_in_use())))
        read = read_list(mappings, "/proc/thread-self/smaps");
    return (Doubt){read ? NULL : "the list of mappings in /proc cannot be read", false};
}
