#include "cli/report/findings.h"

#include "cli/support.h"

#include <stdlib.h>
#include <string.h>

static const char malformed[] = "the findings of the leak check are malformed";

typedef struct Record {
    RecordHead head;
    char body[RECORD_BYTES_MAX + 1]; /* ends in a zero byte */
} Record;

static bool take_exactly(const Record *record, void *into, size_t size) {
    if (record->head.length != size) return false;
    memcpy(into, record->body, size);
    return true;
}

static bool take_text(const Record *record, char **into) {
    free(*into);
    *into = copy_text(record->body);
    return true;
}

static bool take_module(const Record *record, Findings *findings) {
    FoundModule module;
    if (record->head.length < sizeof module.record) return false;
    memcpy(&module.record, record->body, sizeof module.record);
    if (module.record.build_id_bytes > BUILD_ID_BYTES_MAX) return false;
    module.path = copy_text(record->body + sizeof module.record);
    APPEND(findings->modules, findings->module_count, module);
    return true;
}

static bool take_site(const Record *record, Findings *findings) {
    FoundSite site = {0};
    size_t frame_bytes = record->head.length - sizeof site.record;
    if (record->head.length < sizeof site.record || frame_bytes > sizeof site.frames) return false;
    memcpy(&site.record, record->body, sizeof site.record);
    memcpy(site.frames, record->body + sizeof site.record, frame_bytes);
    site.depth = frame_bytes / sizeof site.frames[0];
    APPEND(findings->sites, findings->site_count, site);
    return site.record.module_count <= findings->module_count;
}

static bool take_block(const Record *record, Findings *findings) {
    FoundBlock block = {.edges_end = findings->edge_count};
    size_t count = findings->block_count;
    if (!take_exactly(record, &block.record, sizeof block.record)) return false;
    if (count && block.record.address <= findings->blocks[count - 1].record.address) return false;
    APPEND(findings->blocks, findings->block_count, block);
    return block.record.site < findings->site_count;
}

static bool take_edge(const Record *record, Findings *findings) {
    uint64_t address;
    if (!findings->block_count || !take_exactly(record, &address, sizeof address)) return false;
    APPEND(findings->edges, findings->edge_count, address);
    findings->blocks[findings->block_count - 1].edges_end++;
    return true;
}

static int compare_with_block(const void *address, const void *block) {
    return COMPARE(*(const uint64_t *)address, ((const FoundBlock *)block)->record.address);
}

static bool index_edges(Findings *findings) {
    for (size_t i = 0; i < findings->edge_count; i++) {
        const FoundBlock *target =
            bsearch(&findings->edges[i], findings->blocks, findings->block_count, sizeof *target,
                    compare_with_block);
        if (!target) return false;
        findings->edges[i] = (uint64_t)(target - findings->blocks);
    }
    return true;
}

static bool take(const Record *record, Findings *findings) {
    switch (record->head.kind) {
    case RECORD_FAILURE: return take_text(record, &findings->failure);
    case RECORD_DOUBT: return take_text(record, &findings->doubt);
    case RECORD_PROGRAM: return take_text(record, &findings->program);
    case RECORD_SUPPRESSIONS_PATH: return take_text(record, &findings->suppressions_path);
    case RECORD_SUPPRESSIONS_TEXT: return take_text(record, &findings->suppressions_text);
    case RECORD_MODULE: return take_module(record, findings);
    case RECORD_SITE: return take_site(record, findings);
    case RECORD_BLOCK: return take_block(record, findings);
    case RECORD_EDGE: return take_edge(record, findings);
    case RECORD_END:
        return take_exactly(record, &findings->process, sizeof findings->process) &&
               index_edges(findings);
    default: return false;
    }
}

static const char *read_record(Record *record, FILE *in) {
    static const char cut_short[] = "the leak check ended before it had sent its findings";
    if (fread_unlocked(&record->head, sizeof record->head, 1, in) != 1) return cut_short;
    size_t length = record->head.length;
    if (length > RECORD_BYTES_MAX) return malformed;
    record->body[length] = '\0';
    return fread_unlocked(record->body, 1, length, in) == length ? NULL : cut_short;
}

const char *findings_read(Findings *findings, FILE *in) {
    static Record record;
    *findings = (Findings){0};

    uint64_t version;
    const char *fault = read_record(&record, in);
    if (fault) return fault;
    if (record.head.kind != RECORD_VERSION || !take_exactly(&record, &version, sizeof version))
        return malformed;
    if (version != FINDINGS_VERSION) return "the program runs on another version of cgc";

    while (record.head.kind != RECORD_END && !findings->failure) {
        fault = read_record(&record, in);
        if (fault) return fault;
        if (!take(&record, findings)) return malformed;
    }
    return findings->failure;
}

void findings_free(Findings *findings) {
    for (size_t i = 0; i < findings->module_count; i++) free(findings->modules[i].path);
    free(findings->modules);
    free(findings->sites);
    free(findings->blocks);
    free(findings->edges);
    free(findings->failure);
    free(findings->doubt);
    free(findings->program);
    free(findings->suppressions_path);
    free(findings->suppressions_text);
}
