#!/usr/bin/env bash
# Unmodified programs print on cgc what they print on glibc.
# shellcheck source=tests/programs/lib.sh
source "$SRCDIR/tests/programs/lib.sh"

# prepare PROGRAM: enters the directory of its input and expected output, and sets `command`.
prepare() {
    needs "$1"
    mkdir -p "$SCRATCH/$1"
    cd "$SCRATCH/$1"
    [[ -f expected ]] || bash "$SRCDIR/bench/programs/prepare.sh" "$1" "${sizes[$1]}" >arguments
    mapfile -t command <arguments
    [[ -f expected ]] || { "${command[@]}" >plain && mv plain expected; }
    expect -s expected
}

# prints_the_same PROGRAM OPTIONS
prints_the_same() {
    prepare "$1"
    preloaded "$(stats_for_each_process):$2" "${command[@]}" >output 2>errors ||
        fail "status $?: $(<errors)"
    cmp expected output
    expect "$(<errors)" = ""
    all_kept_reclaiming
}

prints_the_same_while_collected() {
    prints_the_same "$@"
    expect "$(stats_total minor_collections major_collections)" -ge 5
}

prints_the_same_while_reclaimed() {
    prints_the_same_while_collected "$@"
    expect "$(stats_total reclaimed_bytes)" -gt 0
}

# Enough work for each to allocate many times the 2 MiB between collections.
declare -A sizes=([python3]=20 [perl]=20 [git]=10 [gcc]=10 [sqlite3]=15 [lua5.4]=30 [jq]=15
    [gawk]=15 [sort]=70)
export HOME=$SCRATCH

for program in python3 perl git gcc sqlite3 lua5.4 jq gawk sort; do
    check "$program prints the same by default" prints_the_same "$program" ""
    check "$program prints the same with every block left to the collector" \
        prints_the_same_while_reclaimed "$program" "$HARSH"
    for threads in auto 0; do
        check "$program passes verify=1 with threads=$threads" \
            prints_the_same_while_reclaimed "$program" "$HARSH:verify=1:threads=$threads"
    done
    for tracker in fork none; do
        check "$program prints the same with tracker=$tracker" \
            prints_the_same_while_reclaimed "$program" "$HARSH:tracker=$tracker"
    done
    check "$program gives probation no cause to stop reclaiming" \
        prints_the_same_while_collected "$program" stress=2m
done
finish
