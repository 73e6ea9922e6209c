"""Works out whether a fill in the input would still have happened under other settings.

It would have if its quote or order was still on the book. Like a gateway, this module knows no rules, and
follows only the commands and rejects that the engine sends.
"""

from dataclasses import replace
from typing import NamedTuple

from riskfuse._gateway import entries
from riskfuse._gateway.blocks import BlocksInForce
from riskfuse.schemas.decisions import Command, Decision, Reject
from riskfuse.schemas.events import EndOfDay, Event, Execution, Fields, Order, Quote, QuoteSide, Record
from riskfuse.schemas.instruments import flow_of, is_immediate
from riskfuse.schemas.settings.model import Settings

InterestKey = tuple[str, ...]


class _Entered(NamedTuple):
    size: int | None
    cancels: int  # how many cancels its MPID had been sent when it was entered
    taken_by: Fields | None  # the reject or cancel that keeps it off the book


class SimulatedBook:
    def __init__(self, settings: Settings) -> None:
        self.blocks = BlocksInForce()
        self.blocks.class_of_root = settings.classes
        self._quotes: dict[InterestKey, _Entered] = {}
        self._orders: dict[InterestKey, _Entered] = {}
        self._cancels: dict[str, list[Command]] = {}
        self._cancel_of: dict[tuple[str, str], Command] = {}  # by MPID and trigger

    def on_event(self, event: Event, decisions: list[Decision]) -> None:
        reject = next((decision for decision in decisions if decision["type"] == "reject"), None)
        if isinstance(event, Quote):
            self._on_quote(event, reject)
        elif isinstance(event, Order):
            self._on_order(event, reject)
        elif isinstance(event, EndOfDay):
            self._quotes.clear()

    def _on_quote(self, quote: Quote, reject: Reject | None) -> None:
        side, cancels = quote.sides[0], self._cancels.get(quote.mpid)
        if not side.size:
            self._quotes.pop(key_of(quote), None)
            return
        # A late quote that is dated before the trigger gets no reject, but a block keeps it out all the same.
        block = None if cancels is None else self.blocks.blocked_by(_quote_entry(quote.mpid, side))
        self._quotes[key_of(quote)] = _Entered(side.size, len(cancels or ()), reject or block)

    def _on_order(self, order: Order, reject: Reject | None) -> None:
        if order.action == "cancel":
            return
        key = key_of(order)
        before = self._orders.get(key_of(order, replaced=True)) if order.action == "replace" else None
        if before is None:
            self._orders[key] = _Entered(order.size, 0, reject)
        elif reject is None:  # as in the engine, it brings a lost order back only if it restates it whole
            whole = order.instrument and order.side and order.size
            self._orders[key] = _Entered(order.size or before.size, 0, None if whole else before.taken_by)
        elif order.orig_id not in (None, order.id):  # the old terms stay, and the fill is of the new ones
            self._orders[key] = _Entered(order.size, 0, reject)

    def on_command(self, command: Command) -> None:
        self.blocks.apply(command)
        mpid = command["mpid"]
        cancels = self._cancels.setdefault(mpid, [])
        if command["type"] != "cancel":
            return
        cancels.append(command)
        self._cancel_of[mpid, command["trigger_id"]] = command
        via = "meo" if flow_of(command["covers"]) == "quotes" else "fix"
        for key in [(mpid, via, ref) for ref in command["refs"]]:
            if key in self._orders:
                self._orders[key] = self._orders[key]._replace(taken_by=command)

    def stopped_by(self, fill: Execution) -> Fields | None:
        """Returns the command or reject that kept the fill's quote or order off the book, if any did."""
        entered = self._entered(fill)
        if entered is not None:
            return entered.taken_by
        if fill.mpid not in self._cancels:  # it has had no command
            return None
        # The input lacks the quote or order, so it may predate the block, unless it is an immediate kind.
        entry = _entry(fill)
        block = self.blocks.blocked_by(entry)
        if block is None or is_immediate(fill.tif or fill.kind):
            return block
        cancel = self._cancel_of.get((fill.mpid, block["trigger_id"]))
        return block if cancel is not None and self.blocks.covers(cancel, entry) else None

    def requoted(self, fill: Execution) -> Execution | None:
        """Returns the fill as if its quote or MEO order came back at the reset, or None while blocked."""
        entered = self._entered(fill)
        if entered is None or (fill.source == "order" and fill.via != "meo"):
            return None
        if is_immediate(fill.tif or fill.kind) or self.blocks.blocked_by(_entry(fill)):
            return None
        return replace(fill, size=fill.size or entered.size)

    def _entered(self, fill: Execution) -> _Entered | None:
        key = key_of(fill)
        if fill.source == "order":
            return self._orders.get(key)
        entered, cancels = self._quotes.get(key), self._cancels.get(fill.mpid, [])
        if entered is not None and entered.taken_by is None and entered.cancels < len(cancels):
            entry = _entry(fill)
            taken_by = next((c for c in cancels[entered.cancels :] if self.blocks.covers(c, entry)), None)
            entered = self._quotes[key] = _Entered(entered.size, len(cancels), taken_by)
        return entered


def key_of(event: Quote | Order | Execution, replaced: bool = False) -> InterestKey:
    """Returns the key that a quote or order shares with its fills, or that of the order it `replaced`."""
    if isinstance(event, Order):
        return event.mpid, event.via or "", (replaced and event.orig_id) or event.id
    if isinstance(event, Execution) and event.source == "order":
        return event.mpid, event.via or "", event.ref or ""
    quote, name = (event.sides[0], event.sides[0].id) if isinstance(event, Quote) else (event, event.ref)
    if name and quote.kind != "standard":
        return event.mpid, name
    return event.mpid, quote.kind, quote.market, quote.instrument, quote.side


def _entry(fill: Execution) -> entries.Quote | entries.Order:
    if fill.source == "quote":
        return _quote_entry(fill.mpid, fill)
    terms = _terms(fill.mpid, fill)
    return entries.Order(**terms, via=fill.via or "fix", tif=fill.tif or "day", iso=bool(fill.iso))


def _quote_entry(mpid: str, interest: QuoteSide | Execution) -> entries.Quote:
    return entries.Quote(**_terms(mpid, interest), kind=interest.kind)


def _terms(mpid: str, interest: QuoteSide | Execution) -> Record:
    """Describes a quote or order to a gateway's blocks, for which any size above 0 is the same."""
    place = {"market": interest.market, "instrument": interest.instrument, "side": interest.side}
    return {"mpid": mpid, "option_class": interest.klass, "size": 1, **place}
