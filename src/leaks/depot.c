#include "leaks/depot.h"

#include "base/os.h"
#include "leaks/modules.h"

#include <string.h>

/* An id counts units. The store is mapped a chunk at a time, up to 1 GiB: three million stacks. */
enum {
    SITE_UNIT_BYTES = 64,
    CHUNK_UNITS = 1 << 14,
    CHUNK_COUNT = (1 << SITE_ID_BITS) / CHUNK_UNITS
};
/* Compilers and interpreters reach a few hundred thousand stacks. */
enum { BUCKET_COUNT = 1 << 17 };

typedef struct Depot {
    _Atomic SiteId buckets[BUCKET_COUNT];
    _Atomic(char *) chunks[CHUNK_COUNT];
    _Atomic size_t units_taken;
} Depot;

static Depot *depot;

Site *depot_site(SiteId id) {
    return (Site *)(depot->chunks[id / CHUNK_UNITS] + (size_t)(id % CHUNK_UNITS) * SITE_UNIT_BYTES);
}

/* If two threads map the same chunk, the one that is dropped has never been touched. */
static bool map_chunk(size_t index) {
    if (!depot->chunks[index])
        atomic_compare_exchange_strong(&depot->chunks[index], &(char *){NULL},
                                       os_map_own(CHUNK_UNITS * SITE_UNIT_BYTES));
    return depot->chunks[index];
}

/* Returns 0 if there is no room. */
static SiteId reserve_site(size_t depth) {
    size_t units =
        align_up(sizeof(Site) + depth * sizeof(uintptr_t), SITE_UNIT_BYTES) / SITE_UNIT_BYTES;
    size_t first;
    do first = atomic_fetch_add(&depot->units_taken, units);
    while (first % CHUNK_UNITS + units > CHUNK_UNITS);
    return first / CHUNK_UNITS < CHUNK_COUNT && map_chunk(first / CHUNK_UNITS) ? (SiteId)first : 0;
}

bool depot_start(void) {
    depot = os_map_own(sizeof *depot);
    if (!depot) return false;
    depot->units_taken = SITE_UNKNOWN;
    return reserve_site(0) == SITE_UNKNOWN;
}

/* The multiplications do not wait for each other. */
static uint32_t hash_of(const uintptr_t *frames, size_t depth) {
    uint64_t hash = depth;
    for (size_t i = 0; i < depth; i++)
        hash = (hash << 7 | hash >> 57) + frames[i] * UINT64_C(0x9e3779b97f4a7c15);
    return (uint32_t)((hash ^ hash >> 32) * UINT64_C(0xd6e8feb86659fd93) >> 32);
}

/* The same addresses are another stack once another library has been loaded over them. */
static bool is_current(Site *site) {
    uint32_t known = site->module_count, now = modules_count();
    if (LIKELY(known == now)) return true;
    for (size_t i = 0; i < site->depth; i++)
        if (modules_hold(site->frames[i] - 1, known)) return false;
    site->module_count = now;
    return true;
}

static SiteId find(SiteId id, uint32_t hash, const uintptr_t *frames, size_t depth) {
    for (Site *site; id; id = site->next) {
        site = depot_site(id);
        if (site->hash == hash && site->depth == depth &&
            memcmp(site->frames, frames, depth * sizeof *frames) == 0 && is_current(site))
            break;
    }
    return id;
}

/* Two threads may add one stack at the same moment. The report merges the twins. */
SiteId depot_intern(const uintptr_t *frames, size_t depth) {
    if (!depth) return SITE_UNKNOWN;
    uint32_t hash = hash_of(frames, depth);
    _Atomic SiteId *bucket = &depot->buckets[hash % BUCKET_COUNT];
    SiteId id = find(*bucket, hash, frames, depth);
    if (LIKELY(id)) return id;

    id = reserve_site(depth);
    if (!id) return SITE_UNKNOWN;
    modules_refresh();
    Site *site = depot_site(id);
    site->hash = hash;
    site->depth = (uint32_t)depth;
    site->module_count = modules_count();
    memcpy(site->frames, frames, depth * sizeof *frames);
    site->next = *bucket;
    while (!atomic_compare_exchange_weak(bucket, &site->next, id)) continue;
    return id;
}

void depot_each(void (*visit)(Site *site, void *context), void *context) {
    visit(depot_site(SITE_UNKNOWN), context);
    for (size_t i = 0; i < BUCKET_COUNT; i++)
        for (SiteId id = depot->buckets[i]; id; id = depot_site(id)->next)
            visit(depot_site(id), context);
}
