/* cgc leaks, in its three forms, and the reporter that the library runs. */
#include "cli/commands.h"

#include "cli/launch.h"
#include "cli/live.h"
#include "cli/report/diff.h"
#include "cli/report/publish.h"
#include "cli/support.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static int compare_reports(const Invocation *invocation) {
    char **paths = invocation->operands;
    if (invocation->pid || !paths[0] || !paths[1] || paths[2])
        invocation_refuse(invocation, "--diff takes two files, OLD.json and NEW.json");
    if (invocation->flag_count)
        invocation_refuse(invocation, "--diff takes no options: it writes text to stdout");

    SavedReport *old = saved_report_load(paths[0]), *new = old ? saved_report_load(paths[1]) : NULL;
    if (!new) exit(STATUS_USAGE);
    diff_write(old, new, stdout);
    saved_report_free(old);
    saved_report_free(new);
    return 0;
}

static const char *expand(const char *pattern, pid_t pid, char path[OPTION_PATH_BYTES]) {
    return pattern[0] && options_expand_path_for(pattern, pid, path) ? path : NULL;
}

static int report_on_process(Invocation *invocation) {
    const Options *given = &invocation->options;
    if (invocation->operands[0]) invocation_refuse(invocation, "give --pid or a program, not both");
    if (given->report_every_ns)
        invocation_refuse(invocation, "--report-every is for starting a program, not for --pid");
    invocation_check_paths(invocation);

    char report[OPTION_PATH_BYTES], suppressions[OPTION_PATH_BYTES];
    Publication how = {.pid = invocation->pid,
                       .format = given->format,
                       .path = expand(given->report, invocation->pid, report),
                       .stream = stdout,
                       .suppressions = expand(given->suppressions, invocation->pid, suppressions)};
    FILE *in = live_ask(invocation->pid);
    Published result;
    bool published = publish(in, &how, &result);
    fclose(in);
    if (!published || !result.delivered) return STATUS_FAILED;
    return result.leaked_blocks && !result.estimated ? given->exitcode : 0;
}

int command_leaks(Invocation *invocation) {
    if (invocation->diff) return compare_reports(invocation);
    if (invocation->pid) return report_on_process(invocation);
    if (invocation->options.sample)
        invocation_refuse(invocation,
                          "'cgc leaks' records every block; --sample goes with 'cgc run'");
    invocation_require_mode(invocation, MODE_LEAKS);
    return command_run(invocation);
}

int command_write_report(char **arguments) {
    static Options given;
    if (!arguments[0] || !arguments[1] || !arguments[2] ||
        !options_set(&given, "format", arguments[1], NULL))
        die(STATUS_USAGE, "this form of the command is for the library's own use");

    /* The library runs us with every signal blocked. */
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGPIPE);
    sigaddset(&mask, SIGTTOU);
    sigprocmask(SIG_SETMASK, &mask, NULL);

    /* Unbuffered, a report would be mixed with those of the program's other processes. */
    static char buffer[64 * KIB];
    setvbuf(stderr, buffer, _IOFBF, sizeof buffer);
    Publication how = {.pid = (pid_t)strtol(arguments[0], NULL, 10),
                       .format = given.format,
                       .path = arguments[2][0] ? arguments[2] : NULL,
                       .stream = stderr,
                       .quiet_if_clean = true};
    Published result;
    if (!publish(stdin, &how, &result)) return STATUS_FAILED;
    fflush(stderr);
    return write(STDIN_FILENO, &result.leaked_blocks, sizeof result.leaked_blocks) < 0;
}
