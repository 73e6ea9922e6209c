"""The blocks in force, as a gateway knows them. It has no I/O and no rules: commands say what they cover."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Final, NamedTuple

from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.instruments import order_interest, quote_interest, root_of

Command = Mapping[str, Any]

_Shelf = tuple[str, str | None, str | None]
"""An MPID, then a class or an instrument or neither. Only a few blocks can share one."""

# Whether an entry is refused never depends on this, only which block is named: the one that a reject names.
_NAMED_FIRST: Final = {"kill": 0, "firm": 1, "class": 2, "arm": 3}


class _Block(NamedTuple):
    command: Command
    classes: frozenset[str] | None  # a set, as a firm may list thousands


class BlocksInForce:
    """Its memory follows the blocks in force and the roots in the settings."""

    def __init__(self) -> None:
        self.class_of_root: Mapping[str, str] = {}
        self._shelf_of: dict[tuple[str, str], _Shelf] = {}
        self._shelves: dict[_Shelf, dict[str, _Block]] = {}

    def apply(self, command: Command) -> None:
        """Takes any decision. Only a block or an unblock changes anything."""
        if command["type"] == "block":
            self._add(command)
        elif command["type"] == "unblock":
            self._lift(command["mpid"], command["trigger_id"])

    def _add(self, block: Command) -> None:
        mpid, instrument, classes = block["mpid"], block["instrument"], block["classes"]
        shelf = self._shelf_of[mpid, block["trigger_id"]] = (
            mpid,
            None if instrument else block["class"],
            instrument,
        )
        held = _Block(block, None if classes is None else frozenset(classes))
        self._shelves.setdefault(shelf, {})[block["trigger_id"]] = held

    def _lift(self, mpid: str, trigger_id: str) -> None:
        shelf = self._shelf_of.pop((mpid, trigger_id), None)
        if shelf is not None:
            del self._shelves[shelf][trigger_id]
            if not self._shelves[shelf]:
                del self._shelves[shelf]

    def all(self) -> list[Command]:
        return [self._shelves[shelf][name].command for (_, name), shelf in self._shelf_of.items()]

    def blocked_by(self, entry: Quote | Order, *, replaces: Order | None = None) -> Command | None:
        mpid, klass = entry.mpid, self._class_of(entry)
        refusing = [
            block
            for shelf in ((mpid, None, None), (mpid, klass, None), (mpid, None, entry.instrument))
            if shelf in self._shelves
            for block, classes in self._shelves[shelf].values()
            if (classes is None or klass in classes)
            and _matches(block, entry, klass)
            and self._easing(entry, replaces) not in (block["admits"] or ())
        ]
        return min(refusing, key=_precedence, default=None)

    def covers(self, command: Command, entry: Quote | Order) -> bool:
        klass, classes = self._class_of(entry), command["classes"]
        return _matches(command, entry, klass) and (classes is None or klass in classes)

    def _class_of(self, entry: Quote | Order) -> str:
        root = root_of(entry.instrument)
        return entry.option_class or self.class_of_root.get(root, root)

    def _easing(self, entry: Quote | Order, replaces: Order | None) -> str | None:
        """How the entry only lessens risk, if it does, in the words of `admits`."""
        if entry.size == 0:
            return "withdrawal" if isinstance(entry, Quote) else "cancel"
        if replaces is None or entry.size >= replaces.size:
            return None
        same_class = self._class_of(entry) == self._class_of(replaces)
        unchanged = replace(entry, size=replaces.size, option_class=replaces.option_class) == replaces
        return "size_reduction" if same_class and unchanged else None


def _matches(command: Command, entry: Quote | Order, klass: str) -> bool:
    """All of the scope but `classes`. A field that is null matches everything."""
    return (
        command["mpid"] == entry.mpid
        and _interest(entry) in command["covers"]
        and command["class"] in (None, klass)
        and command["market"] in (None, entry.market)
        and command["instrument"] in (None, entry.instrument)
        and command["side"] in (None, entry.side)
    )


def _interest(entry: Quote | Order) -> str:
    if isinstance(entry, Quote):
        return quote_interest(entry.kind)
    return order_interest(entry.via, entry.tif, entry.kind, entry.iso)


def _precedence(block: Command) -> int:
    return _NAMED_FIRST.get(block["protection"], len(_NAMED_FIRST))
