"""What an RPM rate counts: orders or fills, each with the number that it adds."""

from collections.abc import Callable
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.busts import Terms
from riskfuse.processors.count import Counted, Total
from riskfuse.processors.rows import Row
from riskfuse.processors.seen_fills import fill_key
from riskfuse.schemas.decisions import Evidence

_EVENT_VALUES: Final = 6


@mypyc_attr(acyclic=True)
class CountedEvent(Counted):
    """An order, or in version 1 a fill, which no bust can then find."""

    __slots__ = ("id", "qty", "ts")

    def __init__(self, at: int, ts: int, mpid: str, id: str, qty: int, arrival: int = 0) -> None:
        super().__init__(at, mpid)
        self.arrival = arrival
        self.ts = ts
        self.id = id
        self.qty = qty

    def values(self) -> Row:
        return [self.at, self.ts, self.mpid, self.id, self.qty, self.arrival]

    def evidence(self, counts: str) -> Evidence:
        kind: Final = "order" if counts == "orders" else "execution"
        return {"type": kind, "ts": self.ts, "mpid": self.mpid, "id": self.id, "qty": self.qty}


@mypyc_attr(acyclic=True)
class CountedContracts(CountedEvent):
    """The fill of an order. Its `qty` is in contracts, and `units` is the fill's own quantity."""

    __slots__ = ("instrument", "reported", "side", "units")

    def __init__(
        self,
        at: int,
        ts: int,
        mpid: str,
        id: str,
        qty: int,
        arrival: int,
        instrument: str,
        side: str,
        units: int,
        reported: int,
    ) -> None:
        super().__init__(at, ts, mpid, id, qty, arrival)
        self.instrument = instrument
        self.side = side
        self.units = units
        self.reported = reported  # the contracts before the first correction, or 0 if there was none

    def fill_key(self) -> str:
        return fill_key(self.id, self.instrument, self.side)

    def corrected(self, terms: Terms) -> "CountedContracts":
        contracts, reported = terms.contracts_of(self.qty, self.units), self.reported or self.qty
        return CountedContracts(
            self.at,
            self.ts,
            self.mpid,
            self.id,
            contracts,
            self.arrival,
            self.instrument,
            self.side,
            terms.qty,
            reported,
        )

    def values(self) -> Row:
        return [*super().values(), self.instrument, self.side, self.units, self.reported]

    def evidence(self, counts: str) -> Evidence:
        fill = super().evidence(counts)
        if self.reported:
            fill["reported_qty"] = self.reported
        return fill


def counted_from(values: Row) -> CountedEvent:
    return CountedContracts(*values) if len(values) > _EVENT_VALUES else CountedEvent(*values)


class Sum(Total[CountedEvent]):
    def __init__(self) -> None:
        self._sum = 0

    def add(self, entry: CountedEvent, sign: int) -> None:
        self._sum += sign * entry.qty

    def level(self) -> int:
        return self._sum

    def weight(self, entry: CountedEvent) -> int:
        return entry.qty

    def rose(
        self, old: CountedEvent, new: CountedEvent | None, entries: Callable[[], list[CountedEvent]]
    ) -> bool:
        return new is not None and new.qty > old.qty

    def emptied(self) -> "Sum":
        return Sum()
