"""An input record, decoded, on its way into the journal or back out of it."""

from typing import Final, final

from mypy_extensions import i64, mypyc_attr

from riskfuse.schemas import quick, wire
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import BadInputError
from riskfuse.schemas.settings import NS_PER_MS
from riskfuse.schemas.text_out import format_ts
from riskfuse.streams import topics
from riskfuse.streams.cluster import StreamError

CLOCK_AHEAD_NS_MAX: Final = 5_000_000_000
NEWER_RELEASE: Final = "was written by a newer release of riskfuse; upgrade this one"

_INTERNAL: Final[int] = topics.INTERNAL


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Entry:
    def __init__(self, source: int, offset: int, value: bytes) -> None:
        self.source = source  # an index into SOURCES
        self.offset = offset
        self.value = value
        self.ts = 0  # the time used, which is the event's own unless a remark says otherwise
        self.seq = 0
        self.event: Event | None = None
        self.relay: Record | None = None  # in place of `event`, from the internal topic
        self.remark: tuple[str, str] | None = None  # a code and its detail

    def remark_on(self, code: str, detail: str, ts: int) -> None:
        self.remark, self.ts = (code, detail), ts
        if self.event is not None:
            self.event.ts = ts


def event_in(value: bytes | None) -> Event:
    event = None if value is None else quick.decode(value)
    return wire.decode_event(value) if event is None else event


def decoded(source: int, offset: int, value: bytes | None) -> Entry:
    entry = Entry(source, offset, b"" if value is None else value)
    if source == _INTERNAL:
        relay = _relay_in(value, offset)
        entry.relay, entry.ts, entry.seq = relay, relay["ts"], relay["source_seq"]
    else:
        event = event_in(value)
        entry.event, entry.ts, entry.seq = event, event.ts, event.source_seq or 0
    return entry


def _relay_in(value: bytes | None, offset: int) -> Record:
    try:
        schema, relay = wire.decode(value)
    except wire.UnknownSchemaError:
        raise StreamError(f"offset {offset} of the internal topic {NEWER_RELEASE}") from None
    if schema != "relay":
        raise BadInputError("value", f"a {schema} record does not belong on the internal topic")
    return relay


def arrived(source: int, offset: int, value: bytes | None, broker_ms: i64) -> Entry:
    """An input record as it will be applied. The broker's clock is the only one that has a say."""
    broker_ts: int = broker_ms * NS_PER_MS
    try:
        entry = decoded(source, offset, value)
    except BadInputError as error:
        return unreadable(source, offset, error, broker_ms)
    if entry.event is not None and entry.ts > broker_ts + CLOCK_AHEAD_NS_MAX:
        detail = f"the event's time, {format_ts(entry.ts)}, is over 5 s ahead of the broker's, which was used"
        entry.remark_on("clock_ahead", detail, broker_ts)
    return entry


def unreadable(source: int, offset: int, error: BadInputError, broker_ms: int) -> Entry:
    entry = Entry(source, offset, b"")
    entry.remark_on("unreadable", str(error), broker_ms * NS_PER_MS)
    return entry
