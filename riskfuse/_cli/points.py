"""Reads the points in the history that --from, --to and --at name: a time, a date or an offset."""

import argparse
import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from time import time_ns
from typing import Final

from riskfuse._files.times import read_time
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown
from riskfuse.streams.audit.ranges import Bound, Offset, Time, check_order
from riskfuse.streams.log import Log
from riskfuse.streams.topics import SOURCES

_DATE: Final = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_ENDS: Final = ("--to", "--at")
_OFFSET: Final = re.compile(r"([A-Za-z0-9._-]*[A-Za-z]):(\d{1,9}):(\d{1,19})", re.ASCII)


def read_bound(
    option: str, texts: Sequence[str], log: Log, zone: tzinfo = UTC, date_order: str | None = None
) -> Bound:
    """`zone` and `date_order` apply to a time or a date that does not state them."""
    time, offsets = None, {}
    for text in texts:
        if match := _OFFSET.fullmatch(text):
            partition, offset = _offset_point(option, match, log)
            if partition in offsets:
                raise BadInputError(option, f"names partition {partition} twice")
            offsets[partition] = offset
        elif time is None:
            try:
                time = read_time_point(option, text, zone, date_order)
            except BadInputError as error:
                raise BadInputError(option, f"{error.cause}; or give TOPIC:PARTITION:OFFSET") from None
        else:
            raise BadInputError(
                option, f"takes one time, and otherwise TOPIC:PARTITION:OFFSET, not {shown(text)}"
            )
    return Bound(time, offsets)


def read_range(
    args: argparse.Namespace, log: Log, zone: tzinfo = UTC, date_order: str | None = None
) -> tuple[Bound, Bound]:
    """Reads --from and --to."""
    start = read_bound("--from", args.start, log, zone, date_order)
    end = read_bound("--to", args.end, log, zone, date_order)
    check_order(start, end, log)
    return start, end


def _offset_point(option: str, match: re.Match[str], log: Log) -> tuple[int, Offset]:
    topic = fields.choice(f"{option}: topic", match[1].removeprefix(f"{log.prefix}."), ("journal", *SOURCES))
    partition = fields.whole(f"{option}: partition", int(match[2]), 0, log.partitions - 1)
    return partition, Offset(None if topic == "journal" else SOURCES.index(topic), int(match[3]))


def read_time_point(option: str, text: str, zone: tzinfo = UTC, date_order: str | None = None) -> Time:
    if text == "now":
        return Time(time_ns())
    if _DATE.fullmatch(text):  # every end is inclusive, so a date that ends a range takes in its whole day
        text += "T23:59:59.999999999" if option in _ENDS else "T00:00:00"
    try:
        return Time(read_time(text, zone, date_order))
    except BadInputError as error:
        raise BadInputError(option, error.cause) from None
