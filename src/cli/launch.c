#include "cli/launch.h"

#include "cli/executable.h"
#include "cli/support.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Takes `directory`. Returns its real path if it holds `name`. */
static char *directory_with(char *directory, const char *name) {
    char *file = format_text("%s/%s", directory, name);
    char *real = access(file, R_OK) == 0 ? realpath(directory, NULL) : NULL;
    free(file);
    free(directory);
    return real;
}

/* The way from the configured bindir to the configured libdir, taken from `here`, so that an
 * installed tree can be moved. */
static char *moved_libdir(const char *here) {
    const char *bin = CGC_BINDIR "/", *lib = CGC_LIBDIR "/";
    size_t shared = 0;
    for (size_t i = 0; bin[i] && bin[i] == lib[i]; i++)
        if (bin[i] == '/') shared = i + 1;

    char *path = copy_text(here);
    for (const char *slash = bin + shared; (slash = strchr(slash, '/')); slash++) {
        char *last = strrchr(path, '/');
        if (last) *last = '\0';
    }
    char *moved = format_text("%s/%s", path, lib + shared);
    free(path);
    return moved;
}

const char *launch_library_directory(void) {
    static char *found;
    char here[PATH_MAX];
    if (!found && realpath("/proc/self/exe", here)) {
        *strrchr(here, '/') = '\0';
        found = directory_with(format_text("%s/.libs", here), LIBRARY_NAME);
        if (!found) found = directory_with(moved_libdir(here), LIBRARY_NAME);
    }
    if (!found) found = directory_with(copy_text(CGC_LIBDIR), LIBRARY_NAME);
    return found;
}

static void prepend(const char *variable, const char *entry) {
    const char *rest = getenv(variable);
    char *value = rest && *rest ? format_text("%s:%s", entry, rest) : copy_text(entry);
    setenv(variable, value, 1);
    free(value);
}

static void arrange_preload(void) {
    const char *directory = launch_library_directory();
    if (!directory)
        die(STATUS_FAILED, "cannot find " LIBRARY_NAME " near this command or in " CGC_LIBDIR);
    if (strchr(directory, ':'))
        die(STATUS_FAILED, "the loader cannot preload from %s: the path has a colon", directory);

    /* A space ends a name in LD_PRELOAD, but not in LD_LIBRARY_PATH. */
    bool spaced = strchr(directory, ' ');
    if (spaced) prepend("LD_LIBRARY_PATH", directory);
    char *library = spaced ? copy_text(LIBRARY_NAME) : format_text("%s/" LIBRARY_NAME, directory);
    prepend("LD_PRELOAD", library);
    free(library);

    /* A program linked to Boehm's collector gets ours: one process, one collector. In the build
     * tree it lies beside the library. */
    char *boehm = directory_with(format_text("%s/cgc", directory), "libgc.so.1");
    if (!boehm && strcmp(basename(directory), ".libs") == 0)
        boehm = directory_with(copy_text(directory), "libgc.so.1");
    if (boehm) prepend("LD_LIBRARY_PATH", boehm);
    free(boehm);
}

const char *launch_prepare(Invocation *invocation) {
    const char *name = invocation->operands[0];
    if (!name) invocation_refuse(invocation, "no program to run");
    invocation_check_paths(invocation);

    const char *file = executable_find(name);
    if (!file) die(STATUS_NOT_FOUND, "%s: command not found", name);
    const char *obstacle = executable_obstacle(file);
    if (obstacle) complain("warning: %s %s", name, obstacle);
    arrange_preload();
    return file;
}

void launch_exec(const Invocation *invocation, const char *file) {
    if (invocation->option_text[0]) setenv("CGC_OPTIONS", invocation->option_text, 1);
    /* Unlike execv, this hands a script with no `#!` line to the shell. */
    execvp(file, invocation->operands);
    die(errno == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN, "cannot run %s: %s",
        invocation->operands[0], strerror(errno));
}
