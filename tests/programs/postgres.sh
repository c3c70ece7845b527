#!/usr/bin/env bash
# PostgreSQL keeps its books under pgbench. It needs Debian's postgresql, so it is not run by default:
#     make check TESTS=tests/programs/postgres.sh
# shellcheck source=tests/programs/lib.sh
source "$SRCDIR/tests/programs/lib.sh"

for directory in /usr/lib/postgresql/*/bin; do PATH=$directory:$PATH; done
# PostgreSQL refuses to run as root.
unprivileged=()
if ((EUID == 0)); then unprivileged=(setpriv --reuid=nobody --regid=nogroup --clear-groups); fi

ask() { timeout "$TIME_LIMIT" psql --no-psqlrc --quiet --tuples-only --no-align --command="$1"; }

keeps_its_books() {
    needs initdb postgres pgbench psql pg_isready python3
    choose_port
    export PGHOST=127.0.0.1 PGPORT=$port PGUSER=tester PGDATABASE=postgres
    PGPASSWORD=$(od -An -N16 -tx8 /dev/urandom | tr -d ' ')
    export PGPASSWORD
    chmod 755 "$SCRATCH" .
    mkdir -m 1777 cluster
    echo "$PGPASSWORD" | "${unprivileged[@]}" sh -c 'umask 077; cat >cluster/password'
    "${unprivileged[@]}" initdb --no-sync --username=tester --auth=scram-sha-256 \
        --pwfile=cluster/password cluster/data
    start_server "$1" "${unprivileged[@]}" postgres -D cluster/data -h 127.0.0.1 -p "$port" \
        -k "" -c shared_buffers=16MB -c fsync=off
    eventually pg_isready --quiet

    timeout "$TIME_LIMIT" pgbench --quiet --initialize --scale=2
    timeout "$TIME_LIMIT" pgbench --client=4 --transactions=1000
    expect "$(ask 'SELECT count(*) FROM pgbench_history')" -eq 4000
    local moved
    moved=$(ask 'SELECT sum(delta) FROM pgbench_history')
    expect "$(ask 'SELECT sum(abalance) FROM pgbench_accounts')" -eq "$moved"
    expect "$(ask 'SELECT sum(tbalance) FROM pgbench_tellers')" -eq "$moved"
    expect "$(ask 'SELECT sum(bbalance) FROM pgbench_branches')" -eq "$moved"
    expect "$(ask 'SELECT count(DISTINCT md5(aid::text)) FROM pgbench_accounts')" -eq 200000

    stop_server INT
    expect_match 'database system is shut down' server.log
    refute grep -E 'PANIC|ERROR|terminated by signal' server.log
}

check "PostgreSQL keeps its books with default options" keeps_its_books ""
check "PostgreSQL keeps its books with $HARSH" keeps_its_books "$HARSH"
finish
