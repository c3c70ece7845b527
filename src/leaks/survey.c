#include "leaks/survey.h"

#include "base/os.h"
#include "base/sys.h"
#include "collect/collection.h"
#include "collect/hooks.h"
#include "heap/chunks.h"
#include "heap/notes.h"
#include "heap/sweep.h"
#include "leaks/estimate.h"
#include "leaks/lsan.h"
#include "leaks/modules.h"
#include "leaks/note.h"
#include "leaks/stacks.h"

#include <errno.h>
#include <sys/mman.h>

/* As mincore gives it, for each page of the heap. */
static unsigned char *residence;

static void each_taken_block(void (*visit)(Block block, uint64_t note, void *context),
                             void *context) {
    EACH_SPAN(span, MAP_FIRST) {
        for (size_t group = 0; group < span_groups(span); group++)
            for (uint64_t taken = span_taken(span, group); taken; taken &= taken - 1) {
                Block block = span_block(span, group * WORD_BITS + lowest_bit(taken));
                const uint64_t *note = block_note(block);
                visit(block, note ? *note : 0, context);
            }
    }
}

static bool is_reachable(Block block) { return block_is_marked(block, !heap.sticky); }

/* Marking */

static void mark_if_root(Block block, uint64_t note, void *marker) {
    if (note & NOTE_IGNORED || bin_kind(block.span->bin) == KIND_UNCOLLECTABLE)
        marker_mark(marker, block.address + 1);
}

static void mark_heap(const RootList *roots) {
    static Trace trace = {.table = CARDS_UNION, .round = CARDS_MAJOR_ROUND};
    Marker *marker = collector_marker;
    trace_after_fork(&trace, 1);
    trace_reset(&trace, !heap.sticky);
    sweep_clear_other_marks();
    /* Marked already, a freed block is not scanned when a dangling pointer leads to it. */
    sweep_spare_cached(trace.set);

    marker_join(marker, &trace, true);
    for (size_t i = 0; i < roots->count; i++) marker_mark(marker, roots->addresses[i]);
    each_taken_block(mark_if_root, marker);
    if (collector_hooks.mark_roots) collector_hooks.mark_roots(marker);
    marker_drain(marker);
}

/* Counting */

