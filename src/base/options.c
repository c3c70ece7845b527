#include "base/options.h"

#include "base/options_value.h"

#include <string.h>

Options options;

typedef enum Key {
    KEY_MODE,
    KEY_FREE,
    KEY_GROWTH,
    KEY_NURSERY,
    KEY_MAX_HEAP,
    KEY_PAUSE,
    KEY_THREADS,
    KEY_TRACKER,
    KEY_PROBATION,
    KEY_SAMPLE,
    KEY_REPORT,
    KEY_FORMAT,
    KEY_REPORT_EVERY,
    KEY_SUPPRESSIONS,
    KEY_EXITCODE,
    KEY_STATS,
    KEY_LOG,
    KEY_STRESS,
    KEY_VERIFY,
    KEY_COUNT
} Key;

static const struct {
    const char *name, *accepted;
} keys[KEY_COUNT] = {
    [KEY_MODE] = {"mode", "collect, leaks, audit or off"},
    [KEY_FREE] = {"free", "honor or ignore"},
    [KEY_GROWTH] = {"growth", "a whole percentage from 1 to 1000000"},
    [KEY_NURSERY] = {"nursery", "auto or a size such as 4m"},
    [KEY_MAX_HEAP] = {"max_heap", "auto or a size of at least 1m, such as 512m or 1.5G"},
    [KEY_PAUSE] = {"pause", "milliseconds above 0, such as 5 or 0.5"},
    [KEY_THREADS] = {"threads", "auto or a count from 0 to 64"},
    [KEY_TRACKER] = {"tracker", "auto, uffd, fork or none"},
    [KEY_PROBATION] = {"probation", "auto, always or never"},
    [KEY_SAMPLE] = {"sample", "0 or a size such as 512k"},
    [KEY_REPORT] = {"report", "a path"},
    [KEY_FORMAT] = {"format", "text, json or folded"},
    [KEY_REPORT_EVERY] = {"report_every", "seconds, such as 60 or 0.5, or 0 for never"},
    [KEY_SUPPRESSIONS] = {"suppressions", "a path"},
    [KEY_EXITCODE] = {"exitcode", "an exit status from 0 to 255"},
    [KEY_STATS] = {"stats", "a path"},
    [KEY_LOG] = {"log", "a path"},
    [KEY_STRESS] = {"stress", "0 or a size such as 2m"},
    [KEY_VERIFY] = {"verify", "0 or 1"},
};

/* Each list is in the order of its enum. */
static const char *const mode_words[] = {"collect", "leaks", "audit", "off", NULL};
static const char *const free_words[] = {"honor", "ignore", NULL};
static const char *const tracker_words[] = {"auto", "uffd", "fork", "none", NULL};
static const char *const probation_words[] = {"auto", "always", "never", NULL};
static const char *const format_words[] = {"text", "json", "folded", NULL};
static const char *const no_yes_words[] = {"0",   "1",   "false", "true", "no",
                                           "yes", "off", "on",    NULL};

/* Far above any useful value, and low enough that arithmetic on it cannot overflow. */
#define QUANTITY_MAX (UINT64_C(1) << 56)
enum { GROWTH_MAX_PERCENT = 1000000 };

const char *options_mode_name(Mode mode) { return mode_words[mode]; }
const char *options_tracker_name(Tracker tracker) { return tracker_words[tracker]; }
const char *options_format_name(Format format) { return format_words[format]; }

void options_set_defaults(Options *into) {
    memset(into, 0, offsetof(Options, report));
    into->growth = 100;
    into->threads = THREADS_AUTO;
    into->exitcode = 23;
    into->pause_ns = UINT64_C(5000000);
    into->report[0] = into->suppressions[0] = into->stats[0] = into->log[0] = '\0';
}

/* Values */

static Slice slice_of(const char *text) { return (Slice){text, strlen(text)}; }

static Slice trim(Slice slice) {
    while (slice.length && is_blank(slice.text[0])) slice.text++, slice.length--;
    while (slice.length && is_blank(slice.text[slice.length - 1])) slice.length--;
    return slice;
}

static Key find_key(Slice name) {
    Key key = 0;
    while (key < KEY_COUNT && !value_is_word(name, keys[key].name)) key++;
    return key;
}

static bool read_word(Slice value, const char *const *words, uint64_t *index) {
    for (*index = 0; words[*index]; ++*index)
        if (value_is_word(value, words[*index])) return true;
    return false;
}

