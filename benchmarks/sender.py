"""The load generator: Kafka produce requests that are built beforehand, and then only written to a socket.

It shares two cores with the broker and the contender. A client library would spend a microsecond or two
on each record while the clock runs; this spends a few system calls on each request. It times the broker's
answers but does not read them, so the caller checks the topics' ends afterwards. It needs a one-node broker.
"""

import ipaddress
import select
import socket
import struct
import time
from collections.abc import Iterable, Mapping
from typing import Final

from aiokafka.record.default_records import DefaultRecordBatchBuilder

from benchmarks.processes import BenchmarkError

Batches = Mapping[tuple[str, int], list[tuple[bytes, bytes]]]
"""Keys and values, by a topic's full name and partition."""

_TIMEOUT_S: Final = 60
# Produce, version 3; a correlation id; no client id; no transactional id; the leader's answer; a time limit.
_HEAD: Final = struct.pack(">hhihhhi", 0, 3, 0, -1, -1, 1, _TIMEOUT_S * 1_000)


def loopback_address(bootstrap: str) -> tuple[str, int]:
    host, _, port = bootstrap.rpartition(":")
    try:
        if host == "localhost" or ipaddress.IPv4Address(host).is_loopback:
            return host, int(port)
    except ValueError:
        pass
    raise BenchmarkError(f"load goes only to one broker on loopback, such as 127.0.0.1:9092, not {bootstrap}")


def _batch(records: list[tuple[bytes, bytes]]) -> bytes:
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 30)  # uncompressed, from no producer id
    now_ms = time.time_ns() // 10**6
    for offset, (key, value) in enumerate(records):
        builder.append(offset, now_ms, key, value, [])
    return bytes(builder.build())


def request(batches: Batches) -> bytes:
    topics: dict[str, list[bytes]] = {}
    for (topic, partition), records in batches.items():
        batch = _batch(records)
        topics.setdefault(topic, []).append(struct.pack(">ii", partition, len(batch)) + batch)
    parts = [_HEAD, struct.pack(">i", len(topics))]
    for topic, partitions in topics.items():
        parts += [struct.pack(f">h{len(topic)}si", len(topic), topic.encode(), len(partitions)), *partitions]
    body = b"".join(parts)
    return struct.pack(">i", len(body)) + body


class Sender:
    def __init__(self, bootstrap: str) -> None:
        self._socket = socket.create_connection(loopback_address(bootstrap), _TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sent = 0
        self._answered_at: list[float] = []
        self._unread = bytearray()

    def close(self) -> None:
        self._socket.close()

    def send(self, requests: Iterable[bytes]) -> None:
        for data in requests:
            self._write(data)
        self._await_answers()

    def send_on_time(self, requests: list[bytes], start: float, every_s: float) -> list[float]:
        """Sends each at the end of its interval, or as soon after as it can.

        Returns how long after that the broker had stored each. The time of sending would not do, as the
        socket's buffer hides a broker that cannot keep up.
        """
        first, dues = self._sent, [start + count * every_s for count in range(1, len(requests) + 1)]
        for data, due in zip(requests, dues, strict=True):
            while (wait := due - time.monotonic()) > 0:
                self._take_answers(wait)
            self._write(data)
        self._await_answers()
        return [at - due for at, due in zip(self._answered_at[first:], dues, strict=True)]

    def _write(self, data: bytes) -> None:
        """Reads answers while it waits to write, as a broker reads no more until its answer is taken."""
        rest, link = memoryview(data), [self._socket]
        while rest:
            readable, writable, _ = select.select(link, link, [], _TIMEOUT_S)
            if not readable and not writable:
                raise BenchmarkError(f"the broker took no produce request for {_TIMEOUT_S} s")
            if readable:
                self._take_answers(0)
            if writable:
                rest = rest[self._socket.send(rest) :]
        self._sent += 1

    def _await_answers(self) -> None:
        while len(self._answered_at) < self._sent:
            if not self._take_answers(_TIMEOUT_S):
                raise BenchmarkError(f"the broker answered no produce request for {_TIMEOUT_S} s")

    def _take_answers(self, timeout_s: float) -> bool:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return False
        data, now = self._socket.recv(1 << 16), time.monotonic()
        if not data:
            raise BenchmarkError("the broker closed the load generator's connection")
        unread = self._unread
        unread += data
        while len(unread) >= 4 and len(unread) >= (size := 4 + int.from_bytes(unread[:4])):
            del unread[:size]
            self._answered_at.append(now)
        return True
