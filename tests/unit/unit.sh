#!/usr/bin/env bash
# Runs each suite of the unit tests. CK_VERBOSITY=verbose names every test.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

UNIT=$BUILDDIR/tests/unit/unit

suite_passes() {
    local status=0
    "$UNIT" "$1" || status=$?
    ((status != 77)) || skip_check "this kernel or container does not allow the uffd tracker"
    expect "$status" -eq 0
}

if [[ -x $UNIT ]]; then
    for suite in $("$UNIT"); do check "unit tests: $suite" suite_passes "$suite"; done
else
    skip "unit tests" "Check was not installed when the build was configured"
fi
finish