/* Before marking, which maps the pages that it reads. */
static bool measure_residence(ProcessRecord *process) {
    size_t pages = heap.bytes / PAGE_BYTES;
    long address = SYS(mmap, 0, pages + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (address < 0) return false;
    residence = (unsigned char *)address;
    if (SYS(mincore, heap.base, heap.bytes, residence) != 0) memset(residence, 1, pages);
    for (size_t i = 0; i < pages; i++)
        process->heap_resident_bytes += (residence[i] & 1) * PAGE_BYTES;
    return true;
}

static bool is_resident(uintptr_t address) {
    return residence[(address - heap.base) / PAGE_BYTES] & 1;
}

static uintptr_t page_end(uintptr_t address, uintptr_t limit) {
    return min_size(align_up(address + 1, PAGE_BYTES), limit);
}

static size_t resident_bytes(Block block, size_t size) {
    size_t bytes = 0;
    uintptr_t end = block.address + min_size(size, block.bytes);
    for (uintptr_t at = block.address; at < end; at = page_end(at, end))
        if (is_resident(at)) bytes += page_end(at, end) - at;
    return bytes;
}

/* With samples, what is unreachable now is counted with what has been reclaimed. */
static void count_block(Block block, uint64_t note, void *context) {
    Survey *survey = context;
    bool sampling = survey->process.sample_bytes, reachable = is_reachable(block);
    size_t resident = resident_bytes(block, sampling ? block.bytes : note_size(note));
    if (reachable) survey->process.reachable_resident_bytes += resident;
    else if (sampling) survey->process.garbage_resident_bytes += resident;
    if (!note) return;

    Site *site = depot_site(note_site(note));
    Tally estimate = estimate_of(note_size(note));
    if (reachable) {
        tally_add(&site->reachable, estimate);
    } else if (sampling) {
        site->reclaimed_bytes += estimate.bytes;
        site->reclaimed_blocks += estimate.blocks;
    } else {
        site->has_leaks = true;
        tally_add(&survey->leaked, (Tally){note_size(note), 1});
    }
}

static Tally reclaimed_from(const Site *site) {
    return estimate_rounded((Tally){site->reclaimed_bytes, site->reclaimed_blocks});
}

static void count_reclaimed(Site *site, void *sum) { tally_add(sum, reclaimed_from(site)); }

Survey survey_heap(const RootList *roots, ProcessRecord process) {
    if (roots->failure) return (Survey){.failure = roots->failure};
    if (!measure_residence(&process))
        return (Survey){.failure = "there is no memory for the check"};
    process.sample_bytes = estimate_sample_bytes();
    for (Entry entry = 0; entry < ENTRY_COUNT; entry++)
        process.entries[entry] = stacks_entry_frame(entry);

    Survey survey = {.doubt = roots->doubt, .process = process};
    mark_heap(roots);
    each_taken_block(count_block, &survey);
    if (process.sample_bytes) depot_each(count_reclaimed, &survey.leaked);
    return survey;
}

/* Sending */

typedef struct Sender {
    int socket;
    bool failed, swapping;
    uint32_t sites_sent;
    size_t used;
    char buffer[32 * KIB];
} Sender;

static void flush(Sender *sender) {
    for (size_t sent = 0; sent < sender->used && !sender->failed;) {
        long result = SYS(write, sender->socket, sender->buffer + sent, sender->used - sent);
        if (result > 0) sent += (size_t)result;
        else sender->failed = result != -EINTR;
    }
    sender->used = 0;
}

static void put(Sender *sender, const void *bytes, size_t length) {
    for (size_t done = 0, part; done < length; done += part) {
        if (sender->used == sizeof sender->buffer) flush(sender);
        part = min_size(length - done, sizeof sender->buffer - sender->used);
        memcpy(sender->buffer + sender->used, (const char *)bytes + done, part);
        sender->used += part;
    }
}

/* The caller puts the `more` bytes. */
static void put_record(Sender *sender, RecordKind kind, const void *bytes, size_t length,
                       size_t more) {
    put(sender, &(RecordHead){kind, (uint32_t)(length + more)}, sizeof(RecordHead));
    put(sender, bytes, length);
}

static void put_text(Sender *sender, RecordKind kind, const char *text) {
    if (text && *text) put_record(sender, kind, text, min_size(strlen(text), RECORD_BYTES_MAX), 0);
}

static void put_modules(Sender *sender) {
    for (uint32_t i = 0; i < modules_count(); i++) {
        const Module *module = modules_get(i);
        put_record(sender, RECORD_MODULE, &module->record, sizeof module->record,
                   strlen(module->path));
        put(sender, module->path, strlen(module->path));
    }
}

static void put_site(Site *site, void *context) {
    Sender *sender = context;
    SiteRecord record = {site->module_count, estimate_rounded(site->reachable),
                         reclaimed_from(site)};
    if (!site->has_leaks && !record.reachable.blocks && !record.reclaimed.blocks) return;
    site->record_number = sender->sites_sent++;
    put_record(sender, RECORD_SITE, &record, sizeof record, site->depth * sizeof *site->frames);
    put(sender, site->frames, site->depth * sizeof *site->frames);
}

static void put_edges_in(Sender *sender, Range piece) {
    uintptr_t *found = collector_marker->found, last = 0;
    size_t count = collector_marker->scanner(piece, (Window){heap.base, heap.bytes}, found);
    for (size_t i = 0; i < count; i++) {
        Block target;
        if (!heap_find(found[i], &target) || is_reachable(target) || target.address == last)
            continue;
        const uint64_t *note = block_note(target);
        if (!note || !*note || block_is_free(target)) continue;
        last = target.address;
        put_record(sender, RECORD_EDGE, &last, sizeof last, 0);
    }
}

static void put_if_leaked(Block block, uint64_t note, void *context) {
    Sender *sender = context;
    if (!note || is_reachable(block)) return;
    size_t size = note_size(note);
    BlockRecord record = {block.address, size, resident_bytes(block, size),
                          depot_site(note_site(note))->record_number};
    put_record(sender, RECORD_BLOCK, &record, sizeof record, 0);
    if (bin_kind(block.span->bin) == KIND_ATOMIC) return;

    uintptr_t end = block.address + block.bytes;
    for (uintptr_t at = block.address; at < end; at = page_end(at, end))
        if ((is_resident(at) || sender->swapping) && !card_is_trap(at))
            put_edges_in(sender, (Range){at, page_end(at, end)});
}

static void put_findings(Sender *sender, const Survey *survey) {
    char path[OPTION_PATH_BYTES];
    put_text(sender, RECORD_DOUBT, survey->doubt);
    put_text(sender, RECORD_PROGRAM, modules_get(0)->path);
    if (options_expand_path_for(options.suppressions, (long)survey->process.pid, path))
        put_text(sender, RECORD_SUPPRESSIONS_PATH, path);
    put_text(sender, RECORD_SUPPRESSIONS_TEXT, lsan_default_suppressions);
    put_modules(sender);
    depot_each(put_site, sender);
    if (!survey->process.sample_bytes) each_taken_block(put_if_leaked, sender);
    put_record(sender, RECORD_END, &survey->process, sizeof survey->process, 0);
}

bool survey_send(const Survey *survey, int socket) {
    Sender sender = {.socket = socket, .swapping = os_swap_in_use()};
    put_record(&sender, RECORD_VERSION, &(uint64_t){FINDINGS_VERSION}, sizeof(uint64_t), 0);
    if (survey->failure) put_text(&sender, RECORD_FAILURE, survey->failure);
    else put_findings(&sender, survey);
    flush(&sender);
    return !sender.failed;
}
