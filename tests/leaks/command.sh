#!/usr/bin/env bash
# The cgc command: flags, starting programs, audit, doctor and completion.
# shellcheck source=tests/leaks/common.sh
source "$SRCDIR/tests/leaks/common.sh"

documents_every_option() {
    cgc --version | grep -E '^cgc [0-9]+\.[0-9]+'
    expect_status 2 cgc run --none=1 true 2>err
    cgc run --help >usage
    local keys key
    IFS=', ' read -ra keys < <(sed 's/.*accepted: //' err)
    expect "${#keys[@]}" -ge 19
    for key in "${keys[@]}"; do
        expect_match "--${key//_/-}=" usage
        expect_match "--${key//_/-}=" "$SRCDIR/src/cli/cgc.bash"
        expect_match "--${key//_/-}=" <(tr -d "\\\\" <"$SRCDIR/src/cli/cgc.1")
        expect_match "^\| .$key. \|" "$SRCDIR/docs/options.md"
    done
}
check "help, manual, docs and completion have every option" documents_every_option

# refuses MESSAGE ARGUMENTS...
refuses() {
    expect_status 2 cgc "${@:2}" touch ran 2>err
    expect ! -e ran
    expect "$(wc -l <err)" = 1
    expect_match "$1" err
}

refuses_bad_options() {
    refuses "mode.*audti.*collect, leaks, audit or off" run --mode=audti
    refuses "unknown flag '-x'" run -x
    refuses "unknown command 'walk'" walk
    refuses "stats: cannot write" run --stats=no/such/file
    refuses "accepts only audit" audit --mode=collect
    refuses "pid" leaks --pid=-1
    CGC_OPTIONS=growth=lots refuses "CGC_OPTIONS.*growth.*lots" run
    expect_status 2 cgc run
}
check "refuses a bad option in one line, and starts nothing" refuses_bad_options

reports_what_cannot_run() {
    touch plain
    expect_status 127 cgc run no-such-program
    expect_status 127 cgc audit ./no-such-program
    expect_status 126 cgc run ./plain
}
check "gives the shell's statuses for what cannot be run" reports_what_cannot_run

becomes_the_program() {
    # shellcheck disable=SC2016 # for the inner shell
    start_daemon "$CGC" run -- sh -c 'grep -q libcgc /proc/$$/maps && echo ready $$ "$@"; read -r _; exit 7' sh --help ''
    await_ready
    expect "$(<out)" = "ready $DAEMON --help "
    stop_daemon 7
}
check "becomes the program, with its arguments and status" becomes_the_program

passes_awkward_paths() {
    local name="a:b, 'c' \"d\""
    mkdir sub
    CGC_OPTIONS=stats=ignored cgc run --STATS "$name" --mode=off env -C sub true
    expect "$(stats_field mode "$name")" = off
    expect ! -e ignored
}
check "flags outrank the environment, and paths survive quoting and chdir" passes_awkward_paths

finds_the_library_after_a_move() {
    make -s -C "$BUILDDIR" install DESTDIR="$PWD/staged"
    mv staged "moved here"
    ln -s "$(find "$PWD/moved here" -path '*bin/cgc')" link
    ./link run cat /proc/self/maps >maps
    expect_match "/moved here/.*libcgc.so" maps
    compile known "$HERE/known.c"
    expect_status 23 ./link leaks ./known 2>err
    expect_match "in lose_list " err
}
check "the command and the library find each other in a tree that was moved" finds_the_library_after_a_move

warns_where_preloading_cannot_take() {
    echo 'int main(void) { return 5; }' >five.c
    compile dynamic five.c
    compile static -static five.c
    echo "#! $PWD/static" >wrapper
    chmod +x wrapper
    expect_status 5 cgc run ./dynamic 2>err
    expect ! -s err
    chmod u+s dynamic
    local program
    for program in static:static wrapper:static dynamic:set-user-ID; do
        expect_status 5 cgc run "./${program%:*}" 2>err
        expect_match "warning: ./${program%:*} is ${program#*:}" err
    done
}
check "warns of a static or set-user-ID program" warns_where_preloading_cannot_take

audits_an_honest_program() {
    TMPDIR=$PWD cgc audit --stats="$STATS" "$WORKLOADS/leaky" 256 2 2>err
    expect_match "would have reclaimed [0-9.]+ MiB" err
    expect_match "Verdict: no evidence" err
    expect "$(stats_field reclaimed_bytes)" = 0
    expect "$(ls)" = err
}
check "audit says what it would have reclaimed" audits_an_honest_program

audits_a_hiding_child() {
    compile cases "$HERE/cases.c" -ldl
    expect_status 24 cgc audit --stress=1m sh -c './cases hidden; true' 2>err
    expect_match "Verdict: NOT SAFE" err
}
check "audit gives 24 if any process hides pointers, even one that is killed" audits_a_hiding_child

audits_a_short_run() {
    expect_status 1 cgc audit false 2>err
    expect_match "too short to judge" err
}
check "audit says when a run is too short, and keeps the status" audits_a_short_run

audit_passes_signals_on() {
    # shellcheck disable=SC2016 # Perl's variables
    start_daemon "$CGC" audit perl -e '$| = 1; $SIG{HUP} = sub { print "hup\n" }; print "ready\n"; sleep 1 for 1 .. 60'
    await_ready
    kill -HUP "$DAEMON"
    await grep -q hup out
    kill -TERM "$DAEMON"
    expect_status 143 wait "$DAEMON"
    expect_match "Verdict" err
}
check "audit passes signals on, and ends as the program did" audit_passes_signals_on

doctor_agrees_with_the_library() {
    cgc doctor >out
    preloaded stress=1m "$WORKLOADS/leaky" 16 1
    expect_match "^cgc will use the $(stats_field tracker) tracker" out
}
check "doctor names the tracker that the library picks" doctor_agrees_with_the_library

doctor_explains_a_filter() {
    needs_uffd
    compile cases "$HERE/cases.c" -ldl
    ./cases without_uffd "$CGC" doctor >out
    expect_match "uffd +unavailable: a seccomp filter" out
    expect_match "^cgc will use the fork tracker" out
    expect_match "^To get uffd, allow the userfaultfd call" out
}
check "doctor survives a filter that kills, and says how to get uffd" doctor_explains_a_filter

# offers EXPECTED WORDS...
offers() {
    local COMP_WORDS=(cgc "${@:2}") COMP_CWORD=$(($# - 1)) COMPREPLY
    _cgc || true
    expect "${COMPREPLY[*]}" = "$1"
}

completes() {
    # shellcheck source=src/cli/cgc.bash
    source "$SRCDIR/src/cli/cgc.bash"
    set +eE
    trap - ERR
    touch old.json
    offers leaks le
    offers --max-heap= run --verify --max
    offers "text json folded" leaks --format =
    offers fork run --growth = 50 --tracker = f
    offers old.json leaks --diff o
    offers old.json run --free ignore cat o
    offers "" run cat --max
}
check "completes commands, flags, values and files" completes
finish
