#include "api/core.h"

#include "base/log.h"

#include <link.h>
#include <string.h>

const Core *_Atomic known_core;

#define CORE_ENTRY(name) name,
__attribute__((used))
const Core own_core = {CGC_VERSION, finalizer_backlogs, CORE_FUNCTIONS(CORE_ENTRY)};

/* A copy is found by an ELF note. A symbol would not do: an executable does not export it, and
 * RTLD_LOCAL hides it. The note's type is the layout, and its contents the way to the table. */
#define NOTE_NAME "cgc"
#define QUOTED(text) #text
#define EXPANDED(text) QUOTED(text)
// clang-format off
__asm__(".pushsection .note.cgc, \"a\", @note\n"
        ".balign 4\n"
        ".long 4, 4, " EXPANDED(CORE_LAYOUT) "\n"
        ".asciz \"" NOTE_NAME "\"\n"
        ".long own_core - .\n"
        ".popsection");
// clang-format on

typedef struct CopyNote {
    Elf64_Nhdr header;
    char name[sizeof NOTE_NAME];
    int32_t offset;
} CopyNote;

static const CopyNote *find_note(Range notes, size_t alignment) {
    for (uintptr_t at = notes.begin; at + sizeof(CopyNote) <= notes.end;) {
        const CopyNote *note = (const CopyNote *)at;
        if (note->header.n_namesz == sizeof NOTE_NAME &&
            memcmp(note->name, NOTE_NAME, sizeof NOTE_NAME) == 0)
            return note;
        at = align_up(at + sizeof note->header + note->header.n_namesz, alignment);
        at = align_up(at + note->header.n_descsz, alignment);
    }
    return NULL;
}

static int look_in_module(struct dl_phdr_info *module, size_t size, void *result) {
    (void)size;
    const CopyNote **note = result;
    for (size_t i = 0; i < module->dlpi_phnum && *note == NULL; i++) {
        const Elf64_Phdr *segment = &module->dlpi_phdr[i];
        uintptr_t begin = module->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_NOTE && segment->p_align <= _Alignof(CopyNote))
            *note = find_note((Range){begin, begin + segment->p_memsz}, _Alignof(CopyNote));
    }
    return *note != NULL;
}

/* NULL if it has another layout. The answer is kept, since the loader's list takes a lock that a
 * fork may have copied. A copy whose note was stripped has only itself to go by. */
static const Core *first_copy(void) {
    static const Core *_Atomic first;
    if (first != NULL) return first;
    const CopyNote *note = NULL;
    dl_iterate_phdr(look_in_module, &note);
    if (note == NULL) first = &own_core;
    else if (note->header.n_type == CORE_LAYOUT)
        first = (const Core *)((uintptr_t)&note->offset + (uintptr_t)(intptr_t)note->offset);
    return first;
}

bool core_is_here(void) { return first_copy() == &own_core; }

const Core *core_start(void) {
    const Core *first = first_copy();
    if (first == NULL)
        log_fatal("cgc " CGC_VERSION " cannot work with the other version that this process has");
    first->lifetime_start();
    known_core = first;
    return first;
}
