"""The records that a task writes, made from what its machine produced."""

import time
from collections.abc import Iterator
from typing import Final

from confluent_kafka import Message

from riskfuse.schemas import wire
from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import Routes
from riskfuse.streams.machine import Machine
from riskfuse.streams.topics import TOPIC_OF_DECISION
from riskfuse.streams.writer import Headers, Output

DEAD_LETTER_HEADER: Final = "__streams.errors."  # Kafka Streams' names (KIP-1034), which tools already know
_KEPT_BYTES_MAX: Final = 12 << 20  # a dead letter must itself fit a record, or it would stop the task
_KEPT_EXTRA_BYTES_MAX: Final = 1 << 20  # the same, for its key and for its headers
_BLOCKS_A_PART: Final = 1_000


def decision_output(decision: Record, partition: int) -> Output:
    who = decision.get("mpid") or decision.get("firm") or decision.get("group")
    value = wire.encode_decision(decision)
    return Output(TOPIC_OF_DECISION[decision["type"]], partition, value, who.encode() if who else None)


def settings_outputs(change: bytes, before: Routes, after: Routes) -> Iterator[Output]:
    yield Output("settings", 0, change)
    for key, route in after.records.items():
        if before.records.get(key) != route:
            yield Output("routes", 0, wire.encode("route", route), key.encode())
    for key in before.records:
        if key not in after.records:
            yield Output("routes", 0, None, key.encode())


def dead_letter(message: Message, cause: str, partition: int) -> Output:
    value, key = message.value(), message.key()
    if value is not None and len(value) > _KEPT_BYTES_MAX:
        value, cause = (
            value[:_KEPT_BYTES_MAX],
            f"{cause}; only its first {_KEPT_BYTES_MAX:,} bytes are kept here",
        )
    facts = {"exception": "BadInputError", "message": cause, "topic": message.topic()}
    facts |= {"partition": str(partition), "offset": str(message.offset())}
    ours: Headers = [(DEAD_LETTER_HEADER + name, text) for name, text in facts.items()]
    return Output(
        "dead-letters", partition, value, key and key[:_KEPT_EXTRA_BYTES_MAX], headers_of(message) + ours
    )


def headers_of(message: Message) -> Headers:
    try:
        found = message.headers() or []
        headers: Headers = list(found.items() if isinstance(found, dict) else found)
        size = sum(len(name.encode()) + len(value or b"") + 16 for name, value in headers)
    except (ValueError, AttributeError, SystemError):  # a header's name was not UTF-8
        return []
    return headers if size <= _KEPT_EXTRA_BYTES_MAX else []


def heartbeat(machine: Machine, lag: int) -> Output:
    where = {"partition": machine.partition, "partitions": machine.partitions}
    fields = where | {"ts": time.time_ns(), "events": machine.out.events, "seq": machine.out.seq, "lag": lag}
    return Output(
        "heartbeats", machine.partition, wire.encode("heartbeat", fields), b"%d" % machine.partition
    )


def block_list(commands: list[Record], partition: int, seq: int, offset: int) -> Iterator[Output]:
    """Parts are keyed by number, so that compaction keeps the latest list whole."""
    parts: list[list[bytes]] = [[]]
    size = 0
    for command in map(wire.encode_decision, commands):
        if parts[-1] and (len(parts[-1]) == _BLOCKS_A_PART or size + len(command) > _KEPT_EXTRA_BYTES_MAX):
            parts.append([])
            size = 0
        parts[-1].append(command)
        size += len(command)
    for part, blocks in enumerate(parts, 1):
        fields = {"part": part, "parts": len(parts), "seq": seq, "offset": offset, "blocks": blocks}
        yield Output("blocks", partition, wire.encode("block_list", fields), b"%d" % part)
