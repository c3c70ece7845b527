#!/usr/bin/env bash
# A program that leaks stays small, and within the limits that it is given.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

hoard=$BUILDDIR/tests/programs/hoard

# peak_of_leaky OPTIONS LEAK_MIB THREADS
peak_of_leaky() {
    preloaded "$1" "$WORKLOADS/leaky" "$2" "$3" >figures
    expect "$(stats_field reclaiming)" = true
    figure peak_rss_mib figures
}

stays_small() {
    local peak
    peak=$(peak_of_leaky "" 768 "$1")
    expect "$peak" -lt 256
    expect "$(stats_field reclaimed_bytes)" -gt $((512 << 20))
}

does_not_grow_with_the_leak() {
    local short long
    short=$(peak_of_leaky "" 768 1)
    long=$(peak_of_leaky "" 3072 1)
    expect "$long" -le $((short + short / 10))
}

keeps_everything_when_off() {
    preloaded mode=off "$WORKLOADS/leaky" 200 1 >figures
    expect "$(figure peak_rss_mib figures)" -gt 256
    expect "$(stats_field reclaimed_bytes)" -eq 0
}

growth_trades_memory_for_collections() {
    local tight loose majors
    tight=$(peak_of_leaky growth=25:tracker=none:probation=never 384 1)
    majors=$(stats_field major_collections)
    loose=$(peak_of_leaky growth=300:tracker=none:probation=never 384 1)
    expect "$tight" -lt "$loose"
    expect "$(stats_field major_collections)" -lt "$majors"
}

collects_harder_near_max_heap() {
    local peak
    peak=$(peak_of_leaky max_heap=128m:growth=1000 384 "$1")
    # The program itself, and our tables, come on top.
    expect "$peak" -le 144
}

# refuses_past_max_heap BLOCK_BYTES
refuses_past_max_heap() {
    preloaded max_heap=64m "$hoard" "$1" 0 >figures
    local round
    for round in first_mib second_mib; do
        expect "$(figure "$round" figures)" -ge 44
        expect "$(figure "$round" figures)" -le 64
    done
}

outlives_an_address_space_limit() {
    ulimit -v $((512 << 10))
    refute "$WORKLOADS/leaky" 640 1
    peak_of_leaky "" 640 1
}

shares_a_limited_address_space() {
    ulimit -v $((512 << 10))
    preloaded "" "$hoard" 100000 128 >figures
    expect "$(figure first_mib figures)" -ge 128
    expect "$(figure second_mib figures)" -ge 128
}

runs_in_a_tiny_address_space() {
    ulimit -v $((48 << 10))
    preloaded "" "$WORKLOADS/garbage" tree 2 128
}

gives_back_a_freed_peak() {
    preloaded "" "$WORKLOADS/release" freed 384 60 >figures
    expect "$(figure peak_rss_mib figures)" -ge 350
    expect "$(figure rss_mib figures)" -lt 48
}

the_readme_example_stays_small() {
    "$CC" -O2 "$SRCDIR/examples/leak.c" -o leak
    preloaded "" ./leak >out
    expect "$(sed -n 's/.*peaked at \([0-9]*\) MiB/\1/p' out)" -lt 128
}

check "the README's example stays small" the_readme_example_stays_small
for threads in 1 4 64; do
    check "a daemon that leaks on $threads threads stays small" stays_small "$threads"
done
check "four times the leak takes no more memory" does_not_grow_with_the_leak
check "mode=off reclaims nothing" keeps_everything_when_off
check "growth trades memory for collections" growth_trades_memory_for_collections
check "a leak stays within max_heap" collects_harder_near_max_heap 1
check "a leak on 4 threads stays within max_heap" collects_harder_near_max_heap 4
check "small blocks get ENOMEM past max_heap, until garbage makes room" refuses_past_max_heap 1000
check "large blocks get ENOMEM past max_heap, until garbage makes room" refuses_past_max_heap 999999
check "a leak that ends glibc under ulimit -v is survived" outlives_an_address_space_limit
check "under ulimit -v, the heap and the program each get a share" shares_a_limited_address_space
check "a program runs and is collected under ulimit -v of 48 MiB" runs_in_a_tiny_address_space
check "a freed peak goes back to the system" gives_back_a_freed_peak
finish
