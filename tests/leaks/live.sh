#!/usr/bin/env bash
# Reports on a process that goes on running.
# shellcheck source=tests/leaks/common.sh
source "$SRCDIR/tests/leaks/common.sh"

KNOWN=$SCRATCH/known CASES=$SCRATCH/cases
compile "$KNOWN" "$HERE/known.c" && compile "$CASES" "$HERE/cases.c" -ldl || exit

# answers CASE: the program checks that it was not interrupted and saw no child.
answers() {
    start_daemon "$CGC" leaks --exitcode=0 "$CASES" "$1"
    await_ready
    local pid=$DAEMON
    if [[ $1 == forked_idle ]]; then pid=$(pgrep -P "$DAEMON"); fi
    for _ in 1 2 3; do
        expect_status 23 cgc leaks --pid="$pid" >report
        expect_leaks report "Direct 230x1"
    done
    expect_match "in lose_in_frame /.*cases.c:[0-9]+$" report
    refute grep libdw /proc/"$pid"/task/*/maps
    expect ! -s err
    stop_daemon 0
}
check "an idle process answers, and does not notice" answers idle
check "a busy process with threads answers" answers busy
check "a process whose main thread has exited answers" answers main_thread_gone
check "the child of a fork answers" answers forked_idle

save_report() { cgc leaks --pid="$DAEMON" --exitcode=0 --format=json --report="$1"; }

shows_a_leak_growing() {
    start_daemon "$CGC" leaks "$KNOWN" forever
    has_begun() { save_report old.json && jq -e '.totals.leaked.blocks > 1116' old.json; }
    await has_begun
    sleep 0.1
    save_report new.json
    cgc leaks --diff old.json new.json >growth
    expect_match "^Leaked: \+[0-9]+ byte" <(head -n 1 growth)
    expect_match "in lose_strings " growth
    refute grep lose_list growth
}
check "a diff of two live reports shows the leak that grows" shows_a_leak_growing

shows_reachable_growth() {
    start_daemon "$CGC" leaks "$CASES" busy
    await_ready
    save_report old.json
    has_grown() { save_report new.json && cgc leaks --diff old.json new.json >growth && grep "^Reachable: +" growth; }
    await has_grown
    expect_match "in grow_reachable " growth
    refute grep "^Leaked" growth
}
check "a diff shows a reachable site that grows" shows_reachable_growth

names_a_replaced_program() {
    cp "$CASES" program
    start_daemon "$CGC" leaks ./program idle
    await_ready
    rm program
    cp "$KNOWN" program
    expect_status 23 cgc leaks --pid="$DAEMON" >report
    expect_match "in lose_in_frame " report
}
check "names functions though the program's file was replaced" names_a_replaced_program

reports_unasked() {
    start_daemon "$CGC" leaks --report=report --report-every=0.1 "$CASES" "$1"
    await_ready
    for _ in 1 2; do
        rm -f "$2"*
        await grep -qs "^Direct leak of 230 " -r .
    done
    stop_daemon "$3"
}
check "report_every writes reports unasked" reports_unasked busy report 23
check "report_every goes on in the child of a fork" reports_unasked forked_idle report. 0

samples_a_live_process() {
    start_daemon "$CGC" run --sample=4k "$KNOWN" forever
    names_the_leak() { cgc leaks --pid="$DAEMON" >report && grep "in lose_strings " report; }
    await names_the_leak
    expect_match "estimated" report
}
check "a process that reclaims and samples answers" samples_a_live_process

# refuses MESSAGE COMMAND...
refuses() {
    start_daemon "${@:2}" "$CASES" idle
    await_ready
    expect_status 1 cgc leaks --pid="$DAEMON" 2>refusal
    expect_match "$1" refusal
    stop_daemon 0
}
check "a process that is not on cgc is refused and untouched" refuses "not running on cgc" env
check "a process that records no stacks is refused and untouched" refuses "records no stacks" "$CGC" run

admits_only_its_user_and_root() {
    needs setpriv
    ((EUID == 0)) || skip_check "only root can act as other users"
    chmod 755 "$SCRATCH"
    mkdir .libs
    cp "$CGC" .
    cp "$LIBCGC" .libs/libcgc.so.1
    local owner=(setpriv --reuid=64001 --regid=64001 --clear-groups)
    start_daemon "${owner[@]}" ./cgc leaks "$CASES" idle
    await_ready
    expect_status 1 setpriv --reuid=64002 --regid=64001 --clear-groups ./cgc leaks --pid="$DAEMON" >report 2>refusal
    expect ! -s report
    expect_match "permission denied" refusal
    expect_status 23 "${owner[@]}" ./cgc leaks --pid="$DAEMON"
    if cat "/proc/$DAEMON/maps" >/dev/null; then expect_status 23 cgc leaks --pid="$DAEMON"; fi
    stop_daemon 23
}
check "only a process's own user or root may ask" admits_only_its_user_and_root

refuses_bad_reports() {
    expect_status 23 cgc leaks --format=json --report=good.json "$KNOWN"
    head -c 700 good.json >cut.json
    jq '.version = 2' good.json >future.json
    jq '.leaks[1].bytes = "many"' good.json >typed.json
    echo '[]' >other.json
    truncate -s 1G huge.json
    local file
    for file in 'cut:line [0-9]+' future:version 'typed:leaks\[1\]' 'other:not a leak report' 'huge:too large' 'missing:No such file'; do
        expect_status 2 cgc leaks --diff good.json "${file%%:*}.json" 2>err
        expect_match "${file%%:*}.json: .*${file#*:}" err
    done
    iconv -t UTF-16 good.json >wide.json
    cgc leaks --diff good.json wide.json >growth
    expect_match "^SUMMARY: cgc: 0 site" growth
}
check "a diff refuses what is not a whole report" refuses_bad_reports
finish