static bool read_within(Slice value, const Unit *units, uint64_t low, uint64_t high, uint64_t *n) {
    return value_read_quantity(value, units, n) && *n >= low && *n <= high;
}

/* Reads any value but a path as a number: a word gives its place in its list. */
static bool read_number(Key key, Slice value, uint64_t *n) {
    bool automatic = value_is_word(value, "auto");
    *n = 0;
    switch (key) {
    case KEY_MODE: return read_word(value, mode_words, n);
    case KEY_FREE: return value_is_word(value, "honour") || read_word(value, free_words, n);
    case KEY_TRACKER: return read_word(value, tracker_words, n);
    case KEY_PROBATION: return read_word(value, probation_words, n);
    case KEY_FORMAT: return read_word(value, format_words, n);
    case KEY_VERIFY: return read_word(value, no_yes_words, n);
    case KEY_GROWTH: return read_within(value, percent_units, 1, GROWTH_MAX_PERCENT, n);
    case KEY_NURSERY: return automatic || read_within(value, size_units, 0, QUANTITY_MAX, n);
    /* `max_heap=512` has lost its unit, and would fail every malloc. */
    case KEY_MAX_HEAP:
        return automatic ||
               (read_within(value, size_units, 0, QUANTITY_MAX, n) && (!*n || *n >= MIB));
    case KEY_SAMPLE:
    case KEY_STRESS: return read_within(value, size_units, 0, QUANTITY_MAX, n);
    case KEY_PAUSE: return read_within(value, millisecond_units, 1, QUANTITY_MAX, n);
    case KEY_REPORT_EVERY: return read_within(value, second_units, 0, QUANTITY_MAX, n);
    case KEY_THREADS: return automatic || read_within(value, count_units, 0, THREADS_MAX, n);
    case KEY_EXITCODE: return read_within(value, count_units, 0, UINT8_MAX, n);
    default: return false;
    }
}

static char *path_of(Options *from, Key key) {
    switch (key) {
    case KEY_REPORT: return from->report;
    case KEY_SUPPRESSIONS: return from->suppressions;
    case KEY_STATS: return from->stats;
    case KEY_LOG: return from->log;
    default: return NULL;
    }
}

static bool assign(Options *into, Key key, Slice value) {
    char *path = path_of(into, key);
    if (path) {
        if (!value.length || value.length >= OPTION_PATH_BYTES) return false;
        memcpy(path, value.text, value.length);
        path[value.length] = '\0';
        return true;
    }

    uint64_t n;
    value = trim(value);
    if (!read_number(key, value, &n)) return false;
    switch (key) {
    case KEY_MODE: into->mode = (Mode)n; break;
    case KEY_FREE: into->free = (FreePolicy)n; break;
    case KEY_TRACKER: into->tracker = (Tracker)n; break;
    case KEY_PROBATION: into->probation = (Probation)n; break;
    case KEY_FORMAT: into->format = (Format)n; break;
    case KEY_VERIFY: into->verify = n % 2; break;
    case KEY_GROWTH: into->growth = (unsigned)n; break;
    case KEY_NURSERY: into->nursery = n; break;
    case KEY_MAX_HEAP: into->max_heap = n; break;
    case KEY_SAMPLE: into->sample = n; break;
    case KEY_STRESS: into->stress = n; break;
    case KEY_PAUSE: into->pause_ns = n; break;
    case KEY_REPORT_EVERY: into->report_every_ns = n; break;
    case KEY_THREADS: into->threads = value_is_word(value, "auto") ? THREADS_AUTO : (int)n; break;
    default: into->exitcode = (int)n, into->exitcode_given = true; break;
    }
    return true;
}

/* Complaints */

typedef struct Message {
    char text[OPTION_ERROR_BYTES];
    size_t length;
} Message;

static void say(Message *message, const char *text) {
    while (*text && message->length < sizeof message->text - 1)
        message->text[message->length++] = *text++;
}

/* Keeps the message to one line that is safe for a terminal, with room for what is accepted. */
static void quote(Message *message, Slice typed) {
    enum { SHOWN_BYTES = 48 };
    say(message, "'");
    for (size_t i = 0; i < min_size(typed.length, SHOWN_BYTES); i++) {
        char c = typed.text[i];
        say(message, c >= ' ' && c <= '~' ? (char[]){c, '\0'} : "?");
    }
    say(message, typed.length > SHOWN_BYTES ? "...'" : "'");
}

