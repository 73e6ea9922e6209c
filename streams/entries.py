"""An input record on its way into the journal, and the journal's batches of them."""

from dataclasses import dataclass
from typing import Final

from schemas import wire
from schemas.events import Event, Record
from schemas.fields import BadInputError
from schemas.settings import NS_PER_MS
from schemas.text_out import format_ts
from streams.cluster import StreamError
from streams.topics import INTERNAL

CLOCK_AHEAD_NS_MAX: Final = 5 * 10**9

NEWER_RELEASE: Final = "was written by a newer release of riskfuse; upgrade this one"


@dataclass(slots=True)
class Entry:
    source: int  # an index into SOURCES
    offset: int
    value: bytes
    ts: int = 0  # the time used, which is the event's own unless a remark says otherwise
    seq: int = 0
    event: Event | None = None
    relay: Record | None = None  # in place of `event`, from the internal topic
    remark: tuple[str, str] | None = None  # a code and its detail


def _decoded(source: int, offset: int, value: bytes | None) -> Entry:
    if source != INTERNAL:
        event = wire.decode_event(value)
        return Entry(source, offset, value or b"", event.ts, event.source_seq or 0, event)
    try:
        schema, relay = wire.decode(value)
    except wire.UnknownSchemaError:
        raise StreamError(f"offset {offset} of the internal topic {NEWER_RELEASE}") from None
    if schema != "relay":
        raise BadInputError("value", f"a {schema} record does not belong on the internal topic")
    return Entry(source, offset, value or b"", relay["ts"], relay["source_seq"], relay=relay)


def arrived(source: int, offset: int, value: bytes | None, broker_ms: int) -> Entry:
    """An input record as it will be applied. The broker's clock is the only one that has a say."""
    broker_ts = broker_ms * NS_PER_MS
    try:
        entry = _decoded(source, offset, value)
    except BadInputError as error:
        return Entry(source, offset, b"", broker_ts, remark=("unreadable", str(error)))
    if entry.event is not None and entry.ts > broker_ts + CLOCK_AHEAD_NS_MAX:
        detail = f"the event's time, {format_ts(entry.ts)}, is over 5 s ahead of the broker's, which was used"
        entry.remark = "clock_ahead", detail
        entry.ts = entry.event.ts = broker_ts
    return entry


def encode_batch(head: Record, entries: list[Entry]) -> bytes:
    stored = [{"source": entry.source, "offset": entry.offset, "value": entry.value} for entry in entries]
    remarks = [
        {"index": index, "code": entry.remark[0], "ts": entry.ts, "detail": entry.remark[1]}
        for index, entry in enumerate(entries)
        if entry.remark is not None
    ]
    return wire.encode("batch", head | {"entries": stored, "remarks": remarks})


def entries_of(batch: Record) -> list[Entry]:
    """As they were applied. What was unreadable then stays so, even to a release that could read it."""
    remarks = {remark["index"]: remark for remark in batch["remarks"]}
    entries = []
    for index, stored in enumerate(batch["entries"]):
        source, offset, value = stored["source"], stored["offset"], stored["value"]
        entry = _decoded(source, offset, value) if value else Entry(source, offset, value)
        if remark := remarks.get(index):
            entry.remark, entry.ts = (remark["code"], remark["detail"]), remark["ts"]
            if entry.event is not None:
                entry.event.ts = entry.ts
        entries.append(entry)
    return entries
