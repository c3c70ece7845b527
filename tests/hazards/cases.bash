# shellcheck shell=bash
# Runs the cases of the hazards program, small: a collection after every 256 KiB of a 16 MiB leak,
# and no probation to hide a missed root behind.

# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

HAZARDS=$BUILDDIR/tests/hazards/hazards
export HAZARD_LEAK_MIB=16
CASE_OPTIONS=stress=256k:probation=never

# run_case OPTIONS NAME OUTCOME: leaves the case's figures in the file `out`.
run_case() {
    local options=$CASE_OPTIONS:log=log:$1 name=$2 outcome=$3 status=0
    if [[ $options == *tracker=uffd* ]]; then needs_uffd; fi
    if [[ $name == hidden_* ]]; then options=$1; fi
    preloaded "$options" "$HAZARDS" "$name" >out || status=$?
    if ((status == 77)); then skip_check "$(<out)"; fi
    cat out
    if [[ -f log ]]; then tail -n 10 log; fi
    expect "$status" -eq 0
    if [[ $outcome == fails_safe ]]; then
        expect "$(stats_field reclaiming)" = false
        expect "$(stats_field stop_reason)" != null
    fi
}

# check_cases TRACKER [FILE-REGEX]: every case but those whose result no tracker bears on, which run
# under one.
check_cases() {
    local name file outcome
    while read -r name file outcome; do
        [[ $file =~ ${2:-} ]] || continue
        [[ $1 == none || ($file != allocator.c && $name != calls_keep_*) ]] || continue
        check "${file%.c}: ${name//_/ } (${outcome//_/ })" run_case "tracker=$1" "$name" "$outcome"
    done < <("$HAZARDS")
}
