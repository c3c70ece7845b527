#include "cli/invocation.h"

#include "base/options_value.h"
#include "cli/report/suppressions.h"
#include "cli/support.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void complain_of_flag(const char *message) { complain("%s", message); }
static void complain_of_ours(const char *message) { complain("CGC_OPTIONS: %s", message); }
static void complain_of_lsan(const char *message) { complain("LSAN_OPTIONS: %s", message); }

void invocation_refuse(const Invocation *invocation, const char *fault) {
    die(STATUS_USAGE, "%s; see 'cgc %s --help'", fault, invocation->command);
}

static void write_value(const char *value, FILE *out) {
    if (!strpbrk(value, ":,'\" \t\n\v\f\r")) {
        fputs(value, out);
        return;
    }
    fputc('\'', out);
    for (; *value; value++) {
        if (*value == '\'') fputs("'\"'\"'", out);
        else fputc(*value, out);
    }
    fputc('\'', out);
}

void invocation_set(Invocation *invocation, const char *key, const char *value) {
    if (!options_set(&invocation->options, key, value, complain_of_flag)) exit(STATUS_USAGE);

    invocation->flag_count++;
    char *before = invocation->option_text;
    size_t length;
    FILE *out = checked(open_memstream(&invocation->option_text, &length));
    fprintf(out, "%s%s%s=", before, *before ? ":" : "", key);
    write_value(value, out);
    fclose(out);
    free(before);
}

static void read_pid(Invocation *invocation, const char *value) {
    uint64_t pid;
    if (!value_read_quantity((Slice){value, strlen(value)}, count_units, &pid) || !pid ||
        pid > INT_MAX)
        die(STATUS_USAGE, "option pid: bad value '%s'; accepted: one process id", value);
    invocation->pid = (pid_t)pid;
}

/* Returns the arguments after the flag and its value. */
static char **read_flag(Invocation *invocation, char **arguments) {
    char *key = *arguments++ + strlen("--"), *value = strchr(key, '=');
    if (value) *value++ = '\0';
    Slice name = {key, strlen(key)};
    bool is_leaks = strcmp(invocation->command, "leaks") == 0;
    bool is_pid = is_leaks && value_is_word(name, "pid");

    if (value_is_word(name, "help")) {
        invocation->help = true;
    } else if (is_leaks && value_is_word(name, "diff")) {
        invocation->diff = true;
        if (value) *--arguments = value;
    } else if (!value && value_is_word(name, "verify")) {
        bool follows = *arguments && (strcmp(*arguments, "0") == 0 || strcmp(*arguments, "1") == 0);
        invocation_set(invocation, key, follows ? *arguments++ : "1");
    } else {
        if (!value && *arguments && strncmp(*arguments, "--", 2) != 0) value = *arguments++;
        if (is_pid) read_pid(invocation, value ? value : "");
        else invocation_set(invocation, key, value ? value : "");
        if (value_is_word(name, "mode")) invocation->mode_given = true;
    }
    return arguments;
}

void invocation_read(Invocation *invocation, const char *command, char **arguments) {
    const char *inherited = getenv("CGC_OPTIONS");
    *invocation =
        (Invocation){.command = command, .option_text = copy_text(inherited ? inherited : "")};
    options_set_defaults(&invocation->options);

    while (*arguments && **arguments == '-') {
        if (strcmp(*arguments, "--") == 0) {
            arguments++;
            break;
        }
        if (strcmp(*arguments, "-h") == 0) invocation->help = true, arguments++;
        else if (strncmp(*arguments, "--", 2) == 0) arguments = read_flag(invocation, arguments);
        else
            die(STATUS_USAGE, "unknown flag '%s'; flags are written as in --max-heap=1G",
                *arguments);
    }
    invocation->operands = arguments;
    if (invocation->help) return;

    /* The flags are good, so what is bad now came from the environment. It is read on its own
     * first, since a quote left open in it would swallow them. */
    if (!options_parse(&invocation->options, inherited, complain_of_ours)) exit(STATUS_USAGE);
    options_parse(&invocation->options, invocation->option_text, NULL);
}

void invocation_require_mode(Invocation *invocation, Mode mode) {
    if (invocation->mode_given && invocation->options.mode != mode)
        die(STATUS_USAGE, "option mode: 'cgc %s' accepts only %s; use 'cgc run' for another",
            invocation->command, options_mode_name(mode));
    invocation_set(invocation, "mode", options_mode_name(mode));
}

static void check_output(const char *key, const char *pattern) {
    char path[OPTION_PATH_BYTES];
    if (!pattern[0] || !options_expand_path(pattern, path)) return;

    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        die(STATUS_USAGE, "option %s: %s is a directory; accepted: the path of a file", key, path);
    char *place =
        exists ? copy_text(path) : format_text("%.*s.", (int)(basename(path) - path), path);
    if (access(place, W_OK) != 0)
        die(STATUS_USAGE, "option %s: cannot write to %s: %s", key, path, strerror(errno));
    free(place);
}

static void check_suppressions(const char *pattern) {
    char path[OPTION_PATH_BYTES];
    if (!pattern[0] || !options_expand_path(pattern, path)) return;

    /* The file is read again for each report, and a pipe would by then be empty. */
    struct stat status;
    if (stat(path, &status) == 0 && S_ISFIFO(status.st_mode))
        die(STATUS_USAGE, "option suppressions: %s is a pipe; accepted: the path of a file", path);
    Suppressions suppressions = {0};
    if (!suppressions_load(&suppressions, path)) exit(STATUS_USAGE);
    suppressions_free(&suppressions);
}

void invocation_check_paths(Invocation *invocation) {
    Options *given = &invocation->options;
    bool reports = given->mode == MODE_LEAKS || given->sample || invocation->pid;
    if (reports && !options_parse_lsan(given, getenv("LSAN_OPTIONS"), complain_of_lsan))
        exit(STATUS_USAGE);

    check_suppressions(given->suppressions);
    check_output("report", given->report);
    check_output("stats", given->stats);
    check_output("log", given->log);

    /* The program's children may start in other directories. */
    Options anchored = *given;
    options_anchor_paths(&anchored);
    if (strcmp(anchored.report, given->report) != 0)
        invocation_set(invocation, "report", anchored.report);
    if (strcmp(anchored.stats, given->stats) != 0)
        invocation_set(invocation, "stats", anchored.stats);
    if (strcmp(anchored.log, given->log) != 0) invocation_set(invocation, "log", anchored.log);
    if (strcmp(anchored.suppressions, given->suppressions) != 0)
        invocation_set(invocation, "suppressions", anchored.suppressions);
}
