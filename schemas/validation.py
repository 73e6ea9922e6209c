"""Events to and from records: plain data with the names and types of the Avro schemas.

Text and Avro both come through `event_from`, so they have the same defaults and the same checks.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields as dataclass_fields
from typing import Any, Final

from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import (
    Disconnect,
    EndOfDay,
    Event,
    Execution,
    Kill,
    Order,
    Quote,
    QuoteSide,
    Record,
    Reset,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.settings.tables import ORIGINS, read_entries, read_removals

SIDES: Final = ("buy", "sell")
MARKETS: Final = ("simple", "complex")
QUOTE_KINDS: Final = ("standard", "day", "ioc", "fok", "aoc", "opg", "iso")
ORDER_ACTIONS: Final = ("new", "replace", "cancel")
ORDER_KINDS: Final = ("regular", "prime", "prime_solicitation", "customer_cross")
TIFS: Final = ("day", "gtc", "ioc", "fok", "aoc", "opg")
VIAS: Final = ("fix", "meo")
SOURCES: Final = ("quote", "order")
PROTECTIONS: Final = ("arm", "class", "firm", "ssp", "rpm")
RESETTABLE: Final = (*PROTECTIONS, "kill")
KILL_TARGETS: Final = ("quotes", "orders", "both")
REQUESTERS: Final = ("member", "help_desk")
CONTROL_ACTIONS: Final = ("pause", "resume", "clear")


def event_from(kind: str, record: Record) -> Event:
    """Validates a record of the given event type. A missing key and None mean the same."""
    read = _READERS[fields.choice("type", kind, tuple(_READERS))]
    return read(
        record, fields.time("ts", record.get("ts")), _number(record, "source_seq", 0, fields.LONG_MAX)
    )


def record_from(event: Event | QuoteSide) -> Record:
    record = {
        "class" if f.name == "klass" else f.name: getattr(event, f.name) for f in dataclass_fields(event)
    }
    if isinstance(event, Quote):
        record["sides"] = [record_from(side) for side in event.sides]
    return record


def _name(record: Record, field: str) -> str | None:
    value = record.get(field)
    return None if value is None else fields.name(field, value)


def _needed(record: Record, field: str) -> str:
    return fields.name(field, record.get(field))


def _number(record: Record, field: str, least: int, most: int = fields.SIZE_MAX) -> int | None:
    value = record.get(field)
    return None if value is None else fields.whole(field, value, least, most)


def _word(record: Record, field: str, choices: Sequence[str]) -> str | None:
    value = record.get(field)
    return None if value is None else fields.choice(field, value, choices)


def _flag(record: Record, field: str) -> bool | None:
    value = record.get(field)
    return None if value is None else fields.flag(field, value)


def _price(record: Record) -> int | None:
    price: int | None = record.get("price")
    if price is not None and abs(price) > fields.PRICE_MAX:  # a strategy's price may be negative
        raise BadInputError("price", "must have at most 10 digits before the point")
    return price


def _instrument(record: Record, market: str) -> str:
    if market == "simple":
        return fields.option("instrument", record.get("instrument"))
    return _needed(record, "instrument")


def _class(record: Record, market: str) -> str | None:
    if market == "complex" and record.get("class") is None:
        raise BadInputError("class", "missing; a complex instrument needs its class")
    return _name(record, "class")


def quote_side_from(record: Record) -> QuoteSide:
    market = _word(record, "market", MARKETS) or "simple"
    return QuoteSide(
        instrument=_instrument(record, market),
        side=fields.choice("side", record.get("side"), SIDES),
        size=fields.whole("size", record.get("size"), 0),
        price=_price(record),
        kind=_word(record, "kind", QUOTE_KINDS) or "standard",
        id=_name(record, "id"),
        market=market,
        klass=_class(record, market),
    )


def _quote(record: Record, ts: int, seq: int | None) -> Quote:
    """A record without `sides` is itself the one side, as a row of a file is."""
    mpid, bulk = _needed(record, "mpid"), record.get("sides")
    if bulk is None:
        return Quote(ts, seq, mpid, [quote_side_from(record)])
    if not 1 <= len(bulk) <= fields.SIDES_MAX:
        raise BadInputError("sides", f"must hold 1 to {fields.SIDES_MAX:,} sides, not {len(bulk):,}")
    sides: list[QuoteSide] = []
    try:
        for side in bulk:
            sides.append(quote_side_from(side))
    except BadInputError as error:
        raise error.within(f"sides[{len(sides)}]") from None
    return Quote(ts, seq, mpid, sides)


def _order(record: Record, ts: int, seq: int | None) -> Order:
    action = _word(record, "action", ORDER_ACTIONS) or "new"
    market, side = _word(record, "market", MARKETS), _word(record, "side", SIDES)
    instrument: str | None
    size: int | None
    if action == "new":
        instrument, klass = _instrument(record, market or "simple"), _class(record, market or "simple")
        side, size = fields.choice("side", side, SIDES), fields.whole("size", record.get("size"), 1)
    else:
        instrument, klass, size = (
            _name(record, "instrument"),
            _name(record, "class"),
            _number(record, "size", 0),
        )
        if instrument is not None:
            instrument = _instrument(record, market) if market else fields.unpadded(instrument) or instrument
    return Order(
        ts,
        seq,
        mpid=_needed(record, "mpid"),
        id=_needed(record, "id"),
        via=_word(record, "via", VIAS),
        action=action,
        orig_id=None if action == "new" else _name(record, "orig_id"),
        instrument=instrument,
        side=side,
        size=size,
        price=_price(record),
        tif=_word(record, "tif", TIFS),
        kind=_word(record, "kind", ORDER_KINDS),
        iso=_flag(record, "iso"),
        market=market,
        klass=klass,
    )


def _execution(record: Record, ts: int, seq: int | None) -> Execution:
    market = _word(record, "market", MARKETS) or "simple"
    source = _word(record, "source", SOURCES) or "quote"
    return Execution(
        ts,
        seq,
        mpid=_needed(record, "mpid"),
        id=_needed(record, "id"),
        instrument=_instrument(record, market),
        side=fields.choice("side", record.get("side"), SIDES),
        qty=fields.whole("qty", record.get("qty"), 1),
        price=_price(record),
        source=source,
        kind=(_word(record, "kind", QUOTE_KINDS) if source == "quote" else None) or "standard",
        ref=_name(record, "ref"),
        size=_number(record, "size", 1),
        leaves=_number(record, "leaves", 0),
        market=market,
        klass=_class(record, market),
        via=_word(record, "via", VIAS),
        tif=_word(record, "tif", TIFS),
        iso=_flag(record, "iso"),
        contracts=_number(record, "contracts", 1),
        contra=_word(record, "contra", ORIGINS),
    )


def _disconnect(record: Record, ts: int, seq: int | None) -> Disconnect:
    via = fields.choice("via", record.get("via"), VIAS)
    return Disconnect(ts, seq, _needed(record, "mpid"), via, _flag(record, "gtc") or False)


def _audit_trail(record: Record) -> dict[str, Any]:
    trail = {field: _name(record, field) for field in ("id", "requested_by", "operator")}
    trail["note"] = None if record.get("note") is None else fields.note("note", record["note"])
    return trail


def _either(record: Record, one: str, other: str) -> tuple[str | None, str | None]:
    first, second = _name(record, one), _name(record, other)
    if (first is None) == (second is None):
        raise BadInputError(one, f"give either {one} or {other}")
    return first, second


def _reset(record: Record, ts: int, seq: int | None) -> Reset:
    reset = Reset(
        ts,
        seq,
        **_audit_trail(record),
        protection=fields.choice("protection", record.get("protection"), RESETTABLE),
        by=_word(record, "by", REQUESTERS) or "member",
        trigger_id=_name(record, "trigger_id"),
    )
    if reset.protection == "rpm":
        reset.firm, reset.group = _either(record, "firm", "group")
    elif reset.protection == "kill":
        reset.mpid, reset.firm = _either(record, "mpid", "firm")
    elif reset.protection == "firm":
        reset.firm = _needed(record, "firm")
    elif reset.protection == "ssp":
        reset.mpid, reset.side = _needed(record, "mpid"), _word(record, "side", SIDES)
        reset.market = _word(record, "market", MARKETS) or "simple"
        reset.instrument = None if record.get("instrument") is None else _instrument(record, reset.market)
    else:
        reset.mpid, reset.klass = _needed(record, "mpid"), _needed(record, "class")
    return reset


def _rpm_control(record: Record, ts: int, seq: int | None) -> RpmControl:
    firm, group = _either(record, "firm", "group")
    action = fields.choice("action", record.get("action"), CONTROL_ACTIONS)
    by = _word(record, "by", REQUESTERS) or "member"
    return RpmControl(ts, seq, **_audit_trail(record), action=action, by=by, firm=firm, group=group)


def _kill(record: Record, ts: int, seq: int | None) -> Kill:
    mpid, firm = _either(record, "mpid", "firm")
    what, by = _word(record, "what", KILL_TARGETS) or "both", _word(record, "by", REQUESTERS) or "member"
    return Kill(ts, seq, **_audit_trail(record), what=what, by=by, mpid=mpid, firm=firm)


def _settings(record: Record, ts: int, seq: int | None) -> SettingsChange:
    entries, removals = record.get("set"), record.get("remove")
    try:
        entries = read_entries({} if entries is None else entries)
    except BadInputError as error:
        raise error.within("set") from None
    return SettingsChange(
        ts,
        seq,
        **_audit_trail(record),
        set=entries,
        remove=read_removals([] if removals is None else removals),
        base_version=_number(record, "base_version", 0, fields.LONG_MAX),
    )


_READERS: Final[dict[str, Callable[[Record, int, int | None], Event]]] = {
    "quote": _quote,
    "order": _order,
    "execution": _execution,
    "disconnect": _disconnect,
    "reset": _reset,
    "kill": _kill,
    "rpm_control": _rpm_control,
    "end_of_day": lambda _record, ts, seq: EndOfDay(ts, seq),
    "settings": _settings,
}
