#!/usr/bin/env bash
# The calls of cgc.h and of gc.h, case by case.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

PROGRAMS=$BUILDDIR/tests/api

# run OPTIONS COMMAND...
run() {
    local options=$1
    shift
    [[ $options != *uffd* ]] || needs_uffd
    timeout --kill-after=5 "$TIME_LIMIT" env CGC_OPTIONS="stats='$STATS':$options" "$@"
}

# on_our_libgc OPTIONS COMMAND...
on_our_libgc() {
    run "$1" env LD_LIBRARY_PATH="$BUILDDIR/.libs" "${@:2}"
    expect "$(stats_field reclaiming)" = true
}

# each_case PROGRAM REMARK COMMAND...
each_case() {
    local program=$PROGRAMS/$1 remark=$2 name names
    shift 2
    names=$("$program") || fail "$program does not list its cases"
    for name in $names; do check "${name//_/ } ($remark)" "$@" "$program" "$name"; done
}

each_case blocks cgc.h run ""
for options in tracker={uffd,fork,none} threads=0:verify=1; do
    each_case lifetimes "$options" run "$options"
done

if [[ -x $PROGRAMS/boehm ]]; then
    each_case boehm "Boehm's own library" run ""
    for options in tracker={uffd,fork,none}; do
        each_case boehm "gc.h, $options" on_our_libgc "$options"
        check "threads read links under stress (gc.h, $options)" on_our_libgc \
            "$options:stress=1m" "$PROGRAMS/boehm" threads_read_links_during_collections
    done
else
    skip "the calls of gc.h" "Boehm's headers are not installed"
fi
finish
