# shellcheck shell=bash
# What the tests of the cgc command and of leak reports share.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"

CGC=$BUILDDIR/cgc
# shellcheck disable=SC2034 # for the tests
HERE=$SRCDIR/tests/leaks
COMPILE_FLAGS=(-O2 -g -fomit-frame-pointer -pthread -I"$SRCDIR/bench/workloads")

# compile OUTPUT ARGUMENTS...
compile() { $CC "${COMPILE_FLAGS[@]}" -o "$@"; }

cgc() { timeout --kill-after=5 "$TIME_LIMIT" "$CGC" "$@"; }

# expect_leaks FILE EXPECTED: the text report has these groups, as in "Direct 24x1 Indirect 8x1".
expect_leaks() {
    local found
    found=$(sed -nE 's/^(\w+) leak of ([0-9]+) byte\(s\) in ([0-9]+) object\(s\) allocated from:$/\1 \2x\3/p' "$1" | xargs)
    [[ $found == "$2" ]] || fail "expected '$2', found '$found' in:"$'\n'"$(cat "$1")"
}

# await COMMAND...: repeats it until it succeeds.
await() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || fail "never succeeded: $*"
        sleep 0.05
    done
}

# start_daemon COMMAND...: runs it until stop_daemon or the end of the check, and sets DAEMON. Its
# output goes to the files out and err.
start_daemon() {
    mkfifo input
    "$@" <input >out 2>err &
    DAEMON=$!
    trap 'kill "$DAEMON" 2>/dev/null || true' EXIT
    exec 7>input
}

await_ready() { await grep -qs ready out; }

# stop_daemon STATUS: gives it the line that it waits for.
stop_daemon() {
    echo >&7
    expect_status "$1" wait "$DAEMON"
    trap - EXIT
}
