#include "cli/verdict.h"

#include "cli/support.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>

static uint64_t count_in(json_t *stats, const char *key) {
    return (uint64_t)json_integer_value(json_object_get(stats, key));
}

void verdict_add(Verdict *verdict, const char *stats_path, bool first_process) {
    json_t *stats = json_load_file(stats_path, 0, NULL);
    if (!stats) return;
    verdict->processes++;
    verdict->first_process_heard |= first_process;
    verdict->collections +=
        count_in(stats, "minor_collections") + count_in(stats, "major_collections");
    verdict->abandoned_collections += count_in(stats, "abandoned_collections");
    verdict->allocated_bytes += count_in(stats, "allocated_bytes");
    verdict->condemned_bytes += count_in(stats, "condemned_bytes");
    verdict->reappeared_bytes += count_in(stats, "reappeared_bytes");

    bool evidence = json_is_true(json_object_get(stats, "hidden_pointer_evidence"));
    const char *reason = json_string_value(json_object_get(stats, "stop_reason"));
    if (evidence || reason) {
        if (!verdict->unsafe_processes++ || (evidence && !verdict->hidden_pointers)) {
            free(verdict->reason);
            verdict->reason =
                copy_text(reason ? reason : "it freed a block that no pointer led to");
            verdict->reason_pid = (pid_t)count_in(stats, "pid");
        }
        verdict->hidden_pointers |= evidence;
    }
    json_decref(stats);
}

static const char *plural(uint64_t count, const char *ending) { return count == 1 ? "" : ending; }

static void tell_figures(const Verdict *verdict) {
    fprintf(stderr, "  %" PRIu64 " collection%s ran in %zu process%s, which allocated %s.\n",
            verdict->collections, plural(verdict->collections, "s"), verdict->processes,
            plural(verdict->processes, "es"), size_text(verdict->allocated_bytes).text);
    if (verdict->abandoned_collections)
        fprintf(stderr, "  %" PRIu64 " more had to be abandoned; --log=PATH says why.\n",
                verdict->abandoned_collections);
    if (verdict->collections)
        fprintf(stderr, "  cgc would have reclaimed %s. In an audit it reclaims nothing.\n",
                size_text(verdict->condemned_bytes).text);
    if (verdict->reappeared_bytes && !verdict->hidden_pointers)
        fprintf(stderr,
                "  Pointers to %s of garbage turned up again. Stale words do that, so it is only a "
                "hint.\n",
                size_text(verdict->reappeared_bytes).text);
    if (verdict->processes && !verdict->first_process_heard)
        fputs("  The process that was started left no figures: these are from its children.\n",
              stderr);
}

static const char *conclusion(const Verdict *verdict) {
    if (verdict->hidden_pointers)
        return "NOT SAFE. The program hides pointers where cgc cannot see them, so blocks that it\n"
               "  still uses look like garbage. Do not let cgc reclaim for it.";
    if (verdict->unsafe_processes)
        return "cgc had to stop reclaiming. It would do this program no harm, but would serve\n"
               "  only as a plain allocator from that point on.";
    if (!verdict->processes)
        return "the run was too short to judge, or cgc was not loaded: the program ended abruptly\n"
               "  before any collection, and left no figures.";
    if (!verdict->collections)
        return "the run was too short to judge: no collection was completed. Run it for longer, "
               "or\n"
               "  add --stress=4m to collect more often.";
    if (!verdict->condemned_bytes)
        return "no garbage was found, so cgc had nothing to reclaim, and no evidence of hidden\n"
               "  pointers. That holds only for what the program did in this run.";
    return "no evidence of hidden pointers: the program freed nothing that cgc took for garbage.\n"
           "  That is evidence, not a guarantee, and holds only for what the program did in this "
           "run.";
}

void verdict_tell(const Verdict *verdict, const char *program) {
    complain("audit of %s", program);
    if (verdict->processes) tell_figures(verdict);
    if (verdict->reason) {
        fprintf(stderr, "  %s process %d: ",
                verdict->hidden_pointers ? "Evidence from" : "Reclaiming stopped in",
                verdict->reason_pid);
        print_name(stderr, verdict->reason, "");
        fputs(".\n", stderr);
    }
    fprintf(stderr, "  Verdict: %s\n", conclusion(verdict));
}
