/* Finds the file that a module was loaded from, and its debug information. */
#ifndef CGC_CLI_REPORT_MODULE_FILE_H
#define CGC_CLI_REPORT_MODULE_FILE_H

#include "cli/report/findings.h"

#include <elfutils/libdwfl.h>

typedef struct ModuleFile {
    char build_id[2 * BUILD_ID_BYTES_MAX + 1];
    Dwfl *session;
    Dwfl_Module *module; /* at bias 0; NULL if no file has the right build id */
} ModuleFile;

void module_file_open(ModuleFile *file, const FoundModule *module, pid_t pid, bool is_program);
void module_file_close(ModuleFile *file);

#endif
