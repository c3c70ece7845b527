#include "collect/pacer.h"

#include "base/cgroup.h"
#include "base/os.h"
#include "base/stats.h"
#include "base/sys.h"
#include "collect/doubt.h"
#include "collect/probation.h"
#include "heap/caches.h"

#include <sys/resource.h>

/* A small heap may grow by this much whatever `growth` says, and by up to four times as much while
 * collections find nothing. */
static const size_t MIN_HEADROOM = 16 * MIB;
enum { MAX_BACKOFF = 2 };

/* After this many final pauses have overrun, the program is outrunning the markers. */
enum { PATIENT_OVERRUNS = 3 };

/* A mark is planned to end this far into the headroom. The rest absorbs what dies while it runs,
 * which the next one counts as live, and the tables beside the heap. */
enum { GOAL_PERCENT = 88, PROBATION_GOAL_PERCENT = 80 };

/* So many majors start at the limit after one that scanned the heap twice, if marking takes one
 * thread no longer than so many pauses. */
enum { LATE_STARTS = 15, LATE_MAX_PAUSES = 8 };

/* A heap this large is also collected by the clock, for at most a 64th of a processor. */
static const size_t CLOCK_MIN_BYTES = 64 * MIB;
static const uint64_t CLOCK_MIN_NS = 10 * SECOND;
enum { CLOCK_COST_FACTOR = 64 };

/* Until a mark has been timed. */
static const uint64_t ASSUMED_NS_PER_MIB = 250 * MICROSECOND;

static size_t ceiling = SIZE_MAX; /* for the bytes in use */
static size_t live, headroom = MIN_HEADROOM, runway;
static size_t trigger = MIN_HEADROOM, goal = MIN_HEADROOM, limit = 2 * MIN_HEADROOM;
static size_t load_at_start, peak_load, expected_work = MIB;
static size_t retired; /* by minors since the last major: free, but as good as used */
static unsigned backoff;
static unsigned late_starts;
static bool fruitful, gave_up;
static uint64_t ns_per_mib = ASSUMED_NS_PER_MIB, last_major_ns, last_major_end;

size_t pacer_load(void) { return excess(heap.used + retired, stats.condemned_bytes); }
size_t pacer_headroom(void) { return headroom; }

/* The condemned are about to be reclaimed, and until then the heap should grow little: least where
 * the mark is short, and so costs little to wait for. */
static size_t last_probation_headroom(void) {
    return max_size(excess(headroom, 3 * MIN_HEADROOM) / 8, MIN_HEADROOM / 4);
}

size_t pacer_goal_bytes(void) {
    size_t bytes = goal + stats.condemned_bytes;
    return probation_is_in_grace() ? min_size(bytes, pacer_limit_bytes()) : bytes;
}

size_t pacer_limit_bytes(void) {
    size_t bytes = limit + stats.condemned_bytes;
    /* The thread that is to start a major may lose its processor, and the others must not run on.
     */
    if (major_phase() == MAJOR_IDLE && !probation_is_in_grace())
        return min_size(bytes, trigger + stats.condemned_bytes + headroom / 16);
    if (!probation_is_in_grace()) return bytes;
    return min_size(bytes, heap.used + probation_bytes_to_go() + last_probation_headroom());
}

uint64_t pacer_major_ns_per_mib(void) { return last_major_ns / max_size(headroom / MIB, 1); }

static size_t work_at(size_t load) { return fruitful ? min_size(load, live + live / 8) : load; }

static bool fits_in_pause(size_t load) {
    unsigned markers = options.threads == 0 || os_cpu_count() == 1 ? 1 : 2;
    return work_at(load) / MIB * ns_per_mib / markers <= options.pause_ns;
}

static void plan(void) {
    headroom = max_size(live / 100 * options.growth, MIN_HEADROOM << backoff);
    size_t room = excess(ceiling, live + stats.condemned_bytes);
    headroom = min_size(headroom, max_size(room, max_size(live / 32, MIB)));
    /* While collections find nothing, the program helps them but is slow to wait for them. Several
     * threads get no such slack: only one helps at a time, and the rest would use it all up. */
    limit = live + (backoff != 0 && !caches_are_shared() ? clamp_size(room, headroom, 2 * headroom)
                                                         : headroom);

    size_t aim = headroom / 100 * (probation_is_on() ? PROBATION_GOAL_PERCENT : GOAL_PERCENT);
    goal = live + aim;
    if (fits_in_pause(goal) || stats.tracker == TRACKER_NONE) trigger = goal;
    else if (late_starts != 0) trigger = goal = live + aim + aim / 16;
    else trigger = goal - clamp_size(runway, aim / 8, aim - aim / 4);
    /* Garbage on probation is memory too, so get on with it once there is some. */
    if (fruitful && probation_bytes_to_go() != SIZE_MAX)
        trigger = min_size(trigger, live + max_size(probation_bytes_to_go(),
                                                    max_size(MIN_HEADROOM / 4, live / 16)));
}

static size_t resource_limit(int resource) {
    struct rlimit limits = {RLIM_INFINITY, RLIM_INFINITY};
    SYS(prlimit64, 0, resource, NULL, &limits);
    return limits.rlim_cur;
}

/* Stacks, code and the kernel's tables count against these as well, and get a share. */
static size_t system_limit(void) {
    size_t addresses = min_size(resource_limit(RLIMIT_AS), resource_limit(RLIMIT_DATA));
    return min_size(cgroup_memory_limit("/proc/self/cgroup", "/sys/fs/cgroup") / 4 * 3,
                    addresses / 2);
}

