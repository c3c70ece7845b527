#!/usr/bin/env bash
# The cases that stops interrupt, with the calls recognised as they must be under FRED.
# shellcheck source=tests/hazards/cases.bash
source "$SRCDIR/tests/hazards/cases.bash"
LIBCGC=$BUILDDIR/.libs/libcgc-fred.so
check_cases none '^(blocking|threads)\.c$'
finish
