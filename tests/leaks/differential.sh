#!/usr/bin/env bash
# Leak mode beside LeakSanitizer, and under real programs. SEEDS picks the generated programs.
# shellcheck source=tests/leaks/common.sh
source "$SRCDIR/tests/leaks/common.sh"

# totals FILE: bytes and blocks of the direct leaks, then of the indirect ones.
totals() {
    awk '/^(Direct|Indirect) leak of/ { bytes[$1] += $4; blocks[$1] += $7 }
        END { print bytes["Direct"] + 0, blocks["Direct"] + 0, bytes["Indirect"] + 0, blocks["Indirect"] + 0 }' "$1"
}

agrees_with_leaksanitizer() {
    local lsan seed
    lsan=$($CC -print-file-name=liblsan.so.0)
    [[ -e $lsan ]] || skip_check "liblsan.so.0 is not installed"
    for seed in ${SEEDS:-$(seq 12)}; do
        python3 "$HERE/generate.py" "$seed" >program.c
        compile program -O1 -g0 program.c
        LD_PRELOAD=$lsan LSAN_OPTIONS=symbolize=0 ./program 2>theirs || true
        if grep "fatal error" theirs; then skip_check "LeakSanitizer cannot use ptrace here"; fi
        expect_match "^SUMMARY: LeakSanitizer" theirs
        expect_status 23 cgc leaks ./program 2>ours
        expect "seed $seed: $(totals ours)" = "seed $seed: $(totals theirs)"
    done
}
check "totals equal LeakSanitizer's on generated programs" agrees_with_leaksanitizer

# runs_as_usual COMMAND...
runs_as_usual() {
    needs "$1"
    "$@" >"$SCRATCH/expected"
    cgc leaks --exitcode=0 --report="$SCRATCH/report-$1" "$@" >"$SCRATCH/found"
    cmp "$SCRATCH/expected" "$SCRATCH/found"
    expect_match "^SUMMARY: cgc: " "$SCRATCH/report-$1"
}

finds_perl_leaks() {
    # shellcheck disable=SC2016 # Perl's variables
    runs_as_usual perl -e 'my %h; $h{$_ % 997} .= $_ for 1 .. 50000; print length join("", %h), "\n"'
    expect_match "^    #[0-9]+ 0x[0-9a-f]+ in Perl_" "$SCRATCH/report-perl"
}
check "perl runs as usual, and its leaks are found" finds_perl_leaks

check "python3 runs as usual" runs_as_usual python3 -c '
import concurrent.futures, json, subprocess
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(sum(pool.map(lambda n: len(json.dumps(list(range(n)))), range(500))))
print(subprocess.check_output(["echo", "child"]))'

git_runs_as_usual() {
    needs git
    git init -q .
    cp "$HERE"/*.c .
    cgc leaks --exitcode=0 --report="$SCRATCH/report" git add .
    runs_as_usual git diff --cached --stat --patch
}
check "git runs as usual" git_runs_as_usual
check "ls runs as usual" runs_as_usual ls -lR "$SRCDIR/src"
finish
