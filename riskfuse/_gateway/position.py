"""How far a gateway has acted on commands and rejects, as one line of text to store with its book.

    riskfuse-position/1 PREFIX COMMANDS_ID REJECTS_ID SEQ:COMMANDS:REJECTS... CHECKSUM

The ids are Kafka's topic ids. Each partition has the `seq` of its last command, and the next offset to read
in each topic. The checksum is the CRC-32 of all that precedes its space, in eight hex digits.
"""

import re
import zlib
from typing import Final, NamedTuple

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown

CHARS_MAX: Final = 100_000  # over 1,000 partitions, with the largest numbers

_VERSION: Final = 1
_HEAD: Final = re.compile(r"riskfuse-position/([0-9]{1,9}) ")
_BODY: Final = re.compile(
    r"([\w.-]{1,200}) ([\w-]{22}) ([\w-]{22})((?: \d{1,18}:\d{1,18}:\d{1,18})+) [0-9a-f]{8}", re.ASCII
)


class Progress(NamedTuple):
    """One partition's part of a position."""

    seq: int
    commands: int
    rejects: int


class Position(NamedTuple):
    prefix: str
    commands_id: str
    rejects_id: str
    partitions: tuple[Progress, ...]

    def text(self) -> str:
        numbers = " ".join(":".join(map(str, each)) for each in self.partitions)
        line = f"riskfuse-position/{_VERSION} {self.prefix} {self.commands_id} {self.rejects_id} {numbers}"
        return f"{line} {_checksum(line)}"

    def check_belongs(self, ours: "Position") -> None:
        """Raises unless this position was taken from the same topics as `ours`."""
        if self.prefix != ours.prefix:
            raise unusable(f"it belongs to the deployment {self.prefix}, and this is {ours.prefix}")
        for topic, then, now in zip(("commands", "rejects"), self[1:3], ours[1:3], strict=True):
            if then != now:
                raise unusable(
                    f"{self.prefix}.{topic} had the id {then} and now has {now}, "
                    "so the topic was recreated or this is another cluster"
                )
        if len(self.partitions) != len(ours.partitions):
            raise unusable(f"it has {len(self.partitions)} partitions, and the topics {len(ours.partitions)}")


def unusable(cause: str) -> BadInputError:
    return BadInputError(
        "position", f"{cause}. The stored book may lack cancels, so empty it and start without a position"
    )


def read_position(text: object) -> Position:
    if not isinstance(text, str):
        raise BadInputError("position", f"must be the text that position() gave, not {type(text).__name__}")
    if len(text) > CHARS_MAX:
        raise BadInputError("position", f"may have at most {CHARS_MAX:,} characters, not {len(text):,}")
    line = text.strip()
    if (head := _HEAD.match(line)) is None:
        raise BadInputError("position", f"must be the text that position() gave, not {shown(text)}")
    if int(head[1]) != _VERSION:
        raise BadInputError(
            "position", f"has version {head[1]}, and this release reads {_VERSION}; upgrade it"
        )
    body = _BODY.fullmatch(line, head.end())
    if body is None or line[-8:] != _checksum(line[:-9]):
        raise unusable("it has been cut short or changed")
    partitions = tuple(Progress(*map(int, each.split(":"))) for each in body[4].split())
    return Position(body[1], body[2], body[3], partitions)


def _checksum(line: str) -> str:
    return f"{zlib.crc32(line.encode()):08x}"
