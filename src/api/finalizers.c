#include "api/finalizers.h"

#include "api/blocks.h"
#include "api/records.h"
#include "api/watch.h"
#include "base/critical.h"

#include <errno.h>

typedef struct Record {
    Node node; /* in `waiting`, or in its queue */
    Entry by_block;
    Finalizer finalizer;
    bool pending;
    bool data_is_inside; /* its block, so it is no root */
} Record;

Backlog finalizer_backlogs[QUEUE_COUNT];

static Pool pool = {.record_bytes = sizeof(Record)};
static Index by_block;
static Ages waiting = EMPTY_AGES(waiting);
static Node queues[QUEUE_COUNT] = {EMPTY_LIST(queues[0]), EMPTY_LIST(queues[1])};

static Record *record_of(Node *node) { return RECORD_OF(node, Record, node); }
static uintptr_t block_of(const Record *record) { return record->by_block.key; }

static Record *find(uintptr_t block) {
    Entry *entry = index_find(&by_block, block);
    return entry != NULL ? RECORD_OF(entry, Record, by_block) : NULL;
}

static void drop(Record *record) {
    if (record->pending) finalizer_backlogs[record->finalizer.queue].pending--;
    list_remove(&record->node);
    index_remove(&by_block, &record->by_block);
    records_give(&pool, record);
}

static bool add(Block block, Finalizer finalizer) {
    Record *record = index_prepare(&by_block) ? records_take(&pool) : NULL;
    if (record == NULL) return false;
    record->finalizer = finalizer;
    record->data_is_inside = (uintptr_t)finalizer.data - block.address < block.bytes;
    index_add(&by_block, &record->by_block, block.address);
    list_append(&waiting.young, &record->node);
    return true;
}

int finalizers_swap(void *pointer, Finalizer *finalizer) {
    Block block;
    if (!blocks_find_start(pointer, &block)) return EINVAL;
    Finalizer wanted = *finalizer;
    if (wanted.function != NULL) watch_block(block);
    watch_lock();
    Record *old = find(block.address);
    *finalizer = old != NULL ? old->finalizer : (Finalizer){0};
    if (old != NULL) drop(old); /* which leaves a record to spare */
    bool done = wanted.function == NULL || add(block, wanted);
    watch_unlock();
    MATERIALIZE(pointer);
    return done ? 0 : ENOMEM;
}

bool finalizers_run_one(Queue queue) {
    Finalizer finalizer = {0};
    void *block = NULL;
    watch_lock();
    if (!list_is_empty(&queues[queue])) {
        Record *record = record_of(queues[queue].next);
        finalizer = record->finalizer;
        block = (void *)block_of(record);
        drop(record);
    }
    watch_unlock();
    if (finalizer.function == NULL) return false;
    finalizer.function(block, finalizer.data);
    /* Both stay intact to the end of the call, whatever it does with its arguments. */
    MATERIALIZE(block);
    MATERIALIZE(finalizer.data);
    return true;
}

void finalizers_note_release(uintptr_t block, void *to) {
    Record *record = find(block);
    if (record == NULL) return;
    if (to == NULL) {
        drop(record);
        return;
    }
    if (record->data_is_inside)
        record->finalizer.data = (char *)to + ((uintptr_t)record->finalizer.data - block);
    index_add(&by_block, &record->by_block, (uintptr_t)to);
    if (!record->pending) list_append(&waiting.young, &record->node);
}

/* --- In a pause --- */

static bool is_major(const Marker *marker) { return marker->set != heap.sticky; }

/* The second byte, since the first may also be one past the end of the block before. */
static void mark_block(Node *node, void *marker) {
    marker_mark(marker, block_of(record_of(node)) + 1);
}

static void mark_data(Node *node, void *marker) {
    const Record *record = record_of(node);
    if (!record->data_is_inside) marker_mark(marker, (uintptr_t)record->finalizer.data);
}

/* What is pending was marked by the collection that queued it, but realloc may have moved it. */
void finalizers_mark_roots(Marker *marker) {
    ages_each(&waiting, is_major(marker), mark_data, marker);
    for (Queue queue = 0; queue < QUEUE_COUNT; queue++) {
        EACH_NODE(node, &queues[queue]) {
            mark_block(node, marker);
            mark_data(node, marker);
        }
    }
}

void finalizers_mark_waiting(Marker *marker) {
    ages_each(&waiting, is_major(marker), mark_block, marker);
}

/* Marks what the block points to, and not the block. Pages that may fault are left unread. */
static void mark_contents(const Record *record, Marker *marker) {
    Block block;
    if (!heap_find(block_of(record), &block) || block.unscanned ||
        (block.span->flags & SPAN_ALTERED))
        return;
    for (const uintptr_t *word = (const uintptr_t *)block.address;
         (uintptr_t)word < block.address + block.bytes; word++) {
        uintptr_t address = *word & ADDRESS_MASK;
        if (record->finalizer.order == ORDER_FIRST || address - block.address >= block.bytes)
            marker_mark(marker, address);
    }
}

typedef struct Dying {
    Marker *marker;
    Node early, late;
} Dying;

static void gather_if_unmarked(Node *node, void *context) {
    Dying *dying = context;
    const Record *record = record_of(node);
    if (!watch_is_marked(dying->marker, block_of(record)))
        list_append(record->finalizer.order == ORDER_LAST ? &dying->late : &dying->early, node);
}

/* One that has been marked meanwhile waits for a later major. Nothing is scanned until all have
 * been looked at, so they do not hold one another back. */
static void queue_those_unmarked(Node *list, Marker *marker) {
    EACH_NODE(node, list) {
        Record *record = record_of(node);
        Queue queue = record->finalizer.queue;
        record->pending = !watch_is_marked(marker, block_of(record));
        list_append(record->pending ? &queues[queue] : &waiting.old, node);
        finalizer_backlogs[queue].pending += record->pending;
        finalizer_backlogs[queue].total += record->pending;
        mark_block(node, marker);
    }
    marker_drain(marker);
}

void finalizers_queue_unmarked(Marker *marker, bool major) {
    Dying dying = {marker, EMPTY_LIST(dying.early), EMPTY_LIST(dying.late)};
    ages_each(&waiting, major, gather_if_unmarked, &dying);
    ages_promote(&waiting);
    EACH_NODE(node, &dying.early) {
        if (record_of(node)->finalizer.order != ORDER_NONE) mark_contents(record_of(node), marker);
    }
    marker_drain(marker);
    queue_those_unmarked(&dying.early, marker);
    queue_those_unmarked(&dying.late, marker);
}
