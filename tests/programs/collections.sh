#!/usr/bin/env bash
# Minor and concurrent major collections run, work together, and are accounted for.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

garbage=$WORKLOADS/garbage

expect_above_zero() {
    local key
    for key; do (($(stats_field "$key") > 0)) || fail "$key is 0 in $(<"$STATS")"; done
}

runs_minors_during_a_major() {
    needs_uffd
    preloaded "nursery=4m:$1" "$garbage" list 128 1024
    expect "$(stats_field tracker)" = uffd
    expect_above_zero minor_collections concurrent_majors minors_during_major reclaimed_bytes
}

stress_runs_both_kinds() {
    needs_uffd
    preloaded "stress=2m:probation=never:$1" "$garbage" tree 8 128
    expect_above_zero minor_collections concurrent_majors reclaimed_bytes
}

# passes_verification SHAPE TRACKER
passes_verification() {
    if [[ $2 == uffd ]]; then needs_uffd; fi
    preloaded "tracker=$2:verify=1:probation=never" "$garbage" "$1" 16 128
    expect "$(stats_field tracker)" = "$2"
    expect "$(stats_field reclaiming)" = true
    expect "$(stats_field reclaimed_bytes)" -gt $((64 << 20))
}

stops_the_world_without_a_tracker() {
    preloaded tracker=none "$garbage" tree 16 256
    expect_above_zero major_collections reclaimed_bytes max_pause_us
    expect "$(stats_field minor_collections)" -eq 0
    expect "$(stats_field concurrent_majors)" -eq 0
}

counts_live_and_reclaimed_bytes() {
    preloaded probation=never:tracker=none "$garbage" tree 32 256
    expect "$(stats_field live_bytes)" -ge $((30 << 20))
    expect "$(stats_field live_bytes)" -le $((36 << 20))
    expect "$(stats_field reclaimed_bytes)" -ge $((192 << 20))
    expect "$(stats_field reclaimed_bytes)" -le $((260 << 20))
    expect "$(stats_field stop_reason)" = null
}

logs_each_collection() {
    preloaded log=log:probation=never:nursery=4m "$garbage" tree 16 256
    grep -E '\<collection kind=' log >lines
    local key kind
    refute grep -Ev ' kind=(minor|major) cause=[a-z_-]+ ' lines
    for key in pauses pause_us max_pause_us cards live_bytes reclaimed_bytes; do
        refute grep -Ev " $key=[0-9]+( |\$)" lines
    done
    for kind in minor major; do
        expect "$(grep -c "kind=$kind" lines)" -eq "$(stats_field "${kind}_collections")"
    done
    expect_above_zero major_collections reclaimed_bytes
    expect "$(($(grep -Po ' reclaimed_bytes=\K\d+' lines | paste -sd+)))" \
        -eq "$(stats_field reclaimed_bytes)"
    if have_uffd; then expect_match 'kind=minor .* cards=[1-9]' lines; fi
}

leaves_a_tidy_program_alone() {
    preloaded "" "$WORKLOADS/churn" batches 20
    expect "$(stats_field minor_collections)" -eq 0
    expect "$(stats_field major_collections)" -eq 0
}

is_silent_without_a_log() {
    preloaded "" "$garbage" tree 16 256 2>errors
    expect_above_zero reclaimed_bytes
    expect "$(<errors)" = ""
}

for threads in auto 0; do
    check "minors run during a concurrent major with threads=$threads" \
        runs_minors_during_a_major "threads=$threads"
    check "stress runs minors and concurrent majors with threads=$threads" \
        stress_runs_both_kinds "threads=$threads"
done
for tracker in uffd fork none; do
    for shape in young tree list cache; do
        check "a $shape heap passes verify=1 with tracker=$tracker" \
            passes_verification "$shape" "$tracker"
    done
done
check "tracker=none runs only stop-the-world majors" stops_the_world_without_a_tracker
check "the stats count what is live and what was reclaimed" counts_live_and_reclaimed_bytes
check "the log has a full line for each collection, and agrees with the stats" logs_each_collection
check "a program that frees what it allocates is never collected" leaves_a_tidy_program_alone
check "cgc is silent without a log" is_silent_without_a_log
finish
