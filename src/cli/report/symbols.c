#include "cli/report/symbols.h"

#include "cli/report/module_file.h"
#include "cli/support.h"

#include <dwarf.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

/* The C++ ABI's demangler, whose header is not C. */
char *__cxa_demangle(const char *name, char *buffer, size_t *length, int *status);

/* Bounds the recursion through a file that is damaged. */
enum { SCOPE_DEPTH_MAX = 128 };

/* One call, and the frames that it stands for. Lookups are slow and stacks share most calls. */
typedef struct Call {
    size_t module;
    uint64_t address;
    Stack stack;
} Call;

struct Symbols {
    const Findings *findings;
    pid_t pid;
    ModuleFile **files; /* one for each module, NULL until it is needed */
    void *calls;        /* a tsearch tree */
};

static char *demangle(const char *name) {
    if (!name) return NULL;
    /* A symbol table may hold the version too, as in `fopen@@GLIBC_2.2.5`. */
    char *bare = checked(strndup(name, strcspn(name, "@")));
    int status;
    char *readable = strncmp(bare, "_Z", 2) == 0 ? __cxa_demangle(bare, NULL, NULL, &status) : NULL;
    if (!readable) return bare;
    free(bare);
    return readable;
}

static const char *text_of(Dwarf_Die *die, unsigned name) {
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
}

static Dwarf_Word number_of(Dwarf_Die *die, unsigned name) {
    Dwarf_Attribute attribute;
    Dwarf_Word number;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), &number) == 0 ? number : 0;
}

/* A mangled name says the most. After it comes the name in the source, since a symbol may be an
 * alias or have a suffix such as `.part.0`. */
static char *function_name(Dwarf_Die *function, const char *symbol) {
    const char *linkage = text_of(function, DW_AT_linkage_name);
    if (!linkage) linkage = text_of(function, DW_AT_MIPS_linkage_name);
    if (linkage && strncmp(linkage, "_Z", 2) == 0) return demangle(linkage);
    if (symbol && strncmp(symbol, "_Z", 2) == 0) {
        char *name = demangle(symbol), *suffix = strstr(name, " [clone ");
        if (suffix) *suffix = '\0';
        return name;
    }
    const char *name = text_of(function, DW_AT_name);
    return demangle(name ? name : symbol);
}

static char *source_path(Dwarf_Die *unit, const char *file) {
    if (!file) return NULL;
    const char *directory = text_of(unit, DW_AT_comp_dir);
    if (file[0] == '/' || !directory || directory[0] != '/') return copy_text(file);
    return format_text("%s/%s", directory, file);
}

/* clang leaves out the table of addresses that dwfl_module_addrdie goes by. */
static Dwarf_Die *find_unit(Dwfl_Module *module, Dwarf_Addr offset, Dwarf_Addr *bias) {
    Dwarf_Die *unit = dwfl_module_addrdie(module, offset, bias);
    if (unit && dwarf_haspc(unit, offset - *bias) > 0) return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));)
        if (dwarf_haspc(unit, offset - *bias) > 0) break;
    return unit;
}

/* The function that holds an address, and those inlined there, outermost first. */
typedef struct Scopes {
    Dwarf_Die functions[SCOPE_DEPTH_MAX];
    size_t count;
} Scopes;

/* dwarf_getscopes misses a function that is defined within another, as a lambda is, and follows
 * an inlined one to its definition rather than to its caller. */
static bool find_scopes(Dwarf_Die *parent, Dwarf_Addr address, Scopes *scopes, size_t depth) {
    Dwarf_Die die;
    if (depth == SCOPE_DEPTH_MAX || dwarf_child(parent, &die) != 0) return false;
    do {
        int tag = dwarf_tag(&die);
        bool function = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine;
        if (function && dwarf_haspc(&die, address) > 0) {
            scopes->functions[scopes->count++] = die;
            find_scopes(&die, address, scopes, depth + 1);
            return true;
        }
        bool holds_code = function || tag == DW_TAG_lexical_block || tag == DW_TAG_namespace ||
                          tag == DW_TAG_module || tag == DW_TAG_class_type ||
                          tag == DW_TAG_structure_type || tag == DW_TAG_union_type;
        if (holds_code && find_scopes(&die, address, scopes, depth + 1)) return true;
    } while (dwarf_siblingof(&die, &die) == 0);
    return false;
}

static char *call_file(Dwarf_Die *unit, Dwarf_Die *inlined) {
    Dwarf_Files *files;
    if (dwarf_getsrcfiles(unit, &files, NULL) != 0) return NULL;
    return source_path(unit, dwarf_filesrc(files, number_of(inlined, DW_AT_call_file), NULL, NULL));
}

static const char *symbol_at(Dwfl_Module *module, Dwarf_Addr offset) {
    GElf_Off within;
    GElf_Sym symbol;
    const char *name = dwfl_module_addrinfo(module, offset, &within, &symbol, NULL, NULL, NULL);
    /* In a stripped file the nearest symbol is often that of another function. */
    return name && within < symbol.st_size ? name : NULL;
}

