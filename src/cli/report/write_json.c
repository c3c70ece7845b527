/* The JSON format. docs/leaks.md has its schema. */
#include "cli/report/report.h"

#include "cli/support.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>
#include <time.h>

static const char *const kind_names[KIND_COUNT] = {"direct", "indirect", "reclaimed", "reachable"};

/* JSON cannot hold bytes that are not UTF-8, and `jq -r` would pass control characters on. */
static json_t *name_json(const char *name) {
    if (!name) return json_null();
    char *escaped = escape_name(name, "");
    json_t *string = json_string(escaped);
    free(escaped);
    return string;
}

static json_t *count_json(uint64_t count) {
    return json_integer((json_int_t)min_size(count, INT64_MAX));
}

/* As a string, since many readers round numbers above 2^53. */
static json_t *address_json(uint64_t address) { return json_sprintf("0x%" PRIx64, address); }

static json_t *tally_json(Tally tally) {
    return json_pack("{so so}", "bytes", count_json(tally.bytes), "blocks",
                     count_json(tally.blocks));
}

static json_t *frame_json(const Frame *frame) {
    return json_pack("{so so so sb so so so so}", "function", name_json(frame->function), "file",
                     name_json(frame->file), "line",
                     frame->line ? count_json(frame->line) : json_null(), "inlined", frame->inlined,
                     "module", name_json(frame->module), "offset", address_json(frame->offset),
                     "build_id", name_json(frame->build_id), "address",
                     address_json(frame->address));
}

static json_t *group_json(const Group *group) {
    json_t *frames = json_array();
    for (size_t i = 0; i < group->stack->depth; i++)
        json_array_append_new(frames, checked(frame_json(&group->stack->frames[i])));
    return json_pack("{ss so so so}", "kind", kind_names[group->kind], "bytes",
                     count_json(group->tally.bytes), "blocks", count_json(group->tally.blocks),
                     "stack", frames);
}

static json_t *totals_json(const Report *report) {
    json_t *totals = json_pack("{so so}", "leaked", tally_json(report->leaked), "suppressed",
                               tally_json(report->suppressed));
    for (Kind kind = 0; kind < KIND_COUNT; kind++)
        json_object_set_new(totals, kind_names[kind], tally_json(report->totals[kind]));
    return totals;
}

static json_t *resident_json(const Residence *resident) {
    return json_pack("{so so so so so}", "total", count_json(resident->total), "leaked",
                     count_json(resident->leaked), "reachable", count_json(resident->reachable),
                     "slack", count_json(resident->slack), "other", count_json(resident->other));
}

/* Takes `value`. */
static void write_value(json_t *value, FILE *out) {
    json_dumpf(checked(value), out, JSON_ENCODE_ANY);
    json_decref(value);
}

static void write_member(const char *key, json_t *value, FILE *out) {
    fprintf(out, "  \"%s\": ", key);
    write_value(value, out);
    fputs(",\n", out);
}

/* One site at a time, since a tree of them all can take gigabytes. */
static void write_groups(const char *key, const Report *report, size_t begin, size_t end,
                         FILE *out) {
    fprintf(out, "  \"%s\": [", key);
    for (size_t i = begin; i < end; i++) {
        fputs(i > begin ? ",\n    " : "\n    ", out);
        write_value(group_json(&report->groups[i]), out);
    }
    fputs(begin < end ? "\n  ]" : "]", out);
}

void report_write_json(const Report *report, FILE *out) {
    const Findings *findings = report->findings;
    fputs("{\n", out);
    write_member("schema", json_string(REPORT_SCHEMA), out);
    write_member("version", json_integer(REPORT_SCHEMA_VERSION), out);
    write_member("pid", count_json(findings->process.pid), out);
    write_member("program", name_json(findings->program), out);
    write_member("time", json_integer(time(NULL)), out);
    write_member("estimated", json_boolean(findings->process.sample_bytes), out);
    write_member("sample_bytes", count_json(findings->process.sample_bytes), out);
    write_member("doubt", name_json(findings->doubt), out);
    write_member("totals", totals_json(report), out);
    write_member("resident", resident_json(&report->resident), out);
    write_member("reachable_complete", json_boolean(report->reachable_complete), out);
    write_groups("leaks", report, 0, report->leak_count, out);
    fputs(",\n", out);
    write_groups("reachable", report, report->leak_count, report->group_count, out);
    fputs("\n}\n", out);
}
