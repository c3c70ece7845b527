#include "cli/report/module_file.h"

#include "cli/support.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const Dwfl_Callbacks callbacks = {
    .find_elf = dwfl_build_id_find_elf,
    .find_debuginfo = dwfl_standard_find_debuginfo,
    .section_address = dwfl_offline_section_address,
};

/* Names from a file that was rebuilt or upgraded since it was loaded would be wrong. */
static bool is_same_build(Dwfl_Module *candidate, const ModuleRecord *loaded) {
    const unsigned char *id;
    GElf_Addr address;
    int length = dwfl_module_build_id(candidate, &id, &address);
    if (length <= 0) return !loaded->build_id_bytes;
    return min_size((size_t)length, BUILD_ID_BYTES_MAX) == loaded->build_id_bytes &&
           memcmp(id, loaded->build_id, loaded->build_id_bytes) == 0;
}

/* Takes `path`. libdw looks for a separate debug file by build id, and beside `name`. */
static bool try_path(ModuleFile *file, const FoundModule *module, char *path, const char *name) {
    struct stat status;
    bool regular = stat(path, &status) == 0 && S_ISREG(status.st_mode);
    int descriptor = regular ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY) : -1;
    if (descriptor >= 0) {
        file->session = checked(dwfl_begin(&callbacks));
        file->module = dwfl_report_elf(file->session, "", name ? name : path, descriptor, 0, true);
        dwfl_report_end(file->session, NULL, NULL);
        if (!file->module) close(descriptor);
        if (!file->module || !is_same_build(file->module, &module->record)) module_file_close(file);
    }
    free(path);
    return file->module;
}

void module_file_open(ModuleFile *file, const FoundModule *module, pid_t pid, bool is_program) {
    *file = (ModuleFile){0};
    char *id = file->build_id;
    for (size_t i = 0; i < module->record.build_id_bytes; i++)
        sprintf(id + 2 * i, "%02x", module->record.build_id[i]);

    /* With this set, libdw would tell a server what the program is made of, and wait for it. */
    unsetenv("DEBUGINFOD_URLS");

    const char *path = module->path;
    if (*id && try_path(file, module, copy_text(path), NULL)) return;
    if (is_program && try_path(file, module, format_text("/proc/%d/exe", pid), path)) return;
    if (try_path(file, module, format_text("/proc/%d/root/%s", pid, path), NULL)) return;
    try_path(file, module,
             *id ? format_text("/usr/lib/debug/.build-id/%.2s/%s.debug", id, id + 2)
                 : copy_text(path),
             NULL);
}

void module_file_close(ModuleFile *file) {
    dwfl_end(file->session);
    file->session = NULL;
    file->module = NULL;
}
