#!/usr/bin/env bash
# Leak reports at exit: what is a leak, what it is called, and where the report goes.
# shellcheck source=tests/leaks/common.sh
source "$SRCDIR/tests/leaks/common.sh"

KNOWN=$SCRATCH/known CASES=$SCRATCH/cases
compile "$KNOWN" "$HERE/known.c" && compile "$CASES" "$HERE/cases.c" -ldl || exit

# leaks ARGUMENTS...: runs a program that leaks, with its report in the file err.
leaks() { expect_status 23 cgc leaks "$@" 2>err; }

# finds CASE EXPECTED
finds() {
    leaks "$CASES" "$1"
    expect_leaks err "$2"
}

line_of() { grep -n -m 1 -- "$2" "$HERE/$1" | cut -d: -f1; }

reports_the_known_leaks() {
    leaks "$KNOWN"
    expect_leaks err "Direct 3145728x1 Direct 10000x10 Direct 5000x1 Direct 2560x4 Direct 2400x100 Direct 48x1 Indirect 47952x999"
    expect "$(tail -n 1 err)" = "SUMMARY: cgc: 3213688 byte(s) leaked in 1116 allocation(s)."
    expect_match "^    #[0-9]+ 0x[0-9a-f]+ in lose_large /.*known.c:$(line_of known.c 'void lose_large')$" err
    expect_match "in lose_in_thread /.*known.c:$(line_of known.c 'allocate(1000)')$" err
    refute grep keep_blocks err
}
check "reports exactly the known leaks, with file and line" reports_the_known_leaks

names_the_allocator_first() {
    leaks "$KNOWN"
    expect "$(sed -nE 's/^    #0 0x[0-9a-f]+ in (\w+) .*/\1/p' err | xargs)" = "malloc malloc realloc memalign malloc calloc calloc"
    expect_match "^    #1 0x[0-9a-f]+ in lose_list " err
}
check "starts each stack at the function that was called" names_the_allocator_first

is_silent_without_leaks() {
    cgc leaks "$CASES" clean 2>err
    expect ! -s err
    expect_status 3 cgc leaks --report=out bash -c 'exit 3'
}
check "is silent, and keeps the exit status, without leaks" is_silent_without_leaks

check "gives the sizes that were asked for" finds allocators "Direct 200001x1 Direct 103x1 Direct 102x1 Direct 101x1 Direct 0x1"
check "reports a leaked cycle" finds cycle "Direct 60x1 Indirect 50x1 Indirect 40x1"
check "skips dead frames" finds dead_frame "Direct 110x1"
check "leaves no pointer in the frames of malloc" finds malloc_frames "Direct 300000x1 Direct 121x1 Direct 120x1"
check "leaves no copy of a register in the frames of the unwinder" \
    cgc run --mode=leaks env LD_BIND_NOW=1 "$CASES" registers_in_malloc
check "unwinds on the smallest stack that a thread can have" finds small_stack "Direct 125x1"
check "keeps what the caller of exit holds" finds live_frame "Direct 130x1"
check "tells live frames from dead ones in other threads" finds threads "Direct 150x1 Direct 140x1"
check "keeps the stack that a coroutine has left" finds coroutine "Direct 160x1"
check "keeps what any kind of mapping holds" finds mapping "Direct 170x1"

# names_inlined_frames COMPILER
names_inlined_frames() {
    needs "$1"
    CC=$1 compile cases "$HERE/cases.c" -ldl
    leaks ./cases inlined
    expect_match "#1 .* in lose_inlined /.*cases.c:$(line_of cases.c 'void lose_inlined')$" err
    expect_match "#2 .* in inlined /.*cases.c:$(line_of cases.c 'void inlined')$" err
}
check "names inlined frames from gcc" names_inlined_frames gcc
check "names inlined frames from clang" names_inlined_frames clang

demangles_and_lets_exceptions_pass() {
    $CXX "${COMPILE_FLAGS[@]}" -o names "$HERE/names.cc"
    leaks ./names >out
    expect "$(xargs <out)" = "destructor ran sold out"
    expect_leaks err "Direct 64x1"
    expect_match "in shop::Basket<long>::fill\(int\) /.*names.cc:$(line_of names.cc 'new Item')$" err
    expect_match "in shop::fail\(std::.*names.cc:" err
}
check "demangles C++, and its destructors run while an exception passes" demangles_and_lets_exceptions_pass

uses_separate_debug_files() {
    compile known -no-pie -Wl,--build-id -fno-inline "$HERE/known.c"
    objcopy --only-keep-debug known known.debug
    objcopy --strip-all --add-gnu-debuglink=known.debug known
    leaks ./known
    expect_match "in lose_large /.*known.c:[0-9]+$" err

    mv known.debug elsewhere
    leaks ./known
    local offset
    offset=$(sed -nE 's/^    #2 0x[0-9a-f]+  \(.*\/known\+(0x[0-9a-f]+)\) \(BuildId: [0-9a-f]{40}\)$/\1/p' err | sed -n 1p)
    addr2line -fie elsewhere "$offset" | grep -x lose_large
}
check "uses a separate debug file, or gives offset and build id" uses_separate_debug_files