static bool refuse_key(Slice name, OptionComplaint *complain) {
    Message message = {0};
    say(&message, "unknown option ");
    quote(&message, name);
    for (Key key = 0; key < KEY_COUNT; key++) {
        say(&message, key ? ", " : "; accepted: ");
        say(&message, keys[key].name);
    }
    if (complain) complain(message.text);
    return false;
}

static bool refuse_value(Key key, const char *fault, Slice value, OptionComplaint *complain) {
    Message message = {0};
    say(&message, "option ");
    say(&message, keys[key].name);
    say(&message, ": ");
    say(&message, value.length ? fault : "no value");
    if (value.length) quote(&message, value);
    say(&message, "; accepted: ");
    say(&message, keys[key].accepted);
    if (complain) complain(message.text);
    return false;
}

static bool apply(Options *into, Slice name, Slice value, OptionComplaint *complain) {
    Key key = find_key(name);
    if (key == KEY_COUNT) return refuse_key(name, complain);
    if (assign(into, key, value)) return true;
    bool too_long = value.length >= OPTION_PATH_BYTES;
    return refuse_value(key, too_long ? "too long a value " : "bad value ", value, complain);
}

bool options_set(Options *into, const char *key, const char *value, OptionComplaint *complain) {
    return apply(into, slice_of(key), slice_of(value), complain);
}

/* Lists of options */

typedef struct Item {
    Slice name, value;
    bool badly_quoted;
    char unquoted[OPTION_PATH_BYTES];
} Item;

static bool is_separator(char c) { return c == ':' || c == ',' || is_blank(c); }
static bool is_quote(char c) { return c == '"' || c == '\''; }

static const char *skip_word(const char *at) {
    while (*at && !is_separator(*at)) at++;
    return at;
}

/* Quoted pieces that touch are joined, so that a value can hold both kinds of quote. */
static const char *read_quoted(const char *at, Item *item) {
    size_t length = 0;
    while (is_quote(*at)) {
        char closing = *at++;
        for (; *at && *at != closing; at++)
            if (length < sizeof item->unquoted) item->unquoted[length++] = *at;
        if (*at) at++;
        else item->badly_quoted = true;
    }
    item->value = (Slice){item->unquoted, length};
    if (skip_word(at) != at) item->badly_quoted = true;
    return skip_word(at);
}

/* A space separates options, but in `64 MB` what follows it can only be the unit. */
static const char *read_bare(const char *at, Item *item) {
    const char *end = skip_word(at);
    if (*end == ' ' && end > at) {
        uint64_t size;
        const char *unit_end = skip_word(end + 1);
        if (value_read_quantity((Slice){at, (size_t)(unit_end - at)}, size_units, &size) &&
            unit_end > end + 1)
            end = unit_end;
    }
    item->value = (Slice){at, (size_t)(end - at)};
    return end;
}

/* Returns where the next item may start, or NULL if there was none. */
static const char *read_item(const char *at, Item *item) {
    while (is_separator(*at)) at++;
    if (!*at) return NULL;

    const char *name = at;
    while (*at && *at != '=' && !is_separator(*at)) at++;
    item->name = (Slice){name, (size_t)(at - name)};
    item->value = (Slice){at, 0};
    item->badly_quoted = false;
    if (*at != '=') return at;
    return is_quote(at[1]) ? read_quoted(at + 1, item) : read_bare(at + 1, item);
}

static bool apply_item(Options *into, const Item *item, OptionComplaint *complain) {
    Key key = find_key(item->name);
    if (item->badly_quoted && key != KEY_COUNT)
        return refuse_value(key, "unmatched quote around ", item->value, complain);
    return apply(into, item->name, item->value, complain);
}

bool options_parse(Options *into, const char *text, OptionComplaint *complain) {
    bool good = true;
    Item item;
    while (text && (text = read_item(text, &item))) good &= apply_item(into, &item, complain);
    return good;
}

bool options_parse_lsan(Options *into, const char *text, OptionComplaint *complain) {
    bool wants_exitcode = !into->exitcode_given, wants_suppressions = !into->suppressions[0];
    bool good = true;
    Item item;
    while (text && (text = read_item(text, &item))) {
        Key key = find_key(item.name);
        if ((key == KEY_EXITCODE && wants_exitcode) ||
            (key == KEY_SUPPRESSIONS && wants_suppressions && item.value.length))
            good &= apply_item(into, &item, complain);
    }
    return good;
}
