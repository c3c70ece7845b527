#!/usr/bin/env bash
# Misuse of the allocator, the C++ operators, and what the library exports and needs.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

PROGRAMS=$BUILDDIR/tests/hazards
ABORTED=$((128 + 6))

# aborts_on KIND SIZE...
aborts_on() {
    local kind=$1 size
    shift
    ulimit -c 0
    for size; do
        preloaded "" "$PROGRAMS/misuse" nothing "$size"
        expect_status "$ABORTED" preloaded "" "$PROGRAMS/misuse" "$kind" "$size" 2>err
        expect_match 'free|realloc|malloc' err
    done
}

sizes=(24 1000 20000 300000 5000000)
check "freeing an interior pointer aborts" aborts_on free_interior "${sizes[@]}"
check "freeing an unaligned pointer aborts" aborts_on free_unaligned "${sizes[@]}"
check "reallocating an interior pointer aborts" aborts_on realloc_interior "${sizes[@]}"
check "freeing twice in a row aborts" aborts_on free_twice "${sizes[@]}"
check "freeing a local variable aborts" aborts_on free_stack 24
check "a corrupted free list aborts" aborts_on corrupt_free_list 24 1000
check "free=ignore makes a double free harmless" \
    preloaded free=ignore "$PROGRAMS/misuse" free_twice 24

check "the C++ operators allocate, call the new_handler and throw" \
    preloaded "" "$PROGRAMS/operators"
check "the C++ operators defer to those that the program replaces" \
    preloaded "" "$PROGRAMS/own-operators"

exports_what_is_listed() {
    grep -hv '^#' "$SRCDIR"/tests/hazards/exports/*.txt | sort >listed
    nm -D --defined-only "$LIBCGC" | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' |
        sort >exported
    diff listed exported
}
check "the library exports exactly the listed symbols" exports_what_is_listed

needs_only_libc() {
    readelf -d "$LIBCGC" | sed -n 's/.*NEEDED.*\[\(.*\)\]/\1/p' >needed
    expect_match '^libc\.so' needed
    refute grep -Ev '^lib(c|dl|pthread)\.so' needed
}
check "the library needs nothing but libc" needs_only_libc

finish
