#!/usr/bin/env bash
# A system call of the collector's that fails costs a collection, and never a block.
# shellcheck source=tests/hazards/cases.bash
source "$SRCDIR/tests/hazards/cases.bash"

# survives_faults TRACKER CALL CASE
survives_faults() {
    HAZARD_LEAK_MIB=64 HAZARD_FAULTS=$2 run_case "tracker=$1:stress=2m" "$3" copes
    expect "$(figure faults out)" -gt 0
    expect "$(stats_field reclaiming)" = true
}

while read -r tracker call name; do
    check "tracker=$tracker goes on when $call fails now and then" \
        survives_faults "$tracker" "$call" "$name"
done <<'END'
uffd ioctl moving_pointers
uffd clone moving_pointers
uffd openat moving_pointers
uffd mmap moving_pointers
fork mmap moving_pointers
none mmap moving_pointers
fork clone moving_pointers
fork openat moving_pointers
none openat epoll_data
none mincore shared_arena
none mprotect inaccessible_arena
none ioctl mmap_arena
none read epoll_data
none getdents64 other_thread
none readlinkat epoll_data
none rt_tgsigqueueinfo other_thread
none tee pipe_in_flight
END

# picks_a_tracker FILTER TRACKER
picks_a_tracker() {
    HAZARD_FILTER=$1 run_case tracker=auto moving_pointers copes
    expect "$(stats_field tracker)" = "$2"
}
check "a filter that refuses userfaultfd leaves fork" picks_a_tracker refuse:userfaultfd fork
check "a filter that kills on userfaultfd leaves fork" picks_a_tracker kill:userfaultfd fork

survives_killed_snapshots() {
    run_case tracker=fork snapshots_are_killed copes
    expect "$(figure children_killed out)" -gt 0
}
check "a killed snapshot costs one collection" survives_killed_snapshots

finish
