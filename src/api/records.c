#include "api/records.h"

#include "base/os.h"

#include <string.h>

static const size_t SLAB_BYTES = 64 * KIB;
enum { FIRST_BUCKET_BITS = 9 }; /* a page */

void *records_take(Pool *pool) {
    void *record = pool->spare;
    if (record != NULL) {
        pool->spare = *(void **)record;
        return memset(record, 0, pool->record_bytes);
    }
    if (pool->unused.end - pool->unused.begin < pool->record_bytes) {
        uintptr_t slab = (uintptr_t)os_map_own(SLAB_BYTES);
        if (slab == 0) return NULL;
        pool->unused = (Range){slab, slab + SLAB_BYTES};
    }
    record = (void *)pool->unused.begin;
    pool->unused.begin += pool->record_bytes;
    return record;
}

void records_give(Pool *pool, void *record) {
    *(void **)record = pool->spare;
    pool->spare = record;
}

void list_append_all(Node *head, Node *from) {
    if (list_is_empty(from)) return;
    from->next->previous = head->previous;
    head->previous->next = from->next;
    from->previous->next = head;
    head->previous = from->previous;
    *from = (Node)EMPTY_LIST(*from);
}

static size_t bucket_count(const Index *index) {
    return index->buckets != NULL ? (size_t)1 << index->bits : 0;
}

static Entry **bucket_of(const Index *index, uintptr_t key) {
    return &index->buckets[key * 0x9e3779b97f4a7c15U >> (64 - index->bits)];
}

static void chain(Index *index, Entry *entry) {
    entry->holder = bucket_of(index, entry->key);
    entry->next = *entry->holder;
    if (entry->next != NULL) entry->next->holder = &entry->next;
    *entry->holder = entry;
}

static bool rehash(Index *index, unsigned bits) {
    Index grown = {os_map_own(sizeof(Entry *) << bits), bits, index->count};
    if (grown.buckets == NULL) return false;
    for (size_t i = 0; i < bucket_count(index); i++) {
        for (Entry *entry = index->buckets[i], *next; entry != NULL; entry = next) {
            next = entry->next;
            chain(&grown, entry);
        }
    }
    if (index->buckets != NULL) os_discard(index->buckets, bucket_count(index) * sizeof(Entry *));
    *index = grown;
    return true;
}

bool index_prepare(Index *index) {
    return index->buckets != NULL || rehash(index, FIRST_BUCKET_BITS);
}

static void unchain(Index *index, const Entry *entry) {
    if (entry->holder == NULL) return;
    *entry->holder = entry->next;
    if (entry->next != NULL) entry->next->holder = entry->holder;
    index->count--;
}

void index_add(Index *index, Entry *entry, uintptr_t key) {
    unchain(index, entry);
    if (++index->count > bucket_count(index)) rehash(index, index->bits + 1);
    entry->key = key;
    chain(index, entry);
}

void index_remove(Index *index, Entry *entry) {
    unchain(index, entry);
    *entry = (Entry){0};
}

Entry *index_find(const Index *index, uintptr_t key) {
    Entry *entry = index->count != 0 ? *bucket_of(index, key) : NULL;
    while (entry != NULL && entry->key != key) entry = entry->next;
    return entry;
}
