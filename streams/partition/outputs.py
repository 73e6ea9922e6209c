"""The records that a task writes, made from what its machine produced."""

from collections.abc import Iterator
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import DESTINATIONS, Command
from riskfuse.schemas.events import Fields
from riskfuse.schemas.routes import Routes
from riskfuse.streams.topics import EXTRA_BYTES_MAX, Output

_BLOCKS_A_PART: Final = 1_000


def decision_output(decision: Fields, partition: int) -> Output:
    who = decision.get("mpid") or decision.get("firm") or decision.get("group")
    value = wire.encode_decision(decision)
    return Output(DESTINATIONS[decision["type"]].topic, partition, value, who.encode() if who else None)


def settings_outputs(grant: bytes, change: bytes, before: Routes, after: Routes) -> Iterator[Output]:
    yield Output("settings", 0, change, grant)
    yield from route_outputs(before, after)


def route_outputs(before: Routes, after: Routes) -> Iterator[Output]:
    for key, route in after.records.items():
        if before.records.get(key) != route:
            yield Output("routes", 0, wire.encode("route", route), key.encode())
    for key in before.records:
        if key not in after.records:
            yield Output("routes", 0, None, key.encode())


def block_list(commands: list[Command], partition: int, seq: int, offset: int) -> Iterator[Output]:
    """Parts are keyed by number, so that compaction keeps the latest list whole."""
    parts: list[list[bytes]] = [[]]
    size = 0
    for command in map(wire.encode_decision, commands):
        if parts[-1] and (len(parts[-1]) == _BLOCKS_A_PART or size + len(command) > EXTRA_BYTES_MAX):
            parts.append([])
            size = 0
        parts[-1].append(command)
        size += len(command)
    for part, blocks in enumerate(parts, 1):
        fields = {"part": part, "parts": len(parts), "seq": seq, "offset": offset, "blocks": blocks}
        yield Output("blocks", partition, wire.encode("block_list", fields), b"%d" % part)
