"""A seeded trading day, shaped like a venue's, as the records that its gateways would write.

Each firm has two MPIDs. Four MPIDs make markets in each class, each on both sides of a quarter of its
series, so 200,000 series give a book of up to 400,000 live quotes. Classes are busy, and firms win
classes, in inverse proportion to their rank. Every record draws its MPID and class afresh, which is
harder on caches than the bursts of a real feed.

Of the records, 90% are quotes, 3% fills of quotes, and 7% orders with their cancels and fills. Those
shares are of records, so with 50 sides to a record there are 50 times as many sides to each fill.
No fill states a size: whoever decides ARM must keep the book.

During the opening every quote is for a new side, and the other records come as they do later. So a
contender too slow to get through the opening still has triggers to find.

Ordinary fills offset each other. A sweep takes one direction until ARM triggers; a quote already on its
way is rejected, the member resets 20 ms later, and its usual flow fills the class again. Now and then a
fill takes all that is left of a quote, which trips SSP, and that too is reset.

All five protections are on, yet the ARM triggers are those of ARM alone: the class, firm and RPM limits
are counted but out of reach, and nothing is quoted or filled on a side that SSP has blocked.
"""

import random
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, islice
from string import ascii_uppercase
from typing import Final

from benchmarks import pieces
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Record, SettingsChange
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.settings.model import NS_PER_MS, Exchange
from riskfuse.schemas.settings.tables import read_entries

START_NS: Final = 1_748_871_000 * 10**9  # 2025-06-02 at the opening bell; in the past, so never "ahead"

Sent = tuple[str, bytes, int, bytes]
"""A topic's short name, the key, the partition and the Avro value."""

Trigger = tuple[str, str, int]
"""ARM triggered for this MPID, in this class, at this time."""

_MAKERS_A_CLASS: Final = 4
_QUOTES: Final = 0.90
_QUOTE_FILLS: Final = 0.03
_OPEN_ORDERS: Final = 20_000
_EXHAUSTING: Final = 0.005  # of the ordinary fills, those that trip SSP
_RESET_AFTER_NS: Final = 20 * NS_PER_MS  # so that Single Class Protection's 99 a second cannot be reached
_WHOLE: Final = 1_000  # every size divides it, so the shares below are exact
_SIZES: Final = (10, 10, 20, 20, 25, 40, 50, 50, 100, 200)
_ARM_LIMIT: Final = round(Exchange().arm_percent * _WHOLE / 100)
_ARM_PERIOD_NS: Final = Exchange().arm_period_ms * NS_PER_MS
_CENTS_MAX: Final = 4_000
_SSP_BLOCKED: Final = -1


