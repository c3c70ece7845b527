#!/usr/bin/env bash
# Debian's servers keep what they are given, and obey their signals. Each check takes OPTIONS.
# shellcheck source=tests/programs/lib.sh
source "$SRCDIR/tests/programs/lib.sh"

# client SERVER store|verify ROUND: each round stores other values under the same keys.
client() { timeout "$TIME_LIMIT" python3 -B "$SRCDIR/tests/programs/client.py" "$port" "$@"; }

redis_ask() { timeout 60 redis-cli -h 127.0.0.1 -p "$port" "$@"; }
redis_reports() { [[ $(redis_ask info persistence) == *"$1"* ]]; }

redis_serves_and_saves() {
    needs redis-server redis-cli python3
    choose_port
    local redis=(redis-server --bind 127.0.0.1 --port "$port" --dir . --save "")
    start_server "$1" "${redis[@]}"
    client redis store 1
    # The child saves round 1 while the parent overwrites it.
    expect "$(redis_ask bgsave)" = "Background saving started"
    client redis store 2
    eventually redis_reports rdb_bgsave_in_progress:0
    redis_reports rdb_last_bgsave_status:ok
    client redis verify 2
    stop_server TERM

    start_server "" "${redis[@]}"
    eventually redis_reports $'\nloading:0'
    client redis verify 1
    stop_server INT
}

memcached_serves() {
    needs memcached python3
    choose_port
    # A small hash table, so that it is rebuilt while it serves.
    start_server "$1" memcached --listen=127.0.0.1 --port="$port" --udp-port=0 --user=nobody \
        --threads=4 --memory-limit=256 --extended=hashpower=13
    client memcached store 1
    client memcached verify 1
    client memcached store 2
    client memcached verify 2
    stop_server TERM
}

# write_nginx_config GENERATION: stores by WebDAV, and compresses what it reads through a proxy.
write_nginx_config() {
    cat >nginx.conf <<EOF
daemon off;
pid nginx.pid;
error_log stderr notice;
worker_processes 2;
events {}
http {
    access_log off;
    client_body_temp_path files/.body;
    proxy_temp_path files/.proxy;
    fastcgi_temp_path files/.fastcgi;
    scgi_temp_path files/.scgi;
    uwsgi_temp_path files/.uwsgi;
    server {
        listen 127.0.0.1:$port reuseport;
        root files;
        dav_methods PUT;
        location = /generation { return 200 "generation $1"; }
        location /proxy/ { gzip on; gzip_types *; proxy_pass http://127.0.0.1:$port/; }
    }
}
EOF
}

nginx_generation() {
    python3 -c 'import http.client, sys
connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]), timeout=60)
connection.request("GET", "/generation")
print(connection.getresponse().read().decode())' "$port"
}

nginx_workers_have_left() { (($(grep -c 'exited with code 0' server.log) == $1)); }

nginx_serves_and_reloads() {
    needs nginx python3
    choose_port
    mkdir -m 777 files
    write_nginx_config 1
    start_server "$1" nginx -e stderr -p "$PWD" -c nginx.conf
    client nginx store 1
    client nginx verify 1

    write_nginx_config 2
    kill -HUP "$server"
    eventually nginx_workers_have_left 2
    expect "$(nginx_generation)" = "generation 2"
    client nginx verify 1
    client nginx store 2
    client nginx verify 2
    stop_server QUIT
    nginx_workers_have_left 4
    refute grep -E '\[(error|crit|alert|emerg)\]' server.log
}

for options in "" "$HARSH"; do
    with="with ${options:-default options}"
    check "redis serves, and saves in the background, $with" redis_serves_and_saves "$options"
    check "memcached serves $with" memcached_serves "$options"
    check "nginx serves across a reload $with" nginx_serves_and_reloads "$options"
done
finish
