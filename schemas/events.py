"""The events that the rules act on, after validation.

Times are nanoseconds since the epoch and prices are in units of 10^-8. `klass` is the contract's
`class`, a reserved word here. A simple-market `instrument` is always the unpadded OSI symbol.

The frequent events spell out `__init__`: the one that a dataclass generates cannot be compiled. When
compiled, `acyclic` hides an object from the cycle collector, and `free_list_len` reuses the last one freed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Final, Literal

from mypy_extensions import mypyc_attr

from riskfuse.schemas.protections import ProtectionName, Requester

PRICE_DECIMALS: Final = 8
ALL_CLASSES: Final = "*"
"""As the class of a reset, it asks for all of the MPID's classes. A class that is left out is an error."""

Side = Literal["buy", "sell"]
Market = Literal["simple", "complex"]
QuoteKind = Literal["standard", "day", "ioc", "fok", "aoc", "opg", "iso"]
OrderAction = Literal["new", "replace", "cancel"]
OrderKind = Literal["regular", "prime", "prime_solicitation", "customer_cross"]
TimeInForce = Literal["day", "gtc", "ioc", "fok", "aoc", "opg"]
Via = Literal["fix", "meo"]
FillSource = Literal["quote", "order"]
FlowName = Literal["quotes", "orders"]
KillTarget = Literal["quotes", "orders", "both"]
PurgeReason = Literal["halt", "mass_cancel"]
ControlAction = Literal["pause", "resume", "clear"]

Record = dict[str, Any]
"""Plain data whose shape the type checker does not know. A decision has a type in `decisions`."""
Fields = Mapping[str, Any]
"""Any record or decision, for code that only reads it and treats all kinds alike."""


@mypyc_attr(acyclic=True)
@dataclass(slots=True)
class _Fields:
    def __reduce__(self) -> tuple[Any, ...]:
        """A compiled class is copied and pickled only through its constructor."""
        return type(self), tuple([getattr(self, each.name) for each in fields(self)])


@mypyc_attr(acyclic=True)
@dataclass(slots=True)
class Event(_Fields):
    ts: int
    source_seq: int | None


@mypyc_attr(acyclic=True, free_list_len=1)
@dataclass(slots=True, init=False)
class QuoteSide(_Fields):
    instrument: str
    side: Side
    size: int
    price: int | None
    kind: QuoteKind
    id: str | None
    market: Market
    klass: str | None

    def __init__(
        self,
        instrument: str,
        side: Side,
        size: int,
        price: int | None,
        kind: QuoteKind,
        id: str | None,
        market: Market,
        klass: str | None,
    ) -> None:
        self.instrument = instrument
        self.side = side
        self.size = size
        self.price = price
        self.kind = kind
        self.id = id
        self.market = market
        self.klass = klass


@mypyc_attr(acyclic=True, free_list_len=1)
@dataclass(slots=True, init=False)
class Quote(Event):
    mpid: str
    sides: list[QuoteSide]

    def __init__(self, ts: int, source_seq: int | None, mpid: str, sides: list[QuoteSide]) -> None:
        self.ts = ts
        self.source_seq = source_seq
        self.mpid = mpid
        self.sides = sides


@mypyc_attr(acyclic=True, free_list_len=1)
@dataclass(slots=True, init=False)
class Order(Event):
    """None means "not stated": a replace keeps the order's value, a new order takes the default."""

    mpid: str
    id: str
    via: Via | None  # None only in a file, until the reader has filled it in
    action: OrderAction
    orig_id: str | None
    instrument: str | None
    side: Side | None
    size: int | None
    price: int | None
    tif: TimeInForce | None
    kind: OrderKind | None
    iso: bool | None
    market: Market | None
    klass: str | None

    def __init__(
        self,
        ts: int,
        source_seq: int | None,
        mpid: str,
        id: str,
        via: Via | None,
        action: OrderAction,
        orig_id: str | None,
        instrument: str | None,
        side: Side | None,
        size: int | None,
        price: int | None,
        tif: TimeInForce | None,
        kind: OrderKind | None,
        iso: bool | None,
        market: Market | None,
        klass: str | None,
    ) -> None:
        self.ts = ts
        self.source_seq = source_seq
        self.mpid = mpid
        self.id = id
        self.via = via
        self.action = action
        self.orig_id = orig_id
        self.instrument = instrument
        self.side = side
        self.size = size
        self.price = price
        self.tif = tif
        self.kind = kind
        self.iso = iso
        self.market = market
        self.klass = klass


