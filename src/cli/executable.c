#include "cli/executable.h"

#include "cli/support.h"

#include <elf.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define WITHOUT_CGC ", so preloading will not take and it runs without cgc"

/* The kernel's limits on a `#!` line, and on scripts that interpret scripts. */
enum { FIRST_LINE_BYTES = 256, INTERPRETERS_MAX = 5 };

const char *executable_find(const char *name) {
    if (strchr(name, '/')) return name;

    /* A file that may not be run is the answer only if there is no better one. */
    static char found[PATH_MAX];
    const char *path = getenv("PATH");
    for (path = path ? path : "/bin:/usr/bin";; path++) {
        int length = (int)strcspn(path, ":");
        char *file = format_text("%.*s/%s", length ? length : 1, length ? path : ".", name);
        struct stat status;
        bool exists = stat(file, &status) == 0 && S_ISREG(status.st_mode);
        bool runs = exists && access(file, X_OK) == 0;
        if (runs || (exists && !found[0])) snprintf(found, sizeof found, "%s", file);
        free(file);
        path += length;
        if (runs || !*path) return found[0] ? found : NULL;
    }
}

/* Only a change of identity makes the loader ignore LD_PRELOAD, but the bit is worth a warning even
 * to its owner, for whom it changes nothing. */
static const char *privilege_obstacle(const char *file) {
    struct stat status;
    if (stat(file, &status) != 0) return NULL;
    if (status.st_mode & S_ISUID)
        return status.st_uid == getuid()
                   ? "is set-user-ID: for any user but its owner, preloading will not take"
                   : "is set-user-ID" WITHOUT_CGC;
    if ((status.st_mode & S_ISGID) && status.st_gid != getgid())
        return "is set-group-ID" WITHOUT_CGC;
    if (getuid() != 0 && getxattr(file, "security.capability", NULL, 0) > 0)
        return "has file capabilities" WITHOUT_CGC;
    return NULL;
}

static const char *elf_obstacle(int descriptor) {
    Elf64_Ehdr header;
    if (pread(descriptor, &header, sizeof header, 0) != sizeof header) return NULL;
    if (memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return NULL;
    if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64)
        return "is not an x86-64 program" WITHOUT_CGC;

    for (size_t i = 0; i < header.e_phnum; i++) {
        Elf64_Phdr segment;
        off_t offset = (off_t)(header.e_phoff + i * header.e_phentsize);
        if (pread(descriptor, &segment, sizeof segment, offset) != sizeof segment) return NULL;
        if (segment.p_type == PT_INTERP) return NULL;
    }
    return "is statically linked" WITHOUT_CGC;
}

const char *executable_obstacle(const char *file) {
    char line[FIRST_LINE_BYTES + 1];
    for (int depth = 0; depth < INTERPRETERS_MAX; depth++) {
        const char *privilege = privilege_obstacle(file);
        int descriptor = open(file, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
        if (descriptor < 0) return privilege;
        const char *format = elf_obstacle(descriptor);
        ssize_t length = pread(descriptor, line, FIRST_LINE_BYTES, 0);
        close(descriptor);
        if (length < 2 || memcmp(line, "#!", 2) != 0) return format ? format : privilege;

        line[length] = '\0';
        char *interpreter = line + 2 + strspn(line + 2, " \t");
        interpreter[strcspn(interpreter, " \t\n")] = '\0';
        file = interpreter;
    }
    return NULL;
}
