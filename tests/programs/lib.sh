# shellcheck shell=bash
# Helpers for the tests of real programs, many of which are several processes.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"
PATH=$PATH:/usr/sbin

# Only the collector ever frees, and at once: one missed root corrupts the program.
HARSH=free=ignore:stress=2m:probation=never

# Empties the folder of stats, and prints the option that has every process write its own there.
stats_for_each_process() {
    rm -rf "$SCRATCH/stats"
    mkdir -m 1777 "$SCRATCH/stats"
    echo "stats='$SCRATCH/stats/%p'"
}

# stats_total KEY...: the sum of these fields over all processes.
stats_total() {
    cat "$SCRATCH"/stats/* | jq -es '[.[][$ARGS.positional[]]] | add' --args "$@"
}

all_kept_reclaiming() {
    local file
    for file in "$SCRATCH"/stats/*; do
        [[ $(stats_field reclaiming "$file") == true ]] ||
            fail "stopped reclaiming: $(stats_field stop_reason "$file")"
    done
}

# eventually COMMAND...: waits for COMMAND to succeed, for a minute at most.
eventually() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < deadline)) || fail "still false after a minute: $*"
        sleep 0.05
    done
}

# Sets `port` to one that is free on loopback.
choose_port() {
    port=$(python3 -c 'import socket
print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
}

server_has_ended() { ! kill -0 "$server" 2>/dev/null; }

server_listens() {
    if server_has_ended; then fail "the server ended before it listened"; fi
    (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null
}

# start_server OPTIONS COMMAND...: starts COMMAND on cgc, sets `server` to its process id, and waits
# for it to listen on $port. It has a process group of its own, which ends when the check does.
start_server() {
    server_options=$1
    shift
    # Servers drop privileges, and must still reach their files and the library.
    chmod 755 "$SCRATCH" .
    install -m 755 "$LIBCGC" "$SCRATCH/libcgc.so"
    set -m
    env LD_PRELOAD="$SCRATCH/libcgc.so" CGC_OPTIONS="$(stats_for_each_process):$server_options" \
        "$@" >server.log 2>&1 &
    server=$!
    set +m
    trap 'kill -KILL -- "-$server" 2>/dev/null || true; tail -n 20 server.log' EXIT
    eventually server_listens
}

# stop_server SIGNAL: the server must end cleanly, with no word from cgc, and under
# $HARSH with bytes reclaimed.
stop_server() {
    kill "-$1" "$server"
    eventually server_has_ended
    wait "$server"
    refute grep 'cgc:' server.log
    all_kept_reclaiming
    if [[ $server_options == "$HARSH" ]]; then expect "$(stats_total reclaimed_bytes)" -gt 0; fi
}
