# shellcheck shell=bash
# Helpers for the shell tests, which print TAP:
#
#     # shellcheck source=tests/lib.sh
#     source "$SRCDIR/tests/lib.sh"
#
#     reclaims_a_leak() {
#         preloaded probation=never "$WORKLOADS/leaky" 256 1
#         expect "$(stats_field reclaimed_bytes)" -gt 0
#     }
#     check "reclaims a leak" reclaims_a_leak
#     finish
#
# To run one file by hand: SRCDIR=$PWD BUILDDIR=$PWD/build bash tests/FOLDER/FILE.sh
# With ONLY=REGEX in the environment, only the checks whose names match are run.

set -u -o pipefail
: "${SRCDIR:?must name the source tree}" "${BUILDDIR:?must name the build tree}"
: "${CC:=cc}" "${CXX:=c++}"
export LC_ALL=C
unset CGC_OPTIONS LSAN_OPTIONS

LIBCGC=$BUILDDIR/.libs/libcgc.so
# shellcheck disable=SC2034 # for the tests
WORKLOADS=$BUILDDIR/bench/workloads
# Seconds after which a preloaded command counts as hung.
TIME_LIMIT=${TIME_LIMIT:-120}
# Lasts as long as the test file. Each check also starts in an empty directory of its own below it.
SCRATCH=$(mktemp -d "${TMPDIR:-/tmp}/cgc-test.XXXXXX")
# Where `preloaded` has the stats written.
STATS=$SCRATCH/stats.json
trap 'rm -rf "$SCRATCH"' EXIT

tap_count=0
tap_failures=0
readonly TAP_SKIPPED=77

tap_selected() { [[ $1 =~ ${ONLY:-} ]]; }

# check NAME COMMAND...: one test, which passes if COMMAND does. It runs in a subshell under
# `set -e`, so any failing step of a function fails it, except one negated by `!`: use `refute`.
# Its output is shown only if it fails.
check() {
    local name=$1 status
    shift
    tap_selected "$name" || return 0
    tap_count=$((tap_count + 1))
    local output=$SCRATCH/check-$tap_count.out directory=$SCRATCH/check-$tap_count
    mkdir "$directory"
    rm -f "$STATS" "$SCRATCH/skip-reason"
    (
        set -eE
        shopt -s inherit_errexit
        trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: status $? from: $BASH_COMMAND" >&2' ERR
        cd "$directory"
        "$@"
    ) >"$output" 2>&1 </dev/null
    status=$?
    if ((status == 0)); then
        echo "ok $tap_count - $name"
    elif ((status == TAP_SKIPPED)) && [[ -f $SCRATCH/skip-reason ]]; then
        echo "ok $tap_count - $name # SKIP $(<"$SCRATCH/skip-reason")"
    else
        tap_failures=$((tap_failures + 1))
        echo "not ok $tap_count - $name"
        tail -n 60 "$output" | sed 's/^/# /'
    fi
}

# skip NAME REASON: a test that cannot run here.
skip() {
    tap_selected "$1" || return 0
    tap_count=$((tap_count + 1))
    echo "ok $tap_count - $1 # SKIP $2"
}

# skip_check REASON: inside a check, ends it as skipped.
skip_check() {
    echo "$1" >"$SCRATCH/skip-reason"
    exit "$TAP_SKIPPED"
}

# needs PROGRAM...: inside a check, skips it unless all are installed.
needs() {
    local program
    for program; do
        command -v "$program" >/dev/null || skip_check "$program is not installed"
    done
}

# needs_uffd: inside a check, skips it unless the uffd tracker can work.
needs_uffd() { have_uffd || skip_check "this kernel or container does not allow the uffd tracker"; }

# The last line of every test file.
finish() {
    echo "1..$tap_count"
    exit $((tap_failures > 0))
}

# fail MESSAGE: inside a check, ends it as failed.
fail() {
    echo "$*" >&2
    exit 1
}

# expect EXPRESSION...: as test(1), and shows the values if it does not hold.
expect() { test "$@" || fail "expected: $*"; }

# refute COMMAND...: fails if COMMAND succeeds.
refute() { if "$@"; then fail "expected to fail: $*"; fi; }

# expect_status STATUS COMMAND...
expect_status() {
    local wanted=$1 status=0
    shift
    "$@" || status=$?
    ((status == wanted)) || fail "expected status $wanted, got $status from: $*"
}

# expect_match REGEX FILE: some line of FILE matches the extended regular expression.
expect_match() {
    grep -Eq -- "$1" "$2" || fail "no line matches '$1' in $2:"$'\n'"$(tail -n 30 "$2")"
}

# preloaded OPTIONS COMMAND...: runs COMMAND on cgc for at most TIME_LIMIT seconds. OPTIONS may be
# empty. The stats go to $STATS unless OPTIONS names another file.
preloaded() {
    local options=$1
    shift
    rm -f "$STATS"
    timeout --kill-after=5 "$TIME_LIMIT" \
        env LD_PRELOAD="$LIBCGC" CGC_OPTIONS="stats='$STATS'${options:+:$options}" "$@"
}

# stats_field KEY [FILE]: prints one field of the stats, a string without its quotes. Fails if
# the file is no JSON or lacks the key.
stats_field() {
    jq -r --arg key "$1" 'if has($key) then .[$key] else error("no \($key) in the stats") end' \
        "${2:-$STATS}"
}

# figure KEY FILE: prints a figure from a workload's line of KEY=VALUE pairs.
figure() { grep -Eo "(^| )$1=[^ ]+" "$2" | tail -n 1 | cut -d= -f2; }

# Whether the kernel offers asynchronous write-protection. It asks the kernel rather than cgc, so
# that a broken tracker fails its tests instead of skipping them.
have_uffd() {
    [[ -x $SCRATCH/uffd-probe ]] ||
        $CC -o "$SCRATCH/uffd-probe" "$SRCDIR/tests/uffd_probe.c" ||
        fail "cannot build the uffd probe"
    "$SCRATCH/uffd-probe"
}
