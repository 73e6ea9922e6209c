"""Blocks, and the set of those in force on one MPID. Each stands alone until its own reset."""

from collections.abc import Iterator
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.rows import Row
from riskfuse.schemas.decisions import Scope
from riskfuse.schemas.events import Market, Side
from riskfuse.schemas.protections import PROTECTIONS, ProtectionName

LANES: Final[tuple[tuple[Market, Side], ...]] = (
    ("simple", "buy"),
    ("simple", "sell"),
    ("complex", "buy"),
    ("complex", "sell"),
)
"""A lane is one side of one market. A map for each lane spares every quote a compound key."""
SIMPLE_LANES: Final = 2

# The order of these is a stored format, in snapshots and on the internal topic. Add only at the end.
_SAVED_FIELDS: Final = (
    *("protection", "trigger_id", "ts", "observed", "limit", "covers", "admits", "mpid", "issuer", "klass"),
    *("classes", "firm", "group", "market", "instrument", "side", "counts"),
)


def lane_of(market: Market | None, side: Side | None) -> int:
    return (2 if market == "complex" else 0) + (1 if side == "sell" else 0)


@mypyc_attr(acyclic=True)
class Block:
    def __init__(
        self, protection: ProtectionName, trigger_id: str, ts: int, covers: list[str], admits: list[str]
    ) -> None:
        self.protection = protection
        self.trigger_id = trigger_id
        self.ts = ts  # of the trigger
        self.covers = covers
        self.admits = admits
        self.observed: float | None = None
        self.limit: float | None = None
        self.mpid = ""  # empty in a template, from which each MPID's block is made
        self.issuer = 0  # the partition that sent the block, and so must send the unblock
        self.klass: str | None = None
        self.classes: list[str] | None = None
        self.firm: str | None = None
        self.group: str | None = None
        self.market: Market | None = None
        self.instrument: str | None = None
        self.side: Side | None = None
        self.counts: str | None = None

    def issued(self, mpid: str, issuer: int) -> "Block":
        """Makes one MPID's block from a template."""
        new = Block(self.protection, self.trigger_id, self.ts, self.covers, self.admits)
        new.mpid, new.issuer, new.observed, new.limit = mpid, issuer, self.observed, self.limit
        new.klass, new.classes, new.firm, new.group = self.klass, self.classes, self.firm, self.group
        new.market, new.instrument, new.side = self.market, self.instrument, self.side
        new.counts = self.counts
        return new

    def scope(self) -> Scope:
        return {
            "mpid": self.mpid,
            "class": self.klass,
            "classes": self.classes,
            "firm": self.firm,
            "group": self.group,
            "market": self.market,
            "instrument": self.instrument,
            "side": self.side,
        }

    def covered_classes(self) -> list[str] | None:
        """The classes of a block that is not on one side alone. None stands for all."""
        return self.classes if self.klass is None else [self.klass]

    def values(self) -> Row:
        return [getattr(self, name) for name in _SAVED_FIELDS]


def block_from(values: Row) -> Block:
    block = Block(values[0], values[1], values[2], values[5], values[6])
    for name, value in zip(_SAVED_FIELDS, values, strict=False):
        setattr(block, name, value)
    return block


class Blocks:
    """Finds the block that covers a quote or order in constant time, however many there are."""

    __slots__ = ("_classes", "by_arm", "by_class", "by_side", "by_trigger", "wide")

    def __init__(self) -> None:
        self.by_trigger: dict[str, Block] = {}
        self.wide: list[Block] = []  # kill switches, then firm or rpm; oldest first
        self.by_class: dict[str, Block] = {}  # Single Class Protection's, by class
        self.by_arm: dict[str, Block] = {}
        self.by_side: list[dict[str, Block]] = [{} for _ in LANES]
        self._classes: dict[str, frozenset[str]] = {}  # of the wide blocks that are limited to some

    def add(self, block: Block) -> None:
        self.by_trigger[block.trigger_id] = block
        if block.klass is not None:
            self.of(block.protection)[block.klass] = block
        elif block.instrument is not None:
            self._lane(block)[block.instrument] = block
        else:
            self.wide.append(block)
            self.wide.sort(key=lambda wide: PROTECTIONS[wide.protection].precedence)
            if block.classes is not None:
                self._classes[block.trigger_id] = frozenset(block.classes)

    def remove(self, block: Block) -> None:
        del self.by_trigger[block.trigger_id]
        if block.klass is not None:
            del self.of(block.protection)[block.klass]
        elif block.instrument is not None:
            del self._lane(block)[block.instrument]
        else:
            self.wide.remove(block)
            self._classes.pop(block.trigger_id, None)

    def of(self, protection: ProtectionName) -> dict[str, Block]:
        """The ARM blocks or the class blocks, by class."""
        return self.by_arm if protection == "arm" else self.by_class

    def _lane(self, block: Block) -> dict[str, Block]:
        return self.by_side[lane_of(block.market, block.side)]

    def on_class(self, klass: str) -> Block | None:
        """The first of the kill, firm, class and ARM blocks on a class."""
        for wide in self.wide:
            if wide.classes is None or klass in self._classes[wide.trigger_id]:
                return wide
        block = self.by_class.get(klass) if self.by_class else None
        return block or (self.by_arm.get(klass) if self.by_arm else None)

    def first_above_arm(self) -> Block | None:
        """The first of the kill, firm and class blocks, on whichever class."""
        return self.wide[0] if self.wide else next(iter(self.by_class.values()), None)

    def on_quoting(self, interest: str, klass: str, lane: int, instrument: str) -> Block | None:
        """The block that rejects this interest: the first of kill, firm, class, ARM and SSP."""
        block = self.on_class(klass)
        if block is not None and interest in block.covers:
            return block
        sides = self.by_side[lane]
        block = sides.get(instrument) if sides else None
        return block if block is not None and interest in block.covers else None

    def on_quoting_at(self, ts: int, interest: str, klass: str, lane: int, instrument: str) -> Block | None:
        """The same, of the blocks whose triggers are not dated after `ts`."""
        wide = [
            block for block in self.wide if block.classes is None or klass in self._classes[block.trigger_id]
        ]
        for block in (
            *wide,
            self.by_class.get(klass),
            self.by_arm.get(klass),
            self.by_side[lane].get(instrument),
        ):
            if block is not None and block.ts <= ts and interest in block.covers:
                return block
        return None

    def on_order(self, interest: str) -> Block | None:
        """The first kill or RPM block that rejects this kind of order."""
        for block in self.wide:
            if interest in block.covers:
                return block
        return None

    def rows(self) -> Iterator[Row]:
        for block in self.by_trigger.values():
            yield ["block", *block.values()]
