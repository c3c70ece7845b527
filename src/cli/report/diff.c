#include "cli/report/diff.h"

#include "cli/report/report.h"
#include "cli/support.h"
#include "cli/text_file.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

/* Some 30,000 sites with full stacks. */
#define FILE_BYTES_MAX (256 * MIB)

/* All that leaked from a stack, or all that is reachable. */
typedef struct SavedSite {
    char *key;
    Tally tally;
    json_t *stack;
} SavedSite;

typedef struct SiteList {
    SavedSite *sites; /* by key, each once */
    size_t count;
    Tally total;
    uint64_t unlisted_bytes; /* the most that a site which is not listed can hold */
} SiteList;

struct SavedReport {
    json_t *root;
    SiteList leaked, reachable;
};

/* A tool that has rewritten the file may have made 1 into 1.0. */
static bool read_count(json_t *object, const char *key, uint64_t *count) {
    json_t *value = json_object_get(object, key);
    double number = json_number_value(value);
    if (!json_is_number(value) || number < 0 || number > (double)INT64_MAX) return false;
    *count = (uint64_t)number;
    return (double)*count == number;
}

static bool read_tally(json_t *object, Tally *tally) {
    return read_count(object, "bytes", &tally->bytes) &&
           read_count(object, "blocks", &tally->blocks);
}

static const char *text_in(json_t *object, const char *key) {
    return json_string_value(json_object_get(object, key));
}

static uint64_t address_in(json_t *object, const char *key) {
    const char *text = text_in(object, key);
    return text ? strtoull(text, NULL, 16) : 0;
}

static Frame read_frame(json_t *object) {
    uint64_t line = 0;
    read_count(object, "line", &line);
    return (Frame){.address = address_in(object, "address"),
                   .offset = address_in(object, "offset"),
                   .module = text_in(object, "module"),
                   .build_id = text_in(object, "build_id"),
                   .function = text_in(object, "function"),
                   .file = text_in(object, "file"),
                   .line = (unsigned)line};
}

/* Leaves out addresses, so that reports from two runs can be compared. NULL for a bad stack. */
static char *key_of(json_t *stack) {
    char *key;
    size_t length;
    FILE *out = checked(open_memstream(&key, &length));
    bool good = json_is_array(stack);
    for (size_t i = 0; i < json_array_size(stack); i++) {
        good &= json_is_object(json_array_get(stack, i));
        Frame frame = read_frame(json_array_get(stack, i));
        if (frame.function && frame.file)
            fprintf(out, "%s %s:%u\n", frame.function, frame.file, frame.line);
        else fprintf(out, "%s+%" PRIx64 "\n", frame.module ? frame.module : "", frame.offset);
    }
    fclose(out);
    if (good) return checked(key);
    free(key);
    return NULL;
}

static int compare_keys(const void *a, const void *b) {
    return strcmp(((const SavedSite *)a)->key, ((const SavedSite *)b)->key);
}

static void merge_equal_keys(SiteList *list) {
    sort(list->sites, list->count, sizeof *list->sites, compare_keys);
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (kept && compare_keys(&list->sites[kept - 1], &list->sites[i]) == 0) {
            tally_add(&list->sites[kept - 1].tally, list->sites[i].tally);
            free(list->sites[i].key);
        } else {
            list->sites[kept++] = list->sites[i];
        }
    }
    list->count = kept;
}

static bool read_list(SiteList *list, json_t *root, const char *name, const char *total,
                      const char *source) {
    json_t *array = json_object_get(root, name);
    if (!json_is_array(array) ||
        !read_tally(json_object_get(json_object_get(root, "totals"), total), &list->total)) {
        complain("%s: the report lacks \"%s\" or its total", source, name);
        return false;
    }
    for (size_t i = 0; i < json_array_size(array); i++) {
        json_t *entry = json_array_get(array, i);
        SavedSite site = {.stack = json_object_get(entry, "stack")};
        if (read_tally(entry, &site.tally)) site.key = key_of(site.stack);
        if (!site.key) {
            complain("%s: %s[%zu] needs whole \"bytes\" and \"blocks\", and a \"stack\"", source,
                     name, i);
            return false;
        }
        APPEND(list->sites, list->count, site);
    }
    merge_equal_keys(list);
    return true;
}

