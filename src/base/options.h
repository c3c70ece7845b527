/* The options of CGC_OPTIONS, which are also the flags of the cgc command. Nothing here calls
 * malloc. `options` is written at start-up, and afterwards only under the collector's lock. */
#ifndef CGC_BASE_OPTIONS_H
#define CGC_BASE_OPTIONS_H

#include "base/base.h"

typedef enum Mode { MODE_COLLECT, MODE_LEAKS, MODE_AUDIT, MODE_OFF } Mode;
typedef enum FreePolicy { FREE_HONOR, FREE_IGNORE } FreePolicy;
typedef enum Tracker { TRACKER_AUTO, TRACKER_UFFD, TRACKER_FORK, TRACKER_NONE } Tracker;
typedef enum Probation { PROBATION_AUTO, PROBATION_ALWAYS, PROBATION_NEVER } Probation;
typedef enum Format { FORMAT_TEXT, FORMAT_JSON, FORMAT_FOLDED } Format;

enum { THREADS_AUTO = -1, THREADS_MAX = 64, OPTION_PATH_BYTES = 4096, OPTION_ERROR_BYTES = 320 };

typedef struct Options {
    Mode mode;
    FreePolicy free;
    Tracker tracker;
    Probation probation;
    Format format;
    unsigned growth; /* percent, at least 1 */
    int threads;     /* THREADS_AUTO, or 0 to THREADS_MAX */
    int exitcode;
    bool exitcode_given; /* so that it outranks LSAN_OPTIONS */
    bool verify;
    size_t nursery;           /* bytes; 0 for auto */
    size_t max_heap;          /* bytes; 0 for the cgroup's limit */
    size_t sample, stress;    /* bytes; 0 for none */
    uint64_t pause_ns;        /* above 0 */
    uint64_t report_every_ns; /* 0 for never */
    /* Empty if not given. `%p` is still in them. */
    char report[OPTION_PATH_BYTES], suppressions[OPTION_PATH_BYTES];
    char stats[OPTION_PATH_BYTES], log[OPTION_PATH_BYTES];
} Options;

extern HIDDEN Options options;

/* Told of each bad option: one line, with no newline, that names it and what is accepted. */
typedef void OptionComplaint(const char *message);

/* Writes only the first byte of each path, so that their pages stay untouched. */
void options_set_defaults(Options *into);

/* Applies every good option in `text`. Returns false if there was a bad one. */
bool options_parse(Options *into, const char *text, OptionComplaint *complain);

/* Applies one option. A bad one changes nothing. */
bool options_set(Options *into, const char *key, const char *value, OptionComplaint *complain);

/* Makes relative paths absolute, so that they outlast a change of directory. */
void options_anchor_paths(Options *into);

/* Copies `pattern` with this process's id for `%p`, and `%` for `%%`. Returns false if it
 * does not fit. */
bool options_expand_path(const char *pattern, char path[OPTION_PATH_BYTES]);
bool options_expand_path_for(const char *pattern, long process, char path[OPTION_PATH_BYTES]);

const char *options_mode_name(Mode mode);
const char *options_tracker_name(Tracker tracker);
const char *options_format_name(Format format);

/* Applies the two keys of LSAN_OPTIONS that cgc shares, where `into` does not have them yet. */
bool options_parse_lsan(Options *into, const char *text, OptionComplaint *complain);

#endif