names_unloaded_libraries() {
    compile a.so -shared -fPIC -DLOSER=lose_in_a -DSIZE=301 "$HERE/plugin.c"
    compile b.so -shared -fPIC -DLOSER=lose_in_b -DSIZE=302 "$HERE/plugin.c"
    leaks --format=folded "$CASES" plugins ./a.so ./b.so ./a.so
    expect_match ";plugin_entry;lose_in_a;allocate;malloc 602$" err
    expect_match ";plugin_entry;lose_in_b;allocate;malloc 302$" err
}
check "tells apart libraries that were unloaded from one address" names_unloaded_libraries

covers_constructors_and_destructors() {
    compile libearly.so -shared -fPIC -DEARLY=303 -DLATE=304 "$HERE/plugin.c"
    LD_PRELOAD=$PWD/libearly.so expect_status 23 "$CGC" leaks "$CASES" clean 2>err
    expect_leaks err "Direct 304x1 Direct 303x1"
    expect_match "in lose_in_constructor " err
}
check "covers the constructors and destructors of libraries" covers_constructors_and_destructors

writes_private_json_without_contents() {
    umask 0
    touch report.json
    leaks --format=json --report=report.json "$CASES" secret
    expect ! -s err
    expect "$(stat -c %a report.json)" = 600
    refute grep hunter2 report.json
    jq -e '.schema == "cgc-leak-report" and .version == 1 and .totals.leaked == {bytes: 24, blocks: 1}
        and .leaks[0].kind == "direct" and any(.leaks[0].stack[]; .function == "secret" and .line > 0)' report.json
}
check "writes JSON that is private and holds no contents" writes_private_json_without_contents

splits_resident_memory() {
    leaks --format=json "$CASES" resident
    jq -e 'def mib: . / 1048576 | floor;
        (.resident | .leaked + .reachable + .slack + .other == .total and (.reachable | mib) == 24
            and (.leaked | mib) >= 8 and (.leaked | mib) <= 16)
        and (.totals.leaked.bytes | mib) == 520 and (.reachable[0].bytes | mib) == 24' err
}
check "splits resident memory, and lists the largest reachable site first" splits_resident_memory

survives_a_closed_stderr() {
    finds closed_stderr "Direct 180x1"
    expect ! -s data
    leaks --report=report "$CASES" closed_all
    expect_leaks report "Direct 190x1"
    finds closed_all "Direct 190x1"
    expect_status 23 cgc leaks "$CASES" closed_all 2> >(cat >piped)
    expect_leaks cgc-leaks.*.txt "Direct 190x1"
}
check "reports though the program closed stderr and changed directory" survives_a_closed_stderr

reports_each_process() {
    leaks --report=report "$CASES" forked
    expect_leaks report "Direct 210x1"
    expect_leaks report.[0-9]* "Direct 200x1"
    cgc leaks --exitcode=0 --report=run sh -c "$CASES cycle; $CASES holder; true"
    expect "$(cat run.[0-9]* | grep -c '^SUMMARY')" = 2
    leaks --report=%p.txt "$CASES" forked
    expect "$(cat [0-9]*.txt | grep -c '^SUMMARY')" = 2
}
check "writes one report for each process" reports_each_process

check "does not hang in the child of a threaded fork" cgc leaks "$CASES" fork_while_unwinding

spares_a_sandboxed_program() {
    cgc leaks --report-every=0.02 "$CASES" sandboxed 2>err
    expect_match "no leak report: .*seccomp" err
}
check "makes no snapshot where seccomp would kill for it, and says so" spares_a_sandboxed_program

leaves_descriptors_alone() {
    leaks "$CASES" lowest_descriptor >out
    expect "$(<out)" = "$("$CASES" lowest_descriptor)"
}
check "leaves the low descriptors alone, and flushes stdout" leaves_descriptors_alone

suppresses() {
    printf '\xff\xfe' >rules
    printf '# ours\r\n leak:^make_holder$ \r\n' | iconv -t UTF-16LE >>rules
    leaks --suppressions=rules "$CASES" holder
    expect_leaks err "Direct 90x1"
    echo 'leak:leaks/cases.c$' >by-file
    echo 'leak:cgc-test*/cases$' >by-module
    cgc leaks --suppressions=by-file "$CASES" holder 2>err
    cgc leaks --suppressions=by-module "$CASES" holder 2>>err
    expect ! -s err
}
check "suppresses by function, file or module, with what the block holds" suppresses