static bool read_report(SavedReport *report, const char *source) {
    uint64_t version;
    if (!read_count(report->root, "version", &version) || version != REPORT_SCHEMA_VERSION) {
        complain("%s: this cgc reads only reports whose \"version\" is the number %d", source,
                 REPORT_SCHEMA_VERSION);
        return false;
    }
    SiteList *reachable = &report->reachable;
    if (!read_list(&report->leaked, report->root, "leaks", "leaked", source) ||
        !read_list(reachable, report->root, "reachable", "reachable", source))
        return false;

    if (json_is_false(json_object_get(report->root, "reachable_complete"))) {
        reachable->unlisted_bytes = reachable->total.bytes;
        for (size_t i = 0; i < reachable->count; i++)
            reachable->unlisted_bytes =
                min_size(reachable->unlisted_bytes, reachable->sites[i].tally.bytes);
    }
    return true;
}

SavedReport *saved_report_parse(const char *text, const char *source) {
    /* Before parsing, which for a large file takes many seconds and gigabytes. */
    if (!strstr(text, "\"" REPORT_SCHEMA "\"")) {
        complain("%s: not a leak report in JSON; make one with --format=json", source);
        return NULL;
    }
    json_error_t error;
    SavedReport *report = allocate_zeroed(1, sizeof *report);
    report->root = json_loads(text, JSON_REJECT_DUPLICATES, &error);
    if (!report->root) complain("%s: line %d: bad JSON: %s", source, error.line, error.text);
    else if (read_report(report, source)) return report;
    saved_report_free(report);
    return NULL;
}

SavedReport *saved_report_load(const char *path) {
    char *text = text_file_read(path, FILE_BYTES_MAX);
    SavedReport *report = text ? saved_report_parse(text, path) : NULL;
    free(text);
    return report;
}

static void free_list(SiteList *list) {
    for (size_t i = 0; i < list->count; i++) free(list->sites[i].key);
    free(list->sites);
}

void saved_report_free(SavedReport *report) {
    free_list(&report->leaked);
    free_list(&report->reachable);
    json_decref(report->root);
    free(report);
}

typedef struct Growth {
    const char *kind;
    const SavedSite *site;
    Tally before;
    bool bounded; /* the old report did not list the site, so `before` is the most it can have been
                   */
} Growth;

typedef struct GrowthList {
    Growth *items;
    size_t count;
} GrowthList;

static void find_growth(GrowthList *grown, const char *kind, const SiteList *old,
                        const SiteList *new) {
    for (size_t i = 0; i < new->count; i++) {
        const SavedSite *site = &new->sites[i];
        const SavedSite *known =
            old->count ? bsearch(site, old->sites, old->count, sizeof *site, compare_keys) : NULL;
        Growth growth = {kind, site, known ? known->tally : (Tally){old->unlisted_bytes, 0},
                         !known && old->unlisted_bytes};
        if (site->tally.bytes > growth.before.bytes) APPEND(grown->items, grown->count, growth);
    }
}

static int compare_growth(const void *left, const void *right) {
    const Growth *a = left, *b = right;
    int order =
        COMPARE(b->site->tally.bytes - b->before.bytes, a->site->tally.bytes - a->before.bytes);
    return order ? order : compare_keys(a->site, b->site);
}

static void write_growth(const Growth *growth, FILE *out) {
    Tally now = growth->site->tally;
    fprintf(out, "%s: +%" PRIu64 " byte(s)", growth->kind, now.bytes - growth->before.bytes);
    if (growth->bounded) fputs(" or more", out);
    else fprintf(out, " in %+" PRId64 " object(s)", (int64_t)(now.blocks - growth->before.blocks));
    fprintf(out, ", now %" PRIu64 " byte(s) in %" PRIu64 " object(s), allocated from:\n", now.bytes,
            now.blocks);
    for (size_t i = 0; i < json_array_size(growth->site->stack); i++) {
        Frame frame = read_frame(json_array_get(growth->site->stack, i));
        frame_write_text(&frame, i, out);
    }
    fputc('\n', out);
}

void diff_write(const SavedReport *old, const SavedReport *new, FILE *out) {
    GrowthList grown = {0};
    find_growth(&grown, "Leaked", &old->leaked, &new->leaked);
    find_growth(&grown, "Reachable", &old->reachable, &new->reachable);
    sort(grown.items, grown.count, sizeof *grown.items, compare_growth);
    for (size_t i = 0; i < grown.count; i++) write_growth(&grown.items[i], out);
    fprintf(out,
            "SUMMARY: cgc: %zu site(s) grew; in all, %+" PRId64 " byte(s) leaked and %+" PRId64
            " byte(s) reachable.\n",
            grown.count, (int64_t)(new->leaked.total.bytes - old->leaked.total.bytes),
            (int64_t)(new->reachable.total.bytes - old->reachable.total.bytes));
    free(grown.items);
}
