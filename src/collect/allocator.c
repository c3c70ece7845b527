#include "collect/allocator.h"

#include "base/lock.h"
#include "base/log.h"
#include "base/os.h"
#include "base/scrub.h"
#include "base/stats.h"
#include "cards/table.h"
#include "collect/collector.h"
#include "collect/hooks.h"
#include "collect/probation.h"
#include "collect/sampler.h"
#include "collect/snapshot.h"
#include "collect/startup.h"
#include "heap/cache.h"
#include "heap/notes.h"
#include "mark/verify.h"

#include <errno.h>
#include <sys/mman.h>

static atomic_bool ready;
static Lock paths_lock;

/* Whether each allocation must be seen, and whether `free` does nothing. */
static atomic_bool observing, ignoring_free;
static atomic_size_t heap_bytes_seen;

/* Smaller blocks come straight from the cache between two samples. */
static atomic_size_t sampled_malloc_limit;

void allocator_update_paths(void) {
    if (!ready) return;
    critical_enter();
    lock_acquire(&paths_lock);
    bool collects = options.mode == MODE_COLLECT || options.mode == MODE_AUDIT;
    observing = options.mode == MODE_LEAKS || options.verify ||
                (collects && (options.sample != 0 || options.stress != 0));
    ignoring_free =
        options.free == FREE_IGNORE && options.mode == MODE_COLLECT && stats.stop_reason == NULL;
    if (options.mode == MODE_LEAKS || options.verify) heap.clears_reused = true;
    heap.capacity = options.max_heap != 0 ? options.max_heap : HEAP_MAX_BYTES;
    bool only_samples = observing && collects && !options.verify && options.stress == 0;
    sampled_malloc_limit = only_samples ? SMALL_MAX_BYTES : 0;
    heap.fast_malloc_limit = observing ? 0 : SMALL_MAX_BYTES;
    heap_bytes_seen = heap.bytes;
    heap.fast_free_limit =
        ignoring_free || options.verify || snapshot_is_out() ? 0 : heap_bytes_seen;
    lock_release(&paths_lock);
    critical_leave();
}

void allocator_after_fork(void) {
    lock_reset(&paths_lock);
    verify_after_fork();
}

static NOINLINE bool init_once(void) {
    static Lock lock;
    int saved_errno = errno;
    startup_read_options();
    lock_acquire(&lock);
    if (!ready && heap_init()) {
        cards_init();
        if (options.verify) verify_init();
        ready = true;
        allocator_update_paths();
    }
    lock_release(&lock);
    errno = saved_errno;
    return ready;
}

bool allocator_init(void) { return LIKELY(ready) || init_once(); }

static NOINLINE void *allocate_after_collecting(Request request) {
    /* An absurd size is no sign that memory is short. */
    bool hopeless =
        request.size >= heap.capacity || (options.max_heap == 0 && request.size / 4 > heap.bytes);
    void *block = NULL;
    for (bool again = !hopeless; block == NULL && again;) {
        again = collector_relieve();
        block = heap_allocate(request);
    }
    if (block == NULL) errno = ENOMEM;
    return block;
}

static void *allocate(Request request) {
    void *block = heap_allocate(request);
    if (UNLIKELY(block == NULL)) return allocate_after_collecting(request);
    if (UNLIKELY(LOAD_RELAXED(&heap_bytes_seen) != LOAD_RELAXED(&heap.bytes)))
        allocator_update_paths();
    return block;
}

/* Where every allocation comes this way, most need not look at the clock. */
static void poll_now_and_then(size_t size) {
    static _Thread_local size_t until_poll;
    const size_t every = 16 * KIB, least = every / 64;
    size_t bytes = max_size(size, least);
    if (until_poll > bytes) until_poll -= bytes;
    else {
        until_poll = every;
        collector_poll();
    }
}

static NOINLINE void *allocate_observed(Request request) {
    poll_now_and_then(request.size);
    sampler_count_stress(request.size);
    uint64_t note = sampler_take_note(&request);
    if (note != 0 || options.mode == MODE_LEAKS) request.kind += KIND_NOTED;
    void *pointer = allocate(request);
    Block block;
    if (note != 0 && heap_find((uintptr_t)pointer, &block)) *block_note(block) = note;
    if (options.verify && pointer != NULL) verify_note_birth((uintptr_t)pointer);
    return pointer;
}

/* How deep the frames of an allocation go, with those of the unwinder, and those of a free. */
enum { ALLOCATION_STACK_BYTES = 4608, RELEASE_STACK_BYTES = 512 };

static bool finds_leaks(void) {
    return UNLIKELY(LOAD_RELAXED(&observing)) && options.mode == MODE_LEAKS;
}

void *allocator_allocate(Request request) {
    if (UNLIKELY(!allocator_init())) {
        errno = ENOMEM;
        return NULL;
    }
    if (finds_leaks()) return scrub_stack(allocate_observed(request), ALLOCATION_STACK_BYTES);
    if (UNLIKELY(LOAD_RELAXED(&observing))) return allocate_observed(request);
    collector_poll();
    return allocate(request);
}

static NOINLINE void *malloc_counted(size_t size) {
    collector_poll();
    return allocate((Request){.size = size});
}

static NOINLINE void *malloc_uncounted(size_t size) {
    return allocator_allocate((Request){.size = size});
}

void *allocator_malloc(size_t size) {
    if (size < LOAD_RELAXED(&sampled_malloc_limit) && sampler_passes_over(size))
        return cache_allocate(malloc_bins[size / GRANULE], malloc_counted, size);
    return malloc_uncounted(size);
}

