#include "heap/caches.h"

#include "base/lock.h"
#include "base/os.h"

#include <pthread.h>

static Cache empty_cache;
_Thread_local Cache *thread_cache = &empty_cache;

/* libc frees on after the last destructor, so from then on the thread borrows a cache each time. */
static _Thread_local bool exiting;

static Lock lock;
static Cache *all, *parked;
static atomic_uint active;
static pthread_key_t exit_key;
static bool has_exit_key;

static const size_t BIN_BUDGET_MIN = 4 * KIB, BIN_BUDGET_MAX = 64 * KIB;
static atomic_size_t bin_budget = BIN_BUDGET_MAX;

size_t caches_bin_budget(void) { return LOAD_RELAXED(&bin_budget); }

bool caches_are_shared(void) { return active > 1; }

static void count_active(int change) {
    static unsigned cpus;
    active += (unsigned)change;
    if (active > 1 && cpus == 0) cpus = os_cpu_count();
    size_t share = active > 1 ? 2 * BIN_BUDGET_MAX * cpus / active : BIN_BUDGET_MAX;
    STORE_RELAXED(&bin_budget, clamp_size(share, BIN_BUDGET_MIN, BIN_BUDGET_MAX));
}

static void park(Cache *cache) {
    cache->parked = true;
    cache->next_parked = parked;
    parked = cache;
    count_active(-1);
}

static void park_mine(void) {
    Cache *cache = thread_cache;
    if (cache == &empty_cache) return;
    thread_cache = &empty_cache;
    lock_acquire(&lock);
    park(cache);
    lock_release(&lock);
}

static void on_thread_exit(void *unused) {
    (void)unused;
    exiting = true;
    critical_enter();
    park_mine();
    critical_leave();
}

void caches_init(void) { has_exit_key = pthread_key_create(&exit_key, on_thread_exit) == 0; }

static Cache *adopt(void) {
    lock_acquire(&lock);
    Cache *cache = parked;
    if (cache != NULL) {
        parked = cache->next_parked;
        cache->parked = false;
    } else if ((cache = os_map_own(sizeof *cache)) != NULL) {
        cache->next = all;
        all = cache;
    }
    if (cache != NULL) count_active(1);
    lock_release(&lock);
    if (cache == NULL) return NULL;
    thread_cache = cache;
    return cache;
}

Cache *caches_enter(void) {
    critical_enter();
    if (LIKELY(thread_cache != &empty_cache)) return thread_cache;
    Cache *cache = adopt();
    if (cache != NULL && has_exit_key && !exiting) {
        critical_leave(); /* this may allocate, and so collect */
        pthread_setspecific(exit_key, cache);
        critical_enter();
    }
    return cache;
}

void caches_leave(void) {
    if (UNLIKELY(exiting)) park_mine();
    critical_leave();
}

void caches_flush_idle(bool mine) {
    critical_enter();
    if (mine && thread_cache != &empty_cache) cache_flush(thread_cache);
    lock_acquire(&lock);
    for (Cache *cache = parked; cache != NULL; cache = cache->next_parked) cache_flush(cache);
    lock_release(&lock);
    critical_leave();
}

void caches_each_block(CachedVisitor *visit, void *context) {
    for (const Cache *cache = all; cache != NULL; cache = cache->next)
        cache_each_block(cache, visit, context);
}

/* A block that the program holds seldom starts with a link, so the lists are seldom walked. */
bool caches_hold(Block block) {
    if (bin_class(block.span->bin) == CLASS_LARGE) return false;
    if (cache_has_claimed(thread_cache, block)) return true;
    bool may_fault = block.span->flags & SPAN_ALTERED;
    if (!may_fault && !cache_is_link(*(const uintptr_t *)block.address)) return false;
    bool held = false;
    critical_enter();
    lock_acquire(&lock);
    for (const Cache *cache = all; cache != NULL && !held; cache = cache->next)
        held = cache_has_freed(cache, block);
    lock_release(&lock);
    critical_leave();
    return held;
}

void caches_lock_for_fork(void) { lock_acquire(&lock); }

/* Another thread may have been between two stores of a slow path, so in the child its cache is
 * emptied rather than trusted. The blocks that were in it are garbage there, like all else that
 * only that thread held. */
static void abandon(Cache *cache) {
    for (unsigned bin = 0; bin < BIN_COUNT; bin += CLASS_COUNT) {
        if (!(cache->kinds_in_use & 1U << bin / CLASS_COUNT)) continue;
        memset(&cache->bins[bin], 0, CLASS_COUNT * sizeof(CacheBin));
        memset(&cache->reserves[bin], 0, CLASS_COUNT * sizeof(CacheReserve));
    }
    park(cache);
}

void caches_unlock_after_fork(bool in_child) {
    for (Cache *cache = in_child ? all : NULL; cache != NULL; cache = cache->next)
        if (cache != thread_cache && !cache->parked) abandon(cache);
    lock_release(&lock);
}