static void describe(Dwfl_Module *module, Frame frame, Stack *stack) {
    const char *symbol = symbol_at(module, frame.offset);
    Scopes scopes = {.count = 0};
    Dwarf_Addr bias;
    Dwarf_Die *unit = find_unit(module, frame.offset, &bias);
    if (unit) {
        Dwarf_Line *line = dwarf_getsrc_die(unit, frame.offset - bias);
        int number;
        if (line && dwarf_lineno(line, &number) == 0) {
            frame.file = source_path(unit, dwarf_linesrc(line, NULL, NULL));
            frame.line = (unsigned)number;
        }
        find_scopes(unit, frame.offset - bias, &scopes, 0);
    }

    for (size_t i = scopes.count; i > 1; i--) {
        Dwarf_Die *inlined = &scopes.functions[i - 1];
        frame.function = function_name(inlined, NULL);
        frame.inlined = true;
        APPEND(stack->frames, stack->depth, frame);
        frame.file = call_file(unit, inlined);
        frame.line = (unsigned)number_of(inlined, DW_AT_call_line);
    }
    frame.function = scopes.count ? function_name(&scopes.functions[0], symbol) : demangle(symbol);
    frame.inlined = false;
    APPEND(stack->frames, stack->depth, frame);
}

static const ModuleFile *file_of(Symbols *symbols, size_t index) {
    if (!symbols->files[index]) {
        symbols->files[index] = allocate_zeroed(1, sizeof(ModuleFile));
        /* The loader lists the executable first. */
        module_file_open(symbols->files[index], &symbols->findings->modules[index], symbols->pid,
                         index == 0);
    }
    return symbols->files[index];
}

static int compare_calls(const void *left, const void *right) {
    const Call *a = left, *b = right;
    return a->address != b->address ? COMPARE(a->address, b->address)
                                    : COMPARE(a->module, b->module);
}

static const char *entry_name(const Findings *findings, uint64_t address) {
    static const char *const names[ENTRY_COUNT] = {"malloc", "calloc", "realloc", "memalign"};
    for (Entry entry = 0; entry < ENTRY_COUNT; entry++)
        if (findings->process.entries[entry] == address + 1) return names[entry];
    return NULL;
}

static const Stack *look_up(Symbols *symbols, size_t index, uint64_t address) {
    Call wanted = {.module = index, .address = address};
    Call **known = tfind(&wanted, &symbols->calls, compare_calls);
    if (known) return &(*known)->stack;

    const FoundModule *module = &symbols->findings->modules[index];
    const ModuleFile *file = file_of(symbols, index);
    Frame frame = {.address = address,
                   .offset = address - module->record.bias,
                   .module = module->path,
                   .build_id = file->build_id[0] ? file->build_id : NULL};
    Call *call = allocate_zeroed(1, sizeof *call);
    *call = wanted;
    frame.function = demangle(entry_name(symbols->findings, address));
    frame.is_allocator = frame.function;
    if (file->module && !frame.is_allocator) describe(file->module, frame, &call->stack);
    else APPEND(call->stack.frames, call->stack.depth, frame);
    checked(tsearch(call, &symbols->calls, compare_calls));
    return &call->stack;
}

Stack symbols_resolve(Symbols *symbols, const FoundSite *site) {
    const FoundModule *modules = symbols->findings->modules;
    Stack stack = {0};
    for (size_t i = 0; i < site->depth; i++) {
        /* The return address may belong to the next line, or the next function. */
        uint64_t address = site->frames[i] - 1;
        size_t after = site->record.module_count;
        while (after && (address < modules[after - 1].record.begin ||
                         address >= modules[after - 1].record.end))
            after--;
        const Stack *call = after ? look_up(symbols, after - 1, address)
                                  : &(Stack){&(Frame){.address = address, .offset = address}, 1};
        for (size_t j = 0; j < call->depth; j++) APPEND(stack.frames, stack.depth, call->frames[j]);
    }
    return stack;
}

int stack_compare(const Stack *a, const Stack *b) {
    for (size_t i = 0; i < min_size(a->depth, b->depth); i++) {
        const Frame *x = &a->frames[i], *y = &b->frames[i];
        int order = COMPARE(x->offset, y->offset);
        if (!order) order = strcmp(x->module ? x->module : "", y->module ? y->module : "");
        if (!order) order = strcmp(x->build_id ? x->build_id : "", y->build_id ? y->build_id : "");
        if (order) return order;
    }
    return COMPARE(a->depth, b->depth);
}

Symbols *symbols_open(const Findings *findings, pid_t pid) {
    Symbols *symbols = allocate_zeroed(1, sizeof *symbols);
    symbols->findings = findings;
    symbols->pid = pid;
    symbols->files = allocate_zeroed(findings->module_count, sizeof *symbols->files);
    return symbols;
}

static void free_call(void *node) {
    Call *call = node;
    for (size_t i = 0; i < call->stack.depth; i++) {
        free((char *)call->stack.frames[i].function);
        free((char *)call->stack.frames[i].file);
    }
    free(call->stack.frames);
    free(call);
}

void symbols_close(Symbols *symbols) {
    tdestroy(symbols->calls, free_call);
    for (size_t i = 0; i < symbols->findings->module_count; i++) {
        if (symbols->files[i]) module_file_close(symbols->files[i]);
        free(symbols->files[i]);
    }
    free(symbols->files);
    free(symbols);
}
