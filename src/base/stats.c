#include "base/stats.h"

#include "base/log.h"
#include "base/sys.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

Stats stats;

typedef struct Json {
    char text[2 * KIB];
    size_t length;
} Json;

static void add(Json *json, const char *key, const char *quote, const char *value) {
    size_t room = sizeof json->text - json->length;
    int length = snprintf(json->text + json->length, room, "%s\"%s\": %s%s%s",
                          json->length == 0 ? "{" : ", ", key, quote, value, quote);
    json->length += min_size((size_t)length, room - 1);
}

/* Every string here is a literal of ours that needs no escapes. */
static void add_string(Json *json, const char *key, const char *value) {
    add(json, key, value ? "\"" : "", value ? value : "null");
}

static void add_flag(Json *json, const char *key, bool value) {
    add(json, key, "", value ? "true" : "false");
}

static void add_number(Json *json, const char *key, uint64_t value) {
    char digits[24];
    (void)snprintf(digits, sizeof digits, "%" PRIu64, value);
    add(json, key, "", digits);
}

#define ADD_COUNTER(name) add_number(&json, #name, stats.name)

void stats_write(void) {
    Json json = {.length = 0};
    add_number(&json, "pid", (uint64_t)SYS(getpid));
    add_string(&json, "mode", options_mode_name(options.mode));
    add_string(&json, "tracker", options_tracker_name(stats.tracker));
    add_string(&json, "tracker_note", stats.tracker_note);
    add_flag(&json, "reclaiming", stats.reclaiming);
    add_string(&json, "stop_reason", stats.stop_reason);
    add_flag(&json, "hidden_pointer_evidence", stats.hidden_pointer_evidence);
    ADD_COUNTER(minor_collections);
    ADD_COUNTER(major_collections);
    ADD_COUNTER(concurrent_majors);
    ADD_COUNTER(minors_during_major);
    ADD_COUNTER(abandoned_collections);
    ADD_COUNTER(allocated_bytes);
    ADD_COUNTER(reclaimed_bytes);
    ADD_COUNTER(live_bytes);
    ADD_COUNTER(condemned_bytes);
    ADD_COUNTER(reappeared_bytes);
    ADD_COUNTER(heap_bytes);
    ADD_COUNTER(nursery_bytes);
    ADD_COUNTER(cards_scanned);
    ADD_COUNTER(pauses);
    ADD_COUNTER(overrun_pauses);
    ADD_COUNTER(max_pause_us);
    ADD_COUNTER(total_pause_us);
    json.length = min_size(json.length, sizeof json.text - 2);
    json.text[json.length++] = '}';
    json.text[json.length++] = '\n';
    long error = log_write_file(options.stats, O_TRUNC, json.text, json.length);
    if (error != 0) log_warning("cannot write the stats to %s (error %ld)", options.stats, -error);
}
