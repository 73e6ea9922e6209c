"""The interface to a deployment's stored history, whether it is on a broker or in an export."""

import json
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from riskfuse.schemas.avro import wire
from riskfuse.schemas.coverage import HEARTBEAT_SCHEMAS
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record, SettingsChange
from riskfuse.schemas.protections import Requester
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.errors import StreamError
from riskfuse.streams.topics import Place

Value = tuple[int, bytes | None]
"""A committed record's offset and value."""


class Keyed(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None


class Log(Protocol):
    """Any number of reads can go on side by side."""

    prefix: str
    partitions: int

    def bounds(self, place: Place) -> tuple[int, int]:
        """The first offset still kept, and the offset after the last."""

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]: ...

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]: ...

    def last(self, place: Place, before: int) -> Value | None: ...


def last_heartbeat(log: Log, partition: int, but_one: bool = False) -> Record | None:
    place = ("heartbeats", partition)
    found = log.last(place, log.bounds(place)[1])
    if found and but_one:
        found = log.last(place, found[0])
    try:
        schema, heartbeat = wire.decode(found[1] if found else None)
    except BadInputError:
        return None
    return heartbeat if schema in HEARTBEAT_SCHEMAS else None


class Grant(NamedTuple):
    """What the worker adds to a granted change. It is the key of the settings topic's record, as JSON.

    The value keeps the schema of 0.1.0, whose commands and console can read no other on that topic.
    """

    by: Requester
    received_ts: int | None

    def key(self) -> bytes:
        return json.dumps(self._asdict(), separators=(",", ":")).encode()


def grant_in(key: bytes | None) -> Grant:
    """Release 0.1.0 wrote no key, and took changes only from the Help Desk."""
    if key is None:
        return Grant("help_desk", None)
    try:
        fields = json.loads(key)
        return Grant(fields["by"], fields["received_ts"])
    except (ValueError, KeyError, TypeError):
        raise StreamError("a key of the settings topic is corrupt; only workers may write it") from None


def changed_by(settings: Settings, granted: bytes | None) -> Settings:
    """Applies a change that partition 0 granted. Nobody else may refuse it, or they would disagree."""
    change = wire.decode_stored_event(granted)
    if not isinstance(change, SettingsChange) or change.base_version != settings.version:
        raise StreamError(
            f"settings change {settings.version + 1} is missing from the log; "
            "the internal and settings topics must be kept for ever, and written only by workers"
        )
    return settings.changed(change.set, change.remove)
