"""The blocks in force, as a gateway knows them. It has no I/O and no rules: commands say what they cover."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from riskfuse._gateway.entries import Order, Quote
from riskfuse.schemas.events import Fields
from riskfuse.schemas.instruments import order_interest, quote_interest, root_of
from riskfuse.schemas.protections import protection_named

_ScopeKey = tuple[str, str | None, str | None]
"""An MPID, then a class or an instrument or neither. Only a few blocks can share one."""


class _BlockInForce(NamedTuple):
    command: Fields
    classes: frozenset[str] | None  # a set, as a firm may list thousands


class BlocksInForce:
    """Indexes the blocks by scope. Its memory grows only with the blocks and the roots in the settings."""

    def __init__(self) -> None:
        self.class_of_root: Mapping[str, str] = {}
        self._scope_of: dict[tuple[str, str], _ScopeKey] = {}
        self._by_scope: dict[_ScopeKey, dict[str, _BlockInForce]] = {}
        self._count_of: dict[str, int] = {}  # of each MPID's blocks, if it has any

    def apply(self, command: Fields) -> None:
        """Applies any decision. Only a block or an unblock changes anything."""
        if command["type"] == "block":
            self._add(command)
        elif command["type"] == "unblock":
            self._lift(command["mpid"], command["trigger_id"])

    def _add(self, block: Fields) -> None:
        mpid, instrument, classes = block["mpid"], block["instrument"], block["classes"]
        scope = mpid, None if instrument else block["class"], instrument
        if (mpid, block["trigger_id"]) not in self._scope_of:
            self._count_of[mpid] = self._count_of.get(mpid, 0) + 1
        self._scope_of[mpid, block["trigger_id"]] = scope
        held = _BlockInForce(block, None if classes is None else frozenset(classes))
        self._by_scope.setdefault(scope, {})[block["trigger_id"]] = held

    def _lift(self, mpid: str, trigger_id: str) -> None:
        scope = self._scope_of.pop((mpid, trigger_id), None)
        if scope is not None:
            del self._by_scope[scope][trigger_id]
            if not self._by_scope[scope]:
                del self._by_scope[scope]
            self._count_of[mpid] -= 1
            if not self._count_of[mpid]:
                del self._count_of[mpid]

    def all(self) -> list[Fields]:
        return [self._by_scope[scope][name].command for (_, name), scope in self._scope_of.items()]

    def blocked_by(self, entry: Quote | Order, *, replaces: Order | None = None) -> Fields | None:
        mpid = entry.mpid
        if mpid not in self._count_of:
            return None
        klass = self._class_of(entry)
        refusing = [
            block
            for scope in ((mpid, None, None), (mpid, klass, None), (mpid, None, entry.instrument))
            if scope in self._by_scope
            for block, classes in self._by_scope[scope].values()
            if (classes is None or klass in classes)
            and _matches(block, entry, klass)
            and self._risk_reduction(entry, replaces) not in (block["admits"] or ())
        ]
        # The precedence only chooses which block to name: the one that a reject would name.
        return min(refusing, key=lambda block: protection_named(block["protection"]).precedence, default=None)

    def covers(self, command: Fields, entry: Quote | Order) -> bool:
        klass, classes = self._class_of(entry), command["classes"]
        return _matches(command, entry, klass) and (classes is None or klass in classes)

    def _class_of(self, entry: Quote | Order) -> str:
        root = root_of(entry.instrument)
        return entry.option_class or self.class_of_root.get(root, root)

    def _risk_reduction(self, entry: Quote | Order, replaces: Order | None) -> str | None:
        """How the entry only lessens risk, if it does, in the words of `admits`."""
        if entry.size == 0:
            return "withdrawal" if isinstance(entry, Quote) else "cancel"
        if replaces is None or entry.size >= replaces.size:
            return None
        same_class = self._class_of(entry) == self._class_of(replaces)
        unchanged = replace(entry, size=replaces.size, option_class=replaces.option_class) == replaces
        return "size_reduction" if same_class and unchanged else None


def _matches(command: Fields, entry: Quote | Order, klass: str) -> bool:
    """Compares the entry with all of the scope but `classes`. A null field matches everything."""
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
