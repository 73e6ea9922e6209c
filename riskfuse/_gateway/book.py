"""A gateway's resting quotes and orders, indexed so that a cancel looks only at those in its scope."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.gateway import Gateway
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown
from riskfuse.schemas.instruments import root_of

_Key = tuple[str, ...]
_Scope = tuple[str, str, str]  # an MPID; "mpid", "class", "root" or "instrument"; and its name


class Resting(NamedTuple):
    entry: Quote | Order
    ts: int  # that of the event which published it
    id: str | None = None  # an order's, or an eQuote's


class Book:
    """Keeps what rests, and removes what each cancel or reject takes. It does no matching.

    Iterating gives `(entry, ts, id)` for all that rests, and `resting` takes the same, to restore a book.
    """

    def __init__(
        self, gateway: Gateway, resting: Iterable[tuple[Quote | Order, int, str | None]] = ()
    ) -> None:
        self._state = gateway._state
        self._resting: dict[_Key, Resting] = {}
        self._keys_in: dict[_Scope, dict[_Key, None]] = {}  # not sets, so that the order repeats
        for each in resting:
            self.enter(*each)

    def __len__(self) -> int:
        return len(self._resting)

    def __iter__(self) -> Iterator[Resting]:
        return iter(self._resting.values())

    def get(self, entry: Quote | Order, id: str | None = None) -> Resting | None:
        """What rests in this entry's place: under its id, or for a quote without one, on its side."""
        return self._resting.get(_key_of(entry, id))

    def enter(self, entry: Quote | Order, ts: int, id: str | None = None) -> None:
        """Puts an entry in its place, instead of what was there. A size of 0 only removes that."""
        if not isinstance(ts, int):  # no reject would ever match it
            raise BadInputError("ts", f"must be nanoseconds since 1970, not {shown(ts)}")
        key = _key_of(entry, id)
        if key in self._resting:
            self._remove(key)
        if entry.size:
            self._resting[key] = Resting(entry, ts, id)
            for scope in _scopes_of(entry):
                self._keys_in.setdefault(scope, {})[key] = None

    def apply(self, record: Mapping[str, Any]) -> list[Resting]:
        """Removes and returns what a record from `poll` takes. Only a cancel or a reject takes anything."""
        if record["type"] == "cancel":
            covers, resting = self._state.blocks.covers, self._resting
            keys = [key for scope in self._scopes_for(record) for key in self._keys_in.get(scope, ())]
            return [self._remove(key) for key in keys if covers(record, resting[key].entry)]
        if record["type"] == "reject":
            place = record["kind"], record["market"], record["instrument"], record["side"]
            key = _key(record["mpid"], record["source"], record["ref"], place)
            if key in self._resting and self._resting[key].ts == record["ts"]:
                return [self._remove(key)]
        return []

    def _scopes_for(self, cancel: Mapping[str, Any]) -> list[_Scope]:
        """The scopes that hold all that a cancel may take. No entry is in two of them."""
        mpid = cancel["mpid"]
        if cancel["instrument"] is not None:
            return [(mpid, "instrument", cancel["instrument"])]
        classes = cancel["classes"] if cancel["class"] is None else [cancel["class"]]
        if classes is None:
            return [(mpid, "mpid", "")]
        # An entry is filed under its root, because the settings may give the root another class later.
        roots = {root for name in classes for root in (name, *self._state.roots_of_class.get(name, ()))}
        by_class = [(mpid, "class", name) for name in dict.fromkeys(classes)]
        return by_class + [(mpid, "root", root) for root in sorted(roots)]

    def _remove(self, key: _Key) -> Resting:
        resting = self._resting.pop(key)
        for scope in _scopes_of(resting.entry):
            keys = self._keys_in[scope]
            del keys[key]
            if not keys:
                del self._keys_in[scope]
        return resting


def _key_of(entry: Quote | Order, name: str | None) -> _Key:
    if isinstance(entry, Order) and not name:
        raise BadInputError("id", "missing; a book keeps an order under its id")
    source = "order" if isinstance(entry, Order) else "quote"
    return _key(entry.mpid, source, name, (entry.kind, entry.market, entry.instrument, entry.side))


def _key(mpid: str, source: str, name: str | None, place: tuple[str, ...]) -> _Key:
    """A Standard quote replaces the last on its side, whatever its id."""
    return (mpid, source, name) if name and place[0] != "standard" else (mpid, source, *place)


def _scopes_of(entry: Quote | Order) -> tuple[_Scope, ...]:
    mpid, klass = entry.mpid, entry.option_class
    middle = (mpid, "class", klass) if klass else (mpid, "root", root_of(entry.instrument))
    return (mpid, "mpid", ""), middle, (mpid, "instrument", entry.instrument)
