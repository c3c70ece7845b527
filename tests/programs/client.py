"""Stores values in a server on loopback, or checks that every one reads back.

usage: client.py PORT redis|memcached|nginx store|verify ROUND
"""

import concurrent.futures
import gzip
import hashlib
import http.client
import socket
import sys
from collections.abc import Callable

TIMEOUT_SECONDS = 60
KEYS_PER_CONNECTION = 50

# Keys, and the values that they are to have.
Batch = dict[bytes, bytes]


def value_for(key: bytes, round_name: str) -> bytes:
    """Text of 16 bytes to 16 KiB."""
    source = hashlib.shake_128(key + round_name.encode())
    doublings, extra = source.digest(2)
    return source.hexdigest((8 + extra % 8) << doublings % 10).encode()


def exchange(port: int, request: bytes) -> bytes:
    """Sends a request that ends the session, and returns all the replies."""
    with socket.create_connection(("127.0.0.1", port), TIMEOUT_SECONDS) as connection:
        connection.sendall(request)
        return connection.makefile("rb").read()


def require_equal(got: object, wanted: object) -> None:
    if got != wanted:
        sys.exit(f"got {got!r:.300}\nwanted {wanted!r:.300}")


def bulk(word: bytes) -> bytes:
    return b"$%d\r\n%s\r\n" % (len(word), word)


def array(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(map(bulk, words))


def redis(port: int, batch: Batch, stores: bool) -> None:
    """Keeps each value in several structures: a stream's radix tree has unaligned pointers."""
    hash_key, list_key, sorted_key, stream_key = (
        kind + min(batch) for kind in (b"hash:", b"list:", b"sorted:", b"stream:")
    )
    script = b"return redis.call('get', KEYS[1]):reverse()"
    steps = [(array(b"UNLINK", hash_key, list_key, sorted_key, stream_key), b"")] if stores else []
    for index, (key, value) in enumerate(batch.items()):
        place, entry = b"%d" % index, b"1-%d" % index
        if stores:
            steps += [
                (array(b"SET", key, value), b""),
                (array(b"HSET", hash_key, key, value), b""),
                (array(b"RPUSH", list_key, value), b""),
                (array(b"ZADD", sorted_key, place, value), b""),
                (array(b"XADD", stream_key, entry, key, value), b""),
            ]
        else:
            in_stream = b"*1\r\n*2\r\n" + bulk(entry) + array(key, value)
            steps += [
                (array(b"EVAL", script, b"1", key), bulk(value[::-1])),
                (array(b"HGET", hash_key, key), bulk(value)),
                (array(b"LINDEX", list_key, place), bulk(value)),
                (array(b"ZRANGE", sorted_key, place, place), array(value)),
                (array(b"XRANGE", stream_key, entry, entry), in_stream),
            ]
    requests, replies = (b"".join(column) for column in zip(*steps))
    if stores:
        requests = array(b"CLIENT", b"REPLY", b"OFF") + requests + array(b"CLIENT", b"REPLY", b"ON")
        replies = b"+OK\r\n"
    require_equal(exchange(port, requests + array(b"QUIT")), replies + b"+OK\r\n")


def memcached(port: int, batch: Batch, stores: bool) -> None:
    if stores:
        requests = [b"set %s 0 0 %d\r\n%s\r\n" % (k, len(v), v) for k, v in batch.items()]
        replies = [b"STORED\r\n"] * len(batch)
    else:
        requests = [b"get %s\r\n" % key for key in batch]
        replies = [b"VALUE %s 0 %d\r\n%s\r\nEND\r\n" % (k, len(v), v) for k, v in batch.items()]
    require_equal(exchange(port, b"".join(requests) + b"quit\r\n"), b"".join(replies))
    # Items live in memcached's own slabs, but a report comes from malloc.
    require_equal(exchange(port, b"stats slabs\r\nquit\r\n")[-5:], b"END\r\n")


def nginx(port: int, batch: Batch, stores: bool) -> None:
    connection = http.client.HTTPConnection("127.0.0.1", port, TIMEOUT_SECONDS)
    for key, value in batch.items():
        if stores:
            connection.request("PUT", f"/{key.decode()}", value)
        else:
            connection.request("GET", f"/proxy/{key.decode()}", None, {"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        body = response.read()
        if response.getheader("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        require_equal((response.status // 100, body), (2, b"" if stores else value))
    connection.close()


# How to talk to each server, and over how many connections.
SERVERS: dict[str, tuple[Callable[[int, Batch, bool], None], int]] = {
    "redis": (redis, 40),
    "memcached": (memcached, 300),
    "nginx": (nginx, 8),
}


def main() -> None:
    port, server, action, round_name = sys.argv[1:]
    talk, connections = SERVERS[server]

    def session(number: int) -> None:
        keys = [b"key-%d-%d" % (number, index) for index in range(KEYS_PER_CONNECTION)]
        talk(int(port), {key: value_for(key, round_name) for key in keys}, action == "store")

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(session, range(connections)))


if __name__ == "__main__":
    main()
