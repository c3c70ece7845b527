#!/usr/bin/env bash
# The benchmarks run, at a size at which their figures mean nothing.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

bench() { python3 -B "$SRCDIR/bench/run.py" --build "$BUILDDIR" --tiny --output results "$@"; }

needs_peers() {
    needs python3 perl git gcc sqlite3 lua5.4 jq gawk w3m redis-server redis-benchmark heaptrack \
        valgrind
    local library
    for library in libmimalloc.so.2 libjemalloc.so.2 liblsan.so.0 libgc.so; do
        [[ $($CC -print-file-name="$library") == /* ]] || skip_check "$library is not installed"
    done
}

runs_every_row() {
    needs_peers
    MAKEFLAGS='' make -C "$BUILDDIR" bench-programs
    bench
    expect_match '^\| Real programs, geometric mean .*(met|missed)' results/results.md
    refute grep 'not run' results/results.md
    python3 -c 'import sys, xml.dom.minidom as dom; [dom.parse(path) for path in sys.argv[1:]]' \
        results/memory.svg results/stalls.svg
}

merges_separate_runs() {
    needs_peers
    bench churn/grow --repeats 2
    bench churn/large
    expect_match '^\| churn/grow \| cgc \| 2 ' results/results.md
    expect_match '^\| churn/large \| cgc \| 1 ' results/results.md
    expect_match '^\| .churn., geometric mean .* not run' results/results.md
}

judges_by_the_ratio_of_medians() {
    needs python3 jq
    mkdir results
    jq -n 'def runs: map({figures: {seconds: ., peak_rss_mib: 100, longest_stall_ms: (. * 10)}});
        {"garbage/list": {cgc: [1, 2, 90] | runs, Boehm: [5, 8, 9] | runs}}' >results/samples.json
    bench --report
    expect_match 'list .*, time \|.*\| 0\.250 \| ≤ 0\.5 \| met' results/results.md
    expect_match 'list .*, longest stall \|.*\| 0\.250 \| ≤ 0\.05 \| \*\*missed' results/results.md
}

refuses_an_unknown_row() {
    needs python3
    expect_status 2 bench churn/nothing 2>errors
    expect_match "no row or case 'churn/nothing'" errors
}

check "every row of the benchmarks runs" runs_every_row
check "cases that are run apart make one table" merges_separate_runs
check "a target is judged by the ratio of medians" judges_by_the_ratio_of_medians
check "an unknown row is refused" refuses_an_unknown_row
finish
