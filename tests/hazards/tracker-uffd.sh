#!/usr/bin/env bash
# shellcheck source=tests/hazards/cases.bash
source "$SRCDIR/tests/hazards/cases.bash"
check_cases uffd
finish
