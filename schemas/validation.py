"""Turns records, which are plain data with the names and types of the Avro schemas, into events and back.

Files and Kafka both go through `event_from`, so they have the same defaults and the same checks. An event in
the journal was checked by the release that accepted it, so `stored_event_from` applies the defaults alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields as dataclass_fields
from typing import Any, Final, TypeVar, get_args

from riskfuse.schemas import events, fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import (
    Bust,
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Fields,
    Kill,
    Market,
    Order,
    Purge,
    Quote,
    QuoteSide,
    Record,
    Reset,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.fields import Word
from riskfuse.schemas.protections import PROTECTIONS, RESETTABLE, Requester
from riskfuse.schemas.settings.edits import read_edits, stored_edit
from riskfuse.schemas.settings.tables import ORIGINS, read_entries, read_removals, stored_form

SIDES: Final[tuple[events.Side, ...]] = get_args(events.Side)
MARKETS: Final[tuple[Market, ...]] = get_args(Market)
QUOTE_KINDS: Final[tuple[events.QuoteKind, ...]] = get_args(events.QuoteKind)
ORDER_ACTIONS: Final[tuple[events.OrderAction, ...]] = get_args(events.OrderAction)
ORDER_KINDS: Final[tuple[events.OrderKind, ...]] = get_args(events.OrderKind)
TIFS: Final[tuple[events.TimeInForce, ...]] = get_args(events.TimeInForce)
VIAS: Final[tuple[events.Via, ...]] = get_args(events.Via)
SOURCES: Final[tuple[events.FillSource, ...]] = get_args(events.FillSource)
KILL_TARGETS: Final[tuple[events.KillTarget, ...]] = get_args(events.KillTarget)
PURGE_REASONS: Final[tuple[events.PurgeReason, ...]] = get_args(events.PurgeReason)
REQUESTERS: Final[tuple[Requester, ...]] = get_args(Requester)
CONTROL_ACTIONS: Final[tuple[events.ControlAction, ...]] = get_args(events.ControlAction)

T = TypeVar("T")


def event_from(kind: str, record: Fields) -> Event:
    """Validates a record of the given event type. A missing key and None mean the same."""
    return _READERS[fields.choice("type", kind, tuple(_READERS))](_Reader(record, checks=True))


def stored_event_from(kind: str, record: Fields) -> Event:
    return _READERS[kind](_Reader(record, checks=False))


def record_from(event: Event | QuoteSide) -> Record:
    record = {
        "class" if f.name == "klass" else f.name: getattr(event, f.name) for f in dataclass_fields(event)
    }
    if isinstance(event, Quote):
        record["sides"] = [record_from(side) for side in event.sides]
    return record


class _Reader:
    """Reads the fields of one record. Every check is made here, so that all can be left out together."""

    def __init__(self, record: Fields, checks: bool) -> None:
        self.record = record
        self.checks = checks

    def needed(self, field: str, check: Callable[..., T], *limits: object) -> T:
        value: Any = self.record.get(field)
        checked: T = check(field, value, *limits) if self.checks else value
        return checked

    def optional(self, field: str, check: Callable[..., T], *limits: object) -> T | None:
        return None if self.record.get(field) is None else self.needed(field, check, *limits)

    def refuse(self, field: str, cause: str) -> None:
        if self.checks:
            raise BadInputError(field, cause)

    def head(self) -> tuple[int, int | None]:
        return self.needed("ts", fields.time), self.optional("source_seq", fields.whole, 0, fields.LONG_MAX)

    def name(self, field: str) -> str | None:
        return self.optional(field, fields.name)

    def needed_name(self, field: str) -> str:
        return self.needed(field, fields.name)

    def word(self, field: str, choices: Sequence[Word]) -> Word | None:
        return None if self.record.get(field) is None else self.needed_word(field, choices)

    def needed_word(self, field: str, choices: Sequence[Word]) -> Word:
        word: Word = self.needed(field, fields.choice, choices)
        return word

    def price(self) -> int | None:
        price: int | None = self.record.get("price")
        if price is not None and abs(price) > fields.PRICE_MAX:  # a strategy's price may be negative
            self.refuse("price", "must have at most 10 digits before the point")
        return price

    def instrument(self, market: Market) -> str:
        if market == "simple":
            return self.needed("instrument", fields.option).replace(" ", "")
        return self.needed_name("instrument")

    def klass(self, market: Market) -> str | None:
        if market == "complex" and self.record.get("class") is None:
            self.refuse("class", "missing; a complex instrument needs its class")
        return self.name("class")

    def audit_trail(self) -> tuple[str | None, str | None, str | None, str | None]:
        note = self.optional("note", fields.note)
        return self.name("id"), self.name("requested_by"), self.name("operator"), note

    def either(self, one: str, other: str) -> tuple[str | None, str | None]:
        first, second = self.name(one), self.name(other)
        if (first is None) == (second is None):
            self.refuse(one, f"give either {one} or {other}")
        return first, second

    def by(self) -> Requester:
        return self.word("by", REQUESTERS) or "member"


def _quote_side(read: _Reader) -> QuoteSide:
    market = read.word("market", MARKETS) or "simple"
    return QuoteSide(
        instrument=read.instrument(market),
        side=read.needed_word("side", SIDES),
        size=read.needed("size", fields.whole, 0),
        price=read.price(),
        kind=read.word("kind", QUOTE_KINDS) or "standard",
        id=read.name("id"),
        market=market,
        klass=read.klass(market),
    )


def _quote(read: _Reader) -> Quote:
    """A record without `sides` is itself the one side, as a row of a file is."""
    quote, bulk = Quote(*read.head(), read.needed_name("mpid"), []), read.record.get("sides")
    if bulk is None:
        quote.sides.append(_quote_side(read))
    elif not 1 <= len(bulk) <= fields.SIDES_MAX:
        read.refuse("sides", f"must hold 1 to {fields.SIDES_MAX:,} sides, not {len(bulk):,}")
    try:
        for side in bulk or ():
            quote.sides.append(_quote_side(_Reader(side, read.checks)))
    except BadInputError as error:
        raise error.within(f"sides[{len(quote.sides)}]") from None
    return quote


def _order(read: _Reader) -> Order:
    head, action = read.head(), read.word("action", ORDER_ACTIONS) or "new"
    market, side = read.word("market", MARKETS), read.word("side", SIDES)
    instrument: str | None
    size: int | None
    if action == "new":
        instrument, klass = read.instrument(market or "simple"), read.klass(market or "simple")
        side, size = read.needed_word("side", SIDES), read.needed("size", fields.whole, 1)
    else:
        instrument, klass = read.name("instrument"), read.name("class")
        size = read.optional("size", fields.whole, 0)
        if instrument is not None:
            instrument = read.instrument(market) if market else fields.unpadded(instrument) or instrument
    return Order(
        *head,
        mpid=read.needed_name("mpid"),
        id=read.needed_name("id"),
        via=read.word("via", VIAS),
        action=action,
        orig_id=None if action == "new" else read.name("orig_id"),
        instrument=instrument,
        side=side,
        size=size,
        price=read.price(),
        tif=read.word("tif", TIFS),
        kind=read.word("kind", ORDER_KINDS),
        iso=read.optional("iso", fields.flag),
        market=market,
        klass=klass,
    )


def _execution(read: _Reader) -> Execution:
    head, market = read.head(), read.word("market", MARKETS) or "simple"
    source = read.word("source", SOURCES) or "quote"
    return Execution(
        *head,
        mpid=read.needed_name("mpid"),
        id=read.needed_name("id"),
        instrument=read.instrument(market),
        side=read.needed_word("side", SIDES),
        qty=read.needed("qty", fields.whole, 1),
        price=read.price(),
        source=source,
        kind=(read.word("kind", QUOTE_KINDS) if source == "quote" else None) or "standard",
        ref=read.name("ref"),
        size=read.optional("size", fields.whole, 1),
        leaves=read.optional("leaves", fields.whole, 0),
        market=market,
        klass=read.klass(market),
        via=read.word("via", VIAS),
        tif=read.word("tif", TIFS),
        iso=read.optional("iso", fields.flag),
        contracts=read.optional("contracts", fields.whole, 1),
        contra=read.word("contra", ORIGINS),
    )


def _bust(read: _Reader) -> Bust:
    head, market = read.head(), read.word("market", MARKETS) or "simple"
    return Bust(
        *head,
        mpid=read.needed_name("mpid"),
        id=read.needed_name("id"),
        instrument=read.instrument(market),
        side=read.needed_word("side", SIDES),
        qty=read.optional("qty", fields.whole, 0) or None,
        price=read.price(),
        contracts=read.optional("contracts", fields.whole, 1),
        source=read.word("source", SOURCES) or "quote",
        via=read.word("via", VIAS),
        ref=read.name("ref"),
        market=market,
        klass=read.name("class"),
    )


def _purge(read: _Reader) -> Purge:
    """A name that is left out by mistake must not widen it, so each reason needs its own."""
    head, reason = read.head(), read.needed_word("reason", PURGE_REASONS)
    mpid = read.needed_name("mpid") if reason == "mass_cancel" else read.name("mpid")
    klass = read.needed_name("class") if reason == "halt" else read.name("class")
    return Purge(*head, reason, read.needed_word("what", KILL_TARGETS), mpid, klass)


def _disconnect(read: _Reader) -> Disconnect:
    head, via = read.head(), read.needed_word("via", VIAS)
    return Disconnect(*head, read.needed_name("mpid"), via, read.optional("gtc", fields.flag) or False)


def _reset(read: _Reader) -> Reset:
    """Reads only the scope fields that the table gives its protection."""
    head, trail, name = read.head(), read.audit_trail(), read.needed_word("protection", RESETTABLE)
    reset, protection = Reset(*head, *trail, name, read.by(), read.name("trigger_id")), PROTECTIONS[name]
    names: dict[str, str | None] = {field: read.needed_name(field) for field in protection.needs}
    if protection.either:
        names.update(zip(protection.either, read.either(*protection.either), strict=True))
    reset.mpid, reset.klass, reset.firm, reset.group = map(names.get, ("mpid", "class", "firm", "group"))
    if "instrument" in protection.optional:
        reset.side, reset.market = read.word("side", SIDES), read.word("market", MARKETS) or "simple"
        reset.instrument = None if read.record.get("instrument") is None else read.instrument(reset.market)
    return reset


def _rpm_control(read: _Reader) -> RpmControl:
    head, owner, action = (
        read.head(),
        read.either("firm", "group"),
        read.needed_word("action", CONTROL_ACTIONS),
    )
    return RpmControl(*head, *read.audit_trail(), action, read.by(), *owner)


def _kill(read: _Reader) -> Kill:
    head, whom = read.head(), read.either("mpid", "firm")
    return Kill(*head, *read.audit_trail(), read.word("what", KILL_TARGETS) or "both", read.by(), *whom)


def _settings(read: _Reader) -> SettingsChange:
    head, entries, removals = read.head(), read.record.get("set"), read.record.get("remove")
    try:
        entries = (read_entries if read.checks else stored_form)({} if entries is None else entries)
    except BadInputError as error:
        raise error.within("set") from None
    removals = (read_removals if read.checks else stored_form)([] if removals is None else removals)
    base_version = read.optional("base_version", fields.whole, 0, fields.LONG_MAX)
    given: Any = read.record.get("edit")
    edits = [] if given is None else read_edits(given) if read.checks else list(map(stored_edit, given))
    by = read.word("by", REQUESTERS) or ("member" if edits else "help_desk")
    if edits and (entries or removals):
        read.refuse("edit", "cannot be in the same change as set or remove")
    if by == "member" and not edits:
        read.refuse("edit", "missing; a member edits fields, and only the Help Desk may use set and remove")
    return SettingsChange(*head, *read.audit_trail(), entries, removals, base_version, by, edits)


def _end_of_day(read: _Reader) -> EndOfDay:
    return EndOfDay(*read.head(), read.name("operator"), read.optional("note", fields.note))


_READERS: Final[dict[str, Callable[[_Reader], Event]]] = {
    "quote": _quote,
    "order": _order,
    "execution": _execution,
    "bust": _bust,
    "purge": _purge,
    "disconnect": _disconnect,
    "reset": _reset,
    "kill": _kill,
    "rpm_control": _rpm_control,
    "end_of_day": _end_of_day,
    "settings": _settings,
}