/* Returns false for a block that the collector has taken, and that must be left as it is. */
static ALWAYS_INLINE bool find_held(void *pointer, const char *call, Block *block) {
    if (LIKELY(heap_find((uintptr_t)pointer, block) && block->address == (uintptr_t)pointer)) {
        if (LIKELY(!block_is_condemned(*block) && !block_is_free(*block))) return true;
        if (!block_is_condemned(*block)) log_fatal("%s(): double free of %p", call, pointer);
        probation_note_proof();
        return !block_is_free(*block);
    }
    unsigned flags = unit_load(unit_index((uintptr_t)pointer)).flags;
    if (flags & UNIT_IN_USE)
        log_fatal("%s(): invalid pointer %p: not the start of a block", call, pointer);
    if (!(flags & UNIT_RECLAIMED))
        log_fatal("%s(): double free or invalid pointer %p", call, pointer);
    probation_note_proof();
    return false;
}

static NOINLINE void forget(Block block) {
    uint64_t *note = block_note(block);
    if (note != NULL) *note = 0;
    if (options.verify) verify_note_death(block.address);
    if (block_is_condemned(block)) block_group(block)->condemned &= ~bit_at(block.index);
    if (bin_kind(block.span->bin) == KIND_UNCOLLECTABLE && block.bytes <= SMALL_MAX_BYTES)
        memset((void *)(block.address + GRANULE / 2), 0, block.bytes - GRANULE / 2);
}

/* It may be allocated again before the snapshot's verdict is in. No pause may change the sets
 * between the test and the mark. */
static NOINLINE void leave_out_of_verdict(Block block) {
    critical_enter();
    if (heap.born_marked) block_group(block)->marks[!heap.sticky] |= bit_at(block.index);
    critical_leave();
}

static ALWAYS_INLINE void release(Block block, void *moved_to) {
    if (UNLIKELY(block.span->flags & SPAN_HOOKED) && collector_hooks.on_release != NULL)
        collector_hooks.on_release(block, moved_to);
    bool uncollectable = bin_kind(block.span->bin) == KIND_UNCOLLECTABLE;
    if (UNLIKELY(LOAD_RELAXED(&ignoring_free)) && !uncollectable) return;
    if (UNLIKELY(block.span->bin >= bin_of(KIND_UNCOLLECTABLE, 0) || options.verify)) forget(block);
    if (UNLIKELY(heap.born_marked)) leave_out_of_verdict(block);
    if (LIKELY(heap_try_free(block))) return;
    heap_free(block);
    collector_poll();
}

static NOINLINE void free_held(void *pointer) {
    Block block;
    if (LIKELY(find_held(pointer, "free", &block))) release(block, NULL);
}

void allocator_free(void *pointer) {
    free_held(pointer);
    if (finds_leaks()) scrub_stack(NULL, RELEASE_STACK_BYTES);
}

/* Its contents may still be there, and nothing better can be done for the program. They are set
 * aside first, since the new block may be cleared from the same memory. */
static void *copy_reclaimed(void *pointer, size_t size) {
    size_t bytes = min_size(size, heap.base + heap.bytes - (uintptr_t)pointer);
    long aside = SYS(mmap, 0, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (aside >= 0) pointer = memcpy((void *)aside, pointer, bytes);
    void *moved = allocator_malloc(size);
    if (moved != NULL) memmove(moved, pointer, bytes);
    if (aside >= 0) SYS(munmap, aside, bytes);
    return moved;
}

/* The block is now this call's, and what was cut from it holds nothing. */
static NOINLINE void note_again(uintptr_t address, size_t size) {
    Block block;
    if (!heap_find(address, &block) || block_note(block) == NULL) return;
    *block_note(block) = sampler_take_note(&(Request){.size = size, .is_resize = true});
    memset((char *)address + size, 0, block.bytes - size);
}

static bool resize_in_place(Block block, size_t size) {
    if (!heap_resize(block, size, !LOAD_RELAXED(&ignoring_free))) return false;
    if (finds_leaks()) note_again(block.address, size);
    if (UNLIKELY(options.verify)) verify_note_birth(block.address);
    /* Growing again must give zeros, and the size that was asked for is not kept. */
    if (UNLIKELY(bin_kind(block.span->bin) >= KIND_MANAGED))
        memset((void *)(block.address + size), 0, span_block_bytes(block.span) - size);
    return true;
}

static NOINLINE void *reallocate(void *pointer, size_t size) {
    Block block;
    if (UNLIKELY(!find_held(pointer, "realloc", &block))) return copy_reclaimed(pointer, size);
    if (UNLIKELY(thread_cache->bins[block.span->bin].freed == pointer))
        log_fatal("realloc(): double free of %p", pointer);
    if (block.bytes > SMALL_MAX_BYTES) collector_poll();
    if (resize_in_place(block, size)) {
        if (UNLIKELY(heap_bytes_seen != heap.bytes)) allocator_update_paths();
        return pointer;
    }
    Kind kind = bin_kind(block.span->bin);
    if (kind == KIND_TIGHT) kind = KIND_MALLOC;
    void *moved = allocator_allocate((Request){size, 0, kind, kind >= KIND_MANAGED, true});
    if (moved == NULL) return NULL;
    memcpy(moved, pointer, min_size(size, block_usable_bytes(block)));
    MATERIALIZE(pointer);
    release(block, moved);
    return moved;
}

void *allocator_reallocate(void *pointer, size_t size) {
    if (finds_leaks()) return scrub_stack(reallocate(pointer, size), ALLOCATION_STACK_BYTES);
    return reallocate(pointer, size);
}
