/* dlsym(RTLD_NEXT) will not do here. The first write or sigaction may come in a signal handler, in
 * a vfork child, or while another thread runs a constructor under the loader's lock; and dlsym also
 * discards the message that the program is about to fetch with dlerror. */
#include "next.h"

#include <errno.h>
#include <link.h>
#include <string.h>

/* Weak, so that the library does not name the loader as a dependency. */
#pragma weak _r_debug

typedef struct Symbols {
    const Elf64_Sym *table;
    const char *names;
    const uint32_t *gnu_hash, *sysv_hash;
    const Elf64_Half *versions;
} Symbols;

static Symbols symbols_of(const struct link_map *module) {
    Symbols symbols = {0};
    for (const Elf64_Dyn *entry = module->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        /* The loader relocates these entries unless they are read-only. */
        uintptr_t address = entry->d_un.d_ptr;
        const void *data =
            (const void *)(address < module->l_addr ? address + module->l_addr : address);
        if (entry->d_tag == DT_SYMTAB) symbols.table = data;
        if (entry->d_tag == DT_STRTAB) symbols.names = data;
        if (entry->d_tag == DT_GNU_HASH) symbols.gnu_hash = data;
        if (entry->d_tag == DT_HASH) symbols.sysv_hash = data;
        if (entry->d_tag == DT_VERSYM) symbols.versions = data;
    }
    return symbols;
}

static bool defines(const Symbols *symbols, uint32_t index, const char *name) {
    enum { SUPERSEDED_VERSION = 0x8000 };
    return symbols->table[index].st_shndx != SHN_UNDEF &&
           !(symbols->versions && symbols->versions[index] & SUPERSEDED_VERSION) &&
           strcmp(symbols->names + symbols->table[index].st_name, name) == 0;
}

static const Elf64_Sym *find_by_gnu_hash(const Symbols *symbols, const char *name) {
    uint32_t hash = 5381;
    for (const char *c = name; *c; c++) hash = hash * 33 + (unsigned char)*c;
    uint32_t bucket_count = symbols->gnu_hash[0], first_hashed = symbols->gnu_hash[1];
    const uint32_t *buckets = symbols->gnu_hash + 4 + 2 * (size_t)symbols->gnu_hash[2];
    const uint32_t *chains = buckets + bucket_count;
    if (bucket_count == 0 || buckets[hash % bucket_count] == 0) return NULL;
    for (uint32_t index = buckets[hash % bucket_count];; index++) {
        uint32_t link = chains[index - first_hashed];
        if ((link | 1) == (hash | 1) && defines(symbols, index, name))
            return &symbols->table[index];
        if (link & 1) return NULL;
    }
}

static const Elf64_Sym *find_symbol(const Symbols *symbols, const char *name) {
    if (!symbols->table || !symbols->names) return NULL;
    if (symbols->gnu_hash) return find_by_gnu_hash(symbols, name);
    for (uint32_t index = 0; symbols->sysv_hash && index < symbols->sysv_hash[1]; index++)
        if (defines(symbols, index, name)) return &symbols->table[index];
    return NULL;
}

static void *find_in(const struct link_map *module, const char *name) {
    Symbols symbols = symbols_of(module);
    const Elf64_Sym *symbol = find_symbol(&symbols, name);
    if (!symbol) return NULL;
    void *address = (void *)(module->l_addr + symbol->st_value);
    bool is_chosen_at_run_time = ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC;
    return is_chosen_at_run_time ? ((void *(*)(void))address)() : address;
}

/* Another copy of the library lies idle, and its wrappers with it: see api/core.h. */
static bool offers(const struct link_map *module, const char *name) {
    /* The vDSO follows the executable, and its getrandom is not libc's. */
    if (strcmp(module->l_name, "linux-vdso.so.1") == 0) return false;
    return find_in(module, name) && !find_in(module, "cgc_version");
}

/* Searches the modules after ours, and then those before it: dlopen puts us after libc. */
void *find_function_beside(const char *companion, const char *name) {
    const struct link_map *ours = _r_debug.r_map, *module;
    while (ours && ours->l_ld != _DYNAMIC) ours = ours->l_next;
    for (module = ours ? ours->l_next : NULL; module; module = module->l_next)
        if (offers(module, companion)) return find_in(module, name);
    for (module = _r_debug.r_map; module != ours; module = module->l_next)
        if (offers(module, companion)) return find_in(module, name);
    return NULL;
}

static long missing_function(void) {
    errno = ENOSYS;
    return -1;
}

/* Assembly calls it too. */
__attribute__((used)) void *next_function(const char *name) {
    void *function = find_function_beside(name, name);
    return function ? function : (void *)missing_function;
}