@dataclass(frozen=True)
class Shape:
    firms: int = 40
    classes: int = 1_000
    series: int = 200_000
    sides: int = 1  # to a quote record
    rate: int = 100_000  # records a second of event time, which sets how full the windows are
    sweeps: float = 0.001  # for each record
    partitions: int = 4
    seed: int = 612

    @property
    def sides_a_maker(self) -> int:
        return 2 * max(1, self.series // (self.classes * _MAKERS_A_CLASS))

    @property
    def book(self) -> int:
        """The live quotes when none has been pulled."""
        return self.classes * _MAKERS_A_CLASS * self.sides_a_maker

    @property
    def opening(self) -> int:
        """The number of records after which the book has been built, with a little to spare."""
        quotes = self.classes * _MAKERS_A_CLASS * -(-self.sides_a_maker // self.sides)
        return round(quotes / _QUOTES * (1.02 + 6 * self.sweeps))

    @property
    def step_ns(self) -> int:
        return 10**9 // self.rate

    def index_of(self, ts: int) -> int:
        """Which record has this time. No two have the same."""
        return (ts - START_NS) // self.step_ns - 1


def _firms(shape: Shape) -> dict[str, list[str]]:
    return {f"FIRM{n:03}": [f"M{n:03}A", f"M{n:03}B"] for n in range(shape.firms)}


def settings_of(shape: Shape) -> Record:
    """As a settings file would hold them. ARM is the venue's own: 105% in 1 s."""
    firms = _firms(shape)
    mpids = [mpid for pair in firms.values() for mpid in pair]
    rate = {"limit": 100_000_000, "period_ms": 1_000, "action": "block_and_cancel", "warn_at": [80]}
    return {
        "venue": "miax",
        "firm": [{"id": firm, "mpids": pair} for firm, pair in firms.items()],
        "class_protection": [{"mpid": mpid, "triggers": 99, "period_ms": 1_000} for mpid in mpids],
        "firm_protection": [{"firm": firm, "classes": 1_000, "period_ms": 1_000} for firm in firms],
        "ssp": [{"mpid": mpid} for mpid in mpids],
        "rpm": [{"firm": f, "counts": counts, **rate} for f in firms for counts in ("orders", "contracts")],
    }


def settings_change(shape: Shape) -> SettingsChange:
    entries = read_entries(settings_of(shape))
    return SettingsChange(START_NS, None, None, "benchmark", None, None, entries, [], None)


def settings_record(shape: Shape) -> Sent:
    """Returns the settings change that must be in force before the first of `records`."""
    return "admin", b"", 0, wire.encode_event(settings_change(shape))


def records(
    shape: Shape, count: int | None, on_trigger: Callable[[Trigger], None] = lambda _: None
) -> Iterator[Sent]:
    """The day's first `count` records, in the order of their times. A trigger is reported before its fill."""
    return islice(_Day(shape, on_trigger).records(), count)


def _root(index: int) -> str:
    letters = 3 if index % 3 else 4
    return "".join(ascii_uppercase[index // 26**place % 26] for place in range(letters))


def _option(series: int) -> bytes:
    """An OSI symbol after its root. Even series are calls."""
    month, strike = series // 2 % 6 + 7, 50_000 + series // 12 * 2_500
    return f"25{month:02}18{'CP'[series % 2]}{strike:08}".encode()


class _Maker:
    """One MPID in one class. Its side n is of its series n // 2: the bid if n is even, else the offer."""

    def __init__(self, firm: str, mpid: str, klass: str, places: list[bytes], shape: Shape) -> None:
        self.key, self.partition = firm.encode(), partition_of(firm, shape.partitions)
        self.name, self.mpid, self.klass = mpid, pieces.text(mpid), klass
        self.root = pieces.number(len(klass) + 15) + klass.encode()
        self.places = places  # by side: the rest of the symbol, and buy or sell
        self.sizes = [0] * len(places)  # as entered; 0 where nothing rests
        self.left = [0] * len(places)
        self.next_side = 0
        self.blocked = False
        self.window: deque[tuple[int, int, int]] = deque()
        self.net = [0, 0]  # bought less sold, of calls and of puts

    def is_put(self, side: int) -> int:
        return int(self.places[side][6] == ord("P"))

    def expire(self, ts: int) -> None:
        while self.window and self.window[0][0] <= ts - _ARM_PERIOD_NS:
            _, put, share = self.window.popleft()
            self.net[put] -= share

    def count(self, ts: int, side: int, qty: int) -> bool:
        """Whether this fill triggers ARM, which a member must know in order to reset."""
        self.expire(ts)
        put, share = self.is_put(side), qty * _WHOLE // self.sizes[side] * (-1 if side % 2 else 1)
        self.window.append((ts, put, share))
        self.net[put] += share
        return abs(self.net[0]) + abs(self.net[1]) >= _ARM_LIMIT

    def pull(self) -> None:
        self.blocked, self.net = True, [0, 0]
        self.window.clear()
        self.sizes = [min(size, 0) for size in self.sizes]  # SSP's blocks stand


class _Day:
    def __init__(self, shape: Shape, on_trigger: Callable[[Trigger], None]) -> None:
        self._shape = shape
        self._on_trigger = on_trigger
        self._random = random.Random(shape.seed)
        self._draw = self._random.random
        self._ts, self._step_ns = START_NS, shape.step_ns
        self._stamps = pieces.Stamps()
        self._prices = [pieces.price(cents) for cents in range(1, _CENTS_MAX + 20)]
        self._size_bytes = {size: pieces.number(size) for size in _SIZES}
        self._counts = [pieces.number(count) for count in range(shape.sides + 1)]
        self._makers, weights = self._make_makers()
        self._busy = self._by_activity(weights)
        self._unopened = self._random.sample(self._makers, len(self._makers))
        self._opened: list[_Maker] = []
        self._resets: deque[tuple[int, _Maker, int | None]] = deque()  # when, whose, and SSP's side
        self._orders: list[tuple[_Maker, bytes, int, int]] = []

    def _make_makers(self) -> tuple[list[_Maker], list[float]]:
        shape, each = self._shape, self._shape.sides_a_maker
        members = [(firm, mpid) for firm, pair in _firms(shape).items() for mpid in pair]
        standing = list(accumulate(1 / (n // 2 + 3) for n in range(len(members))))
        places = [_option(n // 2) + pieces.SIDES[n % 2] for n in range(each * _MAKERS_A_CLASS)]
        shares = [places[start : start + each] for start in range(0, len(places), each)]
        makers, weights = [], []
        for rank in range(shape.classes):
            chosen: dict[tuple[str, str], None] = {}
            while len(chosen) < min(_MAKERS_A_CLASS, len(members)):
                chosen[self._random.choices(members, cum_weights=standing)[0]] = None
            for (firm, mpid), share in zip(chosen, shares, strict=False):
                makers.append(_Maker(firm, mpid, _root(rank), share, shape))
                weights.append(1 / (rank + 3))
        return makers, weights

    def _by_activity(self, weights: list[float]) -> Iterator[_Maker]:
        cumulative = list(accumulate(weights))
        while True:
            yield from self._random.choices(self._makers, cum_weights=cumulative, k=4_096)

    def records(self) -> Iterator[Sent]:
        draw, resets, sweeps = self._draw, self._resets, self._shape.sweeps
        while True:
            if resets and resets[0][0] <= self._ts:
                yield self._reset(*resets.popleft()[1:])
                continue
            chance = draw() * (1 + sweeps)
            if self._unopened and (chance < _QUOTES or not self._opened):
                yield self._open()
                continue
            maker = self._random.choice(self._opened) if self._unopened else next(self._busy)
            if _QUOTES + _QUOTE_FILLS <= chance < 1 or (maker.blocked and self._all_may_be_blocked()):
                yield self._order(maker)
            elif maker.blocked:
                continue
            elif chance < _QUOTES:
                yield self._quote(maker) or self._order(maker)
            else:
                yield from self._sweep(maker) if chance >= 1 else self._trade(maker)

    def _all_may_be_blocked(self) -> bool:
        """Time passes only with records, so on a tiny venue something must be sent until a reset is due."""
        return len(self._resets) >= len(self._opened)

    def _stamp(self) -> bytes:
        self._ts += self._step_ns
        return self._stamps.of(self._ts)

    def _price(self, maker: _Maker, side: int) -> bytes:
        fair = (side // 2 * 137 + maker.root[1] * 31) % _CENTS_MAX
        return self._prices[fair + side % 2 * 10 + int(self._draw() * 8)]

    def _open(self) -> Sent:
        maker = self._unopened[-1]
        sent = self._quote(maker) or self._order(maker)
        if maker.sizes[-1]:
            self._opened.append(self._unopened.pop())
        return sent

    def _quote(self, maker: _Maker) -> Sent | None:
        """The maker's next sides in turn, less those that SSP has blocked."""
        places, sides = maker.places, []
        for _ in range(min(self._shape.sides, len(places))):
            side = maker.next_side
            maker.next_side = (side + 1) % len(places)
            if maker.sizes[side] != _SSP_BLOCKED:
                size = _SIZES[int(self._draw() * len(_SIZES))]
                if not maker.blocked:
                    maker.sizes[side] = maker.left[side] = size
                stated = self._size_bytes[size] + self._price(maker, side)
                sides.append(maker.root + places[side] + stated + pieces.QUOTE_TAIL)
        if not sides:
            return None
        value = b"".join((pieces.QUOTE, self._stamp(), maker.mpid, self._counts[len(sides)], *sides, b"\0"))
        return "quotes", maker.key, maker.partition, value

    def _resting(self, maker: _Maker) -> Iterator[int]:
        """First those far from their last and next quote: live, a fill must not race either of them."""
        count = len(maker.places)
        first = maker.next_side + int(count * (0.3 + 0.3 * self._draw()))
        return (n % count for n in range(first, first + count) if maker.sizes[n % count] > 0)

    def _trade(self, maker: _Maker) -> Iterator[Sent]:
        maker.expire(self._ts)
        for side in self._resting(maker):
            if (maker.net[maker.is_put(side)] > 0) == side % 2 and maker.left[side] > 1:
                small = min(1 + int(self._draw() * maker.sizes[side] / 5), maker.left[side] - 1)
                yield from self._fill(maker, side, maker.left[side] if self._draw() < _EXHAUSTING else small)
                return

    def _sweep(self, maker: _Maker) -> Iterator[Sent]:
        direction = self._random.randrange(2)
        for side in self._resting(maker):
            if side % 2 == direction and maker.left[side] > 1:
                qty = int(maker.sizes[side] * (0.3 + 0.6 * self._draw()))
                yield from self._fill(maker, side, min(qty, maker.left[side] - 1))

    def _fill(self, maker: _Maker, side: int, qty: int) -> Iterator[Sent]:
        stamp, where, at = self._stamp(), maker.root + maker.places[side], self._price(maker, side)
        value = pieces.fill(stamp, maker.mpid, self._name("E"), where, qty, at, b"")
        if triggered := maker.count(self._ts, side, qty):
            self._on_trigger((maker.name, maker.klass, self._ts))
        maker.left[side] -= qty
        if not maker.left[side]:
            maker.sizes[side] = _SSP_BLOCKED
            self._resets.append((self._ts + _RESET_AFTER_NS, maker, side))
        yield "executions", maker.key, maker.partition, value
        if triggered:
            maker.pull()
            self._resets.append((self._ts + _RESET_AFTER_NS, maker, None))
            if too_late := self._quote(maker):
                yield too_late

    def _reset(self, maker: _Maker, side: int | None) -> Sent:
        if side is None:
            maker.blocked = False
            value = pieces.arm_reset(self._stamp(), maker.mpid, maker.klass)
        else:
            maker.sizes[side] = 0
            value = pieces.ssp_reset(self._stamp(), maker.mpid, maker.root + maker.places[side])
        return "control", maker.key, maker.partition, value

    def _name(self, letter: str) -> bytes:
        return pieces.text(f"{letter}{self._shape.index_of(self._ts):010}")

    def _order(self, maker: _Maker) -> Sent:
        """A new order, or the end of an open one, so that their number levels off."""
        orders, stamp = self._orders, self._stamp()
        if not orders or (len(orders) < _OPEN_ORDERS and self._draw() < 0.8):
            name, side = self._name("O"), int(self._draw() * len(maker.places))
            size = 1 + int(self._draw() * 50)
            orders.append((maker, name, side, size))
            where, at = maker.root + maker.places[side], self._price(maker, side)
            value = pieces.new_order(stamp, maker.mpid, name, where, size, at)
            return "orders", maker.key, maker.partition, value
        chosen = int(self._draw() * len(orders))
        orders[chosen], orders[-1] = orders[-1], orders[chosen]
        maker, name, side, size = orders.pop()
        if self._draw() < 0.7:
            return "orders", maker.key, maker.partition, pieces.cancel(stamp, maker.mpid, name)
        where, at = maker.root + maker.places[side], self._price(maker, side)
        value = pieces.fill(stamp, maker.mpid, self._name("E"), where, size, at, name)
        return "executions", maker.key, maker.partition, value
