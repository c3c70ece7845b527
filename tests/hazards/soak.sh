#!/usr/bin/env bash
# Runs the hazard cases again and again on a loaded machine: a rare failure is a race. It is not
# part of `make check`; `make soak` runs it.
#
#   ROUNDS=20               times that each case runs
#   HAZARD_LEAK_MIB=1024    below 512, collections are forced and probation is off
#   OPTIONS=tracker=fork    more options for cgc
#   ONLY=REGEX              which cases
soak_leak_mib=${HAZARD_LEAK_MIB:-1024}
# shellcheck source=tests/hazards/cases.bash
source "$SRCDIR/tests/hazards/cases.bash"
HAZARD_LEAK_MIB=$soak_leak_mib
if ((HAZARD_LEAK_MIB >= 512)); then CASE_OPTIONS=; fi
TIME_LIMIT=600

# The load ends with this shell.
for ((core = 0; core < $(nproc); core++)); do
    (while kill -0 $$ 2>/dev/null; do :; done) &
done

run_rounds() {
    local round
    for ((round = 1; round <= ${ROUNDS:-20}; round++)); do
        echo "round $round"
        rm -f ./*
        run_case "${OPTIONS:-}" "$@"
    done
}

while read -r name _ outcome; do
    check "$name" run_rounds "$name" "$outcome"
done < <("$HAZARDS")
finish
