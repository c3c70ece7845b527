#!/usr/bin/env bash
# All that reads outside input: the unit tests, and a short, repeatable run of each fuzzer.
# FUZZ_RUNS makes the runs longer.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

unit_tests_pass() {
    needs "$BUILDDIR/tests/leaks/unit"
    "$BUILDDIR/tests/leaks/unit"
}
check "options, suppressions and reports pass their unit tests" unit_tests_pass

build_fuzzer() {
    needs clang
    [[ -e $(clang -print-file-name=lib/linux/libclang_rt.fuzzer-x86_64.a) ||
    -e $(clang -print-file-name=libclang_rt.fuzzer.a) ]] || skip_check "libFuzzer is not installed"
    local flags
    read -ra flags < <(pkg-config --cflags --libs libdw jansson)
    clang -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -D_GNU_SOURCE \
        -I"$SRCDIR/src" -o "$SCRATCH/fuzz" "$SRCDIR/tests/leaks/fuzz.c" \
        "$SRCDIR"/src/base/options*.c "$SRCDIR"/src/cli/{proc_status,support,text_file}.c \
        "$SRCDIR"/src/cli/report/*.c "$SRCDIR"/src/base/{cgroup,file}.c \
        "$SRCDIR"/src/world/{kernel_proc,mappings}.c "$BUILDDIR/.libs/libcore.a" "${flags[@]}"
}

seed_options() {
    echo -n "mode=leaks:max_heap=1.5GiB,pause=0.5 log='a b'\"'\":report=%p.%%:threads=auto"
}

seed_suppressions() { printf '\xef\xbb\xbf# c\r\nleak:^a*b$\n leak : c #d\n'; }

seed_status() { cat /proc/self/status; }

seed_proc() {
    head -n 8 /proc/self/maps
    printf '%s\n' '1000-2000 rw-s 0 00:01 7 /memfd:a (deleted)' 'tfd: 5 events: 19 data: 5e00ab' \
        'signal: 14/00005e0000000010' '0::/a/b' '4:memory:/c'
}

seed_saved_report() {
    local site='{"bytes":8,"blocks":1,"stack":[{"function":"f","file":"a","line":1},{"offset":"1"}]}'
    echo "{\"schema\":\"cgc-leak-report\",\"version\":1,\"leaks\":[$site,$site],
        \"reachable\":[$site],\"reachable_complete\":false,\"totals\":{\"leaked\":$site,
        \"reachable\":$site}}"
}

# One module, one site, and two blocks of which one points to the other: see leaks/findings.h.
seed_findings() {
    perl -e 'sub record { print pack("LL", $_[0], length $_[1]), $_[1] }
        record(1, "cleaks\x01\0");
        record(7, pack("Q4 a32 a*", 16, 64, 16, 2, "id", "module"));
        record(8, pack("Q*", 1, 8, 1, 8, 1, 20, 99));
        record(9, pack("Q*", 16, 8, 8, 0));
        record(10, pack("Q", 32));
        record(9, pack("Q*", 32, 8, 8, 0));
        record(11, pack("Q*", 1, 20, 0, 0, 0, 0, 99, 50, 8, 0))'
}

survives_fuzzing() {
    [[ -x $SCRATCH/fuzz ]] || build_fuzzer
    mkdir corpus
    "seed_$1" >corpus/seed
    # Without a fixed layout, this clang's runtime may not start on kernels with more randomness.
    local plain=()
    if setarch -R true; then plain=(setarch -R); fi
    FUZZ_TARGET=$1 "${plain[@]}" "$SCRATCH/fuzz" -seed=1 -runs="${FUZZ_RUNS:-20000}" -timeout=20 \
        -max_len=6000 -close_fd_mask=2 corpus
}
for target in options suppressions status proc saved_report findings; do
    check "the parser of $target survives fuzzing" survives_fuzzing "$target"
done
finish