@mypyc_attr(acyclic=True, free_list_len=1)
@dataclass(slots=True, init=False)
class Execution(Event):
    mpid: str
    id: str
    instrument: str
    side: Side
    qty: int
    price: int | None
    source: FillSource
    kind: QuoteKind
    ref: str | None
    size: int | None
    leaves: int | None
    market: Market
    klass: str | None
    via: Via | None
    tif: TimeInForce | None
    iso: bool | None
    contracts: int | None
    contra: str | None

    def __init__(
        self,
        ts: int,
        source_seq: int | None,
        mpid: str,
        id: str,
        instrument: str,
        side: Side,
        qty: int,
        price: int | None,
        source: FillSource,
        kind: QuoteKind,
        ref: str | None,
        size: int | None,
        leaves: int | None,
        market: Market,
        klass: str | None,
        via: Via | None,
        tif: TimeInForce | None,
        iso: bool | None,
        contracts: int | None,
        contra: str | None = None,
    ) -> None:
        self.ts = ts
        self.source_seq = source_seq
        self.mpid = mpid
        self.id = id
        self.instrument = instrument
        self.side = side
        self.qty = qty
        self.price = price
        self.source = source
        self.kind = kind
        self.ref = ref
        self.size = size
        self.leaves = leaves
        self.market = market
        self.klass = klass
        self.via = via
        self.tif = tif
        self.iso = iso
        self.contracts = contracts
        self.contra = contra


@dataclass(slots=True)
class Bust(Event):
    """Corrects the fill that has its MPID, id, instrument and side. Without `qty` it removes that fill."""

    mpid: str
    id: str
    instrument: str
    side: Side
    qty: int | None = None
    price: int | None = None
    contracts: int | None = None
    source: FillSource = "quote"
    via: Via | None = None  # for an order's fill, None only in a file, until the reader has filled it in
    ref: str | None = None
    market: Market = "simple"
    klass: str | None = None


@dataclass(slots=True)
class Purge(Event):
    """The exchange itself has removed interest. An MPID or a class that is None stands for all."""

    reason: PurgeReason
    what: KillTarget
    mpid: str | None
    klass: str | None


@dataclass(slots=True)
class Disconnect(Event):
    mpid: str
    via: Via
    gtc: bool


@dataclass(slots=True)
class EndOfDay(Event):
    operator: str | None = None
    note: str | None = None


@dataclass(slots=True)
class Request(Event):
    """An event that gets an answer."""

    id: str | None
    requested_by: str | None
    operator: str | None
    note: str | None


@dataclass(slots=True)
class Reset(Request):
    """Only the scope fields of its protection are set."""

    protection: ProtectionName
    by: Requester
    trigger_id: str | None
    mpid: str | None = None
    klass: str | None = None
    firm: str | None = None
    group: str | None = None
    market: Market | None = None
    instrument: str | None = None
    side: Side | None = None


@dataclass(slots=True)
class RpmControl(Request):
    action: ControlAction
    by: Requester
    firm: str | None
    group: str | None


@dataclass(slots=True)
class Kill(Request):
    what: KillTarget
    by: Requester
    mpid: str | None
    firm: str | None


@dataclass(slots=True)
class SettingsChange(Request):
    """Either the Help Desk's whole entries to `set` and `remove`, or anyone's `edit` of single fields."""

    set: Record
    remove: list[Record]
    base_version: int | None
    by: Requester = "help_desk"
    edit: list[Record] = field(default_factory=list)


EVENT_TYPES: Final[dict[type[Event], str]] = {
    Quote: "quote",
    Order: "order",
    Execution: "execution",
    Bust: "bust",
    Purge: "purge",
    Disconnect: "disconnect",
    Reset: "reset",
    Kill: "kill",
    RpmControl: "rpm_control",
    EndOfDay: "end_of_day",
    SettingsChange: "settings",
}
EVENT_SCHEMAS: Final[dict[str, str]] = {kind: kind for kind in EVENT_TYPES.values()} | {
    "settings_edit": "settings"
}
"""The type of event that each Avro schema holds. Edits have their own, as 0.1.0 must read `settings`."""


def needs_admin(event: Event) -> bool:
    """Whether the event claims the exchange's own authority, which only the admin topic confers."""
    if isinstance(event, (Reset, RpmControl, Kill, SettingsChange)):
        return event.by == "help_desk"
    return isinstance(event, EndOfDay)
