#include "collect/sampler.h"

#include "base/options.h"
#include "base/os.h"
#include "collect/collector.h"
#include "collect/startup.h"

/* A thread adds to the shared count only this often. */
static const size_t STRESS_BATCH_BYTES = 16 * KIB;

_Thread_local size_t until_sample;

static _Thread_local struct {
    size_t uncounted;
    uint64_t random;
    bool noting;
} mine;

void sampler_count_stress(size_t size) {
    static atomic_size_t total;
    size_t every = options.stress;
    if (every == 0) return;
    mine.uncounted += clamp_size(size, GRANULE, every);
    if (mine.uncounted < min_size(every, STRESS_BATCH_BYTES)) return;
    size_t added = mine.uncounted, before = atomic_fetch_add(&total, added);
    mine.uncounted = 0;
    if ((before + added) / every != before / every && !mine.noting) collector_stress();
}

/* Exponential gaps, so that no pattern of sizes can hide from the samples. The logarithm comes from
 * the position of the top bit and a parabola for the rest, which is within a percent. */
static size_t next_gap(void) {
    if (mine.random == 0) mine.random = os_random() | 1;
    mine.random ^= mine.random << 13;
    mine.random ^= mine.random >> 7;
    mine.random ^= mine.random << 17;
    int zeros = __builtin_clzll(mine.random);
    double fraction = (double)(mine.random << zeros << 1 >> 11) / (double)((uint64_t)1 << 53);
    double halvings = zeros + 1 - fraction * (1.3466 - 0.3466 * fraction);
    return (size_t)(halvings * 0.693147 * (double)options.sample) + 1;
}

static bool is_sampled(size_t size) {
    if (options.mode == MODE_LEAKS) return true;
    if (options.sample == 0) return false;
    if (until_sample == 0) until_sample = next_gap();
    if (sampler_passes_over(size)) return false;
    until_sample = next_gap();
    return true;
}

uint64_t sampler_take_note(const Request *request) {
    if (mine.noting || startup_hooks.note_allocation == NULL || !is_sampled(request->size))
        return 0;
    mine.noting = true;
    uint64_t note = startup_hooks.note_allocation(request);
    mine.noting = false;
    return note;
}
