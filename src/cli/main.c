#include "config.h"

#include "cli/commands.h"
#include "cli/launch.h"
#include "cli/support.h"
#include "leaks/reporter.h"

#include <string.h>

static const char overview[] =
    "Usage: cgc COMMAND [OPTION]... [PROGRAM [ARGUMENT]...]\n"
    "Run an unmodified program on a malloc that reclaims what it leaks.\n"
    "\n"
    "  run PROGRAM        run it, and reclaim the blocks that it can no longer reach\n"
    "  audit PROGRAM      run it, reclaim nothing, and judge whether reclaiming is safe\n"
    "  leaks PROGRAM      run it, reclaim nothing, and report its leaks when it exits\n"
    "  leaks --pid=PID    report the leaks of a process that is running\n"
    "  leaks --diff OLD.json NEW.json\n"
    "                     show which sites grew between two reports\n"
    "  doctor             say which write tracker this machine allows\n"
    "  --help, --version\n";

static const char collector_flags[] =
    "\n"
    "Collector options, with the default first:\n"
    "  --mode=collect|leaks|audit|off\n"
    "  --free=honor|ignore        ignore makes use after free and double free harmless\n"
    "  --growth=100               percent that the heap may grow over its live size\n"
    "  --nursery=auto|SIZE        net allocation between minor collections\n"
    "  --max-heap=auto|SIZE       past SIZE, malloc fails; auto follows the cgroup\n"
    "  --pause=5                  milliseconds of marking that one pause may take\n"
    "  --threads=auto|COUNT       marker threads; with 0, allocating threads mark\n"
    "  --tracker=auto|uffd|fork|none\n"
    "                             how writes are seen while marking runs\n"
    "  --probation=auto|always|never\n"
    "                             how long garbage is kept in case a pointer is hidden\n"
    "  --stats=PATH               write one JSON object at exit\n"
    "  --log=PATH                 write a line for each collection and warning\n"
    "  --stress=SIZE              collect after every SIZE bytes allocated\n"
    "  --verify=0|1               check each collection against a plain full mark\n";

static const char report_flags[] =
    "\n"
    "Leak report options:\n"
    "  --sample=SIZE              while reclaiming, record a stack once in SIZE bytes\n"
    "  --report=PATH              write here, not to stderr (with --pid, stdout)\n"
    "  --format=text|json|folded\n"
    "  --report-every=SECONDS     also report while the program runs\n"
    "  --suppressions=PATH        a LeakSanitizer suppression file\n"
    "  --exitcode=23              the exit status if there are leaks; 0 to leave it\n";

static const char footer[] =
    "\n"
    "Sizes read as 64m, 64MB or 1.5GiB. %p in a path is the process id. Options may also\n"
    "be set as CGC_OPTIONS=key=value:key=value. See cgc(1).\n";

static const struct {
    const char *name;
    int (*run)(Invocation *);
    const char *help;
    bool collects, reports;
} commands[] = {
    {"run", command_run,
     "Usage: cgc run [OPTION]... PROGRAM [ARGUMENT]...\n"
     "Become PROGRAM, with the blocks that it can no longer reach reclaimed.\n",
     true, true},
    {"audit", command_audit,
     "Usage: cgc audit [OPTION]... PROGRAM [ARGUMENT]...\n"
     "Run PROGRAM and reclaim nothing. Then say what would have been reclaimed, and whether\n"
     "the program used any of it. Exit with 24 if it is not safe, or else as the program did.\n",
     true, false},
    {"leaks", command_leaks,
     "Usage: cgc leaks [OPTION]... PROGRAM [ARGUMENT]...\n"
     "       cgc leaks [OPTION]... --pid=PID\n"
     "       cgc leaks --diff OLD.json NEW.json\n"
     "Report the leaks of PROGRAM when it exits, or now those of a process that was started\n"
     "by 'cgc leaks' or with --sample. Or show which sites grew between two JSON reports.\n",
     false, true},
    {"doctor", command_doctor,
     "Usage: cgc doctor\n"
     "Say which write tracker this machine and container allow, and how to get a better one.\n",
     false, false},
};

int command_run(Invocation *invocation) { launch_exec(invocation, launch_prepare(invocation)); }

static int show_help(const char *help, bool collects, bool reports) {
    printf("%s%s%s%s", help, collects ? collector_flags : "", reports ? report_flags : "",
           collects || reports ? footer : "");
    return 0;
}

static int dispatch(const char *name, char **arguments) {
    if (strcmp(name, REPORTER_COMMAND) == 0) return command_write_report(arguments);
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0)
        return show_help(overview, true, true);
    bool asks_version = *arguments && strcmp(*arguments, "--version") == 0;
    if (strcmp(name, "--version") == 0 || strcmp(name, "-V") == 0 || asks_version)
        return puts(PACKAGE_STRING) == EOF;

    for (size_t i = 0; i < COUNT(commands); i++) {
        if (strcmp(name, commands[i].name) != 0) continue;
        static Invocation invocation;
        invocation_read(&invocation, name, arguments);
        if (invocation.help)
            return show_help(commands[i].help, commands[i].collects, commands[i].reports);
        return commands[i].run(&invocation);
    }
    die(STATUS_USAGE,
        "unknown command '%s'; accepted: run, audit, leaks or doctor, before any option", name);
}

int main(int argc, char **argv) {
    if (argc < 2) {
        fputs(overview, stderr);
        return STATUS_USAGE;
    }
    int status = dispatch(argv[1], argv + 2);
    if (fflush(stdout) != 0 || ferror(stdout))
        die(STATUS_FAILED, "cannot write to standard output");
    return status;
}
