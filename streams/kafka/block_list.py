"""Reads a partition's last list of the blocks in force. Gateways and the console start from it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.reader import Reader


class BlockList(NamedTuple):
    blocks: list[Any]  # as commands
    seq: int  # it takes in every command up to this one
    offset: int  # where to go on reading the commands


def last_block_list(
    reader: Reader, partition: int, known: Callable[[bytes | None, str], Record | None]
) -> BlockList | None:
    """Returns None unless there is a whole list. `known` decodes a record if it has the given schema."""
    place = "blocks", partition
    last = reader.last(place)
    if last is None or (tail := known(last.value, "block_list")) is None:
        return None
    earlier = reader.read({place: last.offset - tail["parts"] + 1}, {place: last.offset})
    parts = [part for stored in earlier if (part := known(stored.value, "block_list"))] + [tail]
    blocks = [known(value, "command") for part in parts for value in part["blocks"]]
    whole = [(number, tail["seq"]) for number in range(1, tail["parts"] + 1)]
    if [(part["part"], part["seq"]) for part in parts] != whole or None in blocks:
        return None
    return BlockList(blocks, tail["seq"], tail["offset"])
