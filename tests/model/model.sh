#!/usr/bin/env bash
# Checks collector.pml with spin.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

# translate [-DMACRO]: writes the verifier's source, pan.c.
translate() {
    needs spin
    cp "$SRCDIR/tests/model/collector.pml" .
    spin "$@" -a collector.pml
}

# search [-DMACRO]: tries every interleaving, up to the first failed assertion.
search() {
    translate "$@"
    $CC -w -DSAFETY -DNOREDUCE -o pan pan.c
    ./pan -w20 -m300000 >verdict
}

# The same on three blocks, for as many states as a small table of bits holds.
sample_three_blocks() {
    translate -DBLOCKS=3 "$@"
    $CC -w -O1 -DSAFETY -DNOREDUCE -DBITSTATE -o pan pan.c
    ./pan -w21 -m10000 >verdict
}

is_safe() {
    search
    expect_match 'errors: 0$' verdict
    refute grep -E 'too small|not completed|out of memory' verdict
    # No step of the model is dead.
    refute grep -P 'collector.pml:\d+, state \d+, "(?!-end-)' verdict
}

is_safe_on_three_blocks() {
    sample_three_blocks
    expect_match 'errors: 0$' verdict
    sample_three_blocks -DWITHOUT_UNION
    expect_match 'assertion violated .*found&reachable' verdict
}

loses_a_block() {
    search "-D$1"
    expect_match 'assertion violated .*found&reachable' verdict
}

can_happen() {
    search "-D$1=true"
    expect_match 'assertion violated.*!\(\(+1&&' verdict
}

check "no reachable block is reclaimed" is_safe
check "none is in a partial search of a larger heap" is_safe_on_three_blocks
check "a minor reclaims garbage during a major" can_happen WITNESS_MINOR
check "a major reclaims old garbage" can_happen WITNESS_MAJOR
check "a block is lost without the union table" loses_a_block WITHOUT_UNION
check "a block is lost if precleaning keeps a card from the minor" \
    loses_a_block WITHOUT_CARDS_FROM_PRECLEANING
check "a block is lost if the major rescans by the sticky marks" \
    loses_a_block WITHOUT_RESCAN_BY_NEW_MARKS
check "a block is lost if the final pause skips the roots" loses_a_block WITHOUT_ROOT_RESCAN
check "a block is lost if the final pause skips fresh cards" loses_a_block WITHOUT_FRESH_CARDS
finish