void pacer_configure(void) {
    size_t most = min_size(options.max_heap != 0 ? options.max_heap : SIZE_MAX, system_limit());
    ceiling = most - most / 16;
    if (last_major_end == 0) last_major_end = clock_coarse();
    plan();
}

const char *pacer_major_cause(void) {
    if (!doubt_allows_attempt()) return NULL;
    bool tight = stats.condemned_bytes != 0 && heap.used >= ceiling - ceiling / 8;
    if (tight && stats.condemned_bytes >= ceiling / 32) probation_note_memory_short();
    if (probation_is_ripe()) return "probation";
    /* A major that began now could reclaim nothing, and would hold up the one that can. */
    if (probation_is_in_grace()) return NULL;
    if (pacer_load() >= trigger) return "growth";
    uint64_t interval = max_size(CLOCK_MIN_NS, last_major_ns * CLOCK_COST_FACTOR);
    return heap.used >= CLOCK_MIN_BYTES && clock_coarse() >= last_major_end + interval ? "clock"
                                                                                       : NULL;
}

size_t pacer_bytes_until_major(void) {
    size_t bytes =
        probation_is_in_grace() ? probation_bytes_to_go() : excess(trigger, pacer_load());
    if (stats.condemned_bytes != 0) bytes = min_size(bytes, 4 * MIB); /* probation may ripen */
    return max_size(bytes, excess(doubt_retry_bytes(), heap.used));
}

MajorStyle pacer_major_style(void) {
    return fits_in_pause(pacer_load()) ? STYLE_TRY_PAUSE : STYLE_CONCURRENT;
}

void pacer_note_major_start(void) {
    peak_load = load_at_start = pacer_load();
    expected_work = max_size(work_at(load_at_start), MIB);
    /* Garbage beyond what probation needs would only wait to be reclaimed. */
    size_t to_go = probation_bytes_to_go();
    if (to_go == 0 || (fruitful && to_go != SIZE_MAX))
        goal = limit =
            min_size(goal, max_size(load_at_start, live + to_go) + last_probation_headroom());
    if (late_starts != 0 && load_at_start >= trigger) goal = limit = min_size(limit, load_at_start);
    else goal = max_size(goal, load_at_start + min_size(headroom / 16, last_probation_headroom()));
    limit = max_size(limit, goal);
    last_major_end = clock_coarse(); /* in case it is abandoned */
}

size_t pacer_step_bytes(void) {
    return clamp_size(excess(goal, load_at_start) / 64, 32 * KIB, 256 * KIB);
}

/* The markers get a head start of a fifth of the way, and the last tenth is for precleaning. */
Help pacer_help_owed(void) {
    size_t load = pacer_load();
    if (load >= limit || major_overruns() >= (fruitful ? PATIENT_OVERRUNS : 3 * PATIENT_OVERRUNS))
        return HELP_OR_WAIT;
    size_t way = 100 * excess(load, load_at_start) / max_size(excess(goal, load_at_start), 1);
    size_t done = min_size(100 * major_marked_bytes() / expected_work, 100);
    if (way <= 20 + done * 7 / 10) return HELP_NOT;
    return major_phase() == MAJOR_SNAPSHOT && way >= 100 ? HELP_OR_WAIT : HELP_IF_POSSIBLE;
}

/* Each page that it frees on would cost a fault. Only once in a row, so that a heap which swings
 * while it leaks is still collected. */
bool pacer_major_is_moot(void) {
    size_t load = pacer_load();
    peak_load = max_size(peak_load, load);
    if (fruitful || gave_up || peak_load - load < max_size(peak_load / 32, MIN_HEADROOM))
        return false;
    gave_up = true;
    live = peak_load;
    plan();
    return true;
}

/* Busy threads that leave the markers no processor write to the whole heap while it is marked, and
 * then wait at the limit while all of it is scanned again. If they wait from the start, they wait
 * no longer, and it is scanned once. */
static void consider_late_starts(const Collection *done) {
    bool short_mark =
        done->marked_bytes / MIB * ASSUMED_NS_PER_MIB <= options.pause_ns * LATE_MAX_PAUSES;
    if (!fruitful || !caches_are_shared() || !short_mark) late_starts = 0;
    else if (late_starts != 0) late_starts--;
    else if (done->used_at_verdict >= limit &&
             done->cards_scanned * PAGE_BYTES > done->marked_bytes)
        late_starts = LATE_STARTS;
}

void pacer_note_collection(const Collection *done) {
    size_t found = done->swept.newly_condemned + done->swept.reclaimed;
    if (!done->major) {
        fruitful |= found >= MIB;
        retired += done->swept.retired;
        return;
    }
    fruitful = found >= max_size(excess(done->used_at_verdict, live) / 16, 256 * KIB);
    backoff = fruitful ? 0 : (unsigned)min_size(backoff + 1, MAX_BACKOFF);
    live = stats.live_bytes;
    gave_up = false;
    retired = 0;
    last_major_ns = done->marking_ns + done->paused_ns;
    last_major_end = clock_coarse();
    if (done->marked_bytes >= MIB) ns_per_mib = done->marking_ns / (done->marked_bytes / MIB);
    size_t grown = excess(done->used_at_verdict, done->used_at_start);
    consider_late_starts(done);
    runway = done->concurrent ? grown + grown / 2 : live / 4;
    plan();
}