follows_lsan_options() {
    echo leak:make_holder >rules
    LSAN_OPTIONS=verbosity=0:suppressions=rules:exitcode=7 expect_status 7 preloaded mode=leaks "$CASES" holder 2>err
    expect_leaks err "Direct 90x1"
    LSAN_OPTIONS=exitcode=7 expect_status 9 cgc leaks --exitcode=9 "$CASES" holder
}
check "takes suppressions and exitcode from LSAN_OPTIONS" follows_lsan_options

names_a_bad_line() {
    printf 'leak:make_holder\r\n\r\nlaek:x\r\n' >rules
    expect_status 2 cgc leaks --suppressions=rules touch ran 2>err
    expect ! -e ran
    expect_match "rules: line 3: .*laek:x" err
    expect_status 23 preloaded mode=leaks:suppressions=rules "$CASES" holder 2>err
    expect_match "rules: line 3: " err
    expect_leaks err "Direct 90x1"
    expect_status 2 cgc leaks --suppressions=/dev/zero true 2>err
    expect_match "too large" err
}
check "names a bad suppression by its line" names_a_bad_line

offers_the_lsan_interface() {
    compile interface "$HERE/interface.c" "$LIBCGC" -Wl,-rpath,"${LIBCGC%/*}"
    expect_status 42 cgc leaks ./interface >out 2>err
    expect "$(xargs <out)" = "before: 0 after: 1 end"
    expect_leaks err "Direct 16x1 Indirect 20x1 Direct 30x1 Direct 16x1 Indirect 20x1"
    expect_status 42 cgc leaks ./interface early >out
    expect "$(xargs <out)" = "before: 0 after: 1"
    cgc leaks --exitcode=0 ./interface early 2>err
    expect_leaks err "Direct 16x1 Indirect 20x1 Direct 16x1 Indirect 20x1"
    TURNED_OFF=1 cgc leaks ./interface >out 2>err
    cgc run ./interface >>out 2>>err
    expect "$(xargs <out)" = "before: 0 after: 0 end before: 0 after: 0 end"
    expect ! -s err
}
check "offers the functions of lsan_interface.h" offers_the_lsan_interface

counts_leaks_without_the_command() {
    mkdir -p a/b/c/lib
    cp "$LIBCGC" a/b/c/lib
    local installed
    installed=$(strings "$LIBCGC" | grep -x '/.*bin/cgc')
    [[ ! -e $installed ]] || skip_check "$installed would be found"
    LIBCGC=$PWD/a/b/c/lib/libcgc.so expect_status 23 preloaded mode=leaks "$CASES" holder 2>err
    expect_match "cannot run the cgc command" err
    expect_match "^SUMMARY: cgc: 240 byte\(s\) leaked in 3 allocation\(s\)\.$" err
}
check "still counts leaks where the cgc command is missing" counts_leaks_without_the_command

# Runs a program that leaks on a copy of the library, whose command is a/b/bin/cgc.
leak_on_a_copy() {
    LIBCGC=$PWD/a/b/lib/libcgc.so expect_status 23 preloaded mode=leaks "$CASES" holder 2>err
}

runs_only_a_trusted_command() {
    mkdir -p a/b/{bin,lib}
    cp "$LIBCGC" a/b/lib
    ln -s "$CGC" a/b/bin/cgc
    leak_on_a_copy
    expect_match "^Direct leak" err

    rm a/b/bin/cgc
    # As libtool's wrapper does, it finds the program from its own name.
    cat >a/b/bin/cgc <<'END'
#!/bin/sh
echo "wrapper run as $0" >&2
exec "$(readlink -f "$0").real" "$@"
END
    chmod +x a/b/bin/cgc
    ln -s "$CGC" a/b/bin/cgc.real
    leak_on_a_copy
    expect_match "^wrapper run as /dev/fd/" err
    expect_match "^Direct leak" err

    ((EUID == 0)) || return 0
    chown 65534 a/b/bin/cgc
    leak_on_a_copy
    refute grep "wrapper run" err
}
check "runs the very file whose owner it checked, be it a link or a script" runs_only_a_trusted_command

names_what_is_reclaimed() {
    cgc run --sample=128k --probation=never --format=json --report=report --stats="$STATS" "$CASES" flood
    expect "$(stats_field reclaimed_bytes)" -gt 200000000
    # Some 2300 and 760 samples: a quarter is seven standard deviations of the smaller count.
    jq -e 'def near(n): . > 0.75 * n and . < 1.25 * n;
        def under(name): [.leaks[] | select(any(.stack[]; .function == name))] | add;
        .estimated and (.leaks | length) == 2 and (under("lose_much").bytes | near(3e8))
        and (under("lose_little") | (.bytes | near(1e8)) and (.blocks | near(1e6)))' report
}
check "with sample, names the sites that are reclaimed and estimates their bytes" names_what_is_reclaimed
finish
