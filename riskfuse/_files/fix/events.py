"""Turns the ledger's entries into events. The entries must come in order of time."""

from riskfuse._files.fix.busts import Busts
from riskfuse._files.fix.classify import earlier_id
from riskfuse._files.fix.fills import Fills
from riskfuse._files.fix.instruments import (
    GUESSED_RATIOS,
    STOCK,
    STOCK_SKIPPED,
    Instrument,
    instrument_of,
    no_option,
    seems_stock,
    size_by_legs,
)
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.mass_cancels import purge_of
from riskfuse._files.fix.messages import FixMessage, Notice, Tag
from riskfuse._files.fix.orders import Orders, OrderState
from riskfuse._files.fix.terms import conditions, interest, total, via_of
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.fields import name
from riskfuse.schemas.validation import event_from


class EventBuilder:
    def __init__(self, ledger: Ledger, orders: Orders, fills: str | None) -> None:
        """`fills` is --fix-fills."""
        self._ledger, self._orders, self._whose = ledger, orders, fills
        self._fills = Fills(ledger, orders, fills)
        self._busts = Busts(ledger, orders, self._fills)

    def events(self, entry: LedgerEntry, file: FileWarnings) -> list[Event]:
        found = self._event(entry, entry.message(), file)
        if isinstance(found, Notice):
            file.count(*found)
        if not isinstance(found, Event):
            return []
        if not entry.is_refused:
            return [found]
        # A refused order counts for RPM but never rested, so it is a new order and a cancel.
        return [found, event_from("order", _head(entry, "fix") | {"action": "cancel"})]

    def _event(self, entry: LedgerEntry, message: FixMessage, file: FileWarnings) -> Event | Notice | None:
        if entry.action in ("fill", "leg"):
            return self._fills.event(entry, message, file)
        if entry.action == "bust":
            return self._busts.event(entry, message, file)
        if entry.action == "purge":
            return purge_of(entry, message, self._ledger, self._whose)
        order = self._ledger.order_of(entry) if entry.action == "cancel" else entry
        via = via_of(message, order, self._whose)
        if via is None:
            return Notice("note", "report", "skipped, as it is about a quote and is not a fill")
        if entry.action == "cancel":
            return self._cancel(entry, message, _head(entry, via))
        if entry.action == "replace":
            return self._replace(entry, message, _head(entry, via), file)
        return self._new(entry, message, _head(entry, via), file)

    def _new(
        self, entry: LedgerEntry, message: FixMessage, head: Record, file: FileWarnings
    ) -> Event | Notice:
        instrument = instrument_of(message)
        if not (instrument and instrument.is_complete):
            self._orders.set_state(entry, OrderState())  # the id may have been another order's
            instrument = self._orders.instrument(message, entry)
        if instrument is None and seems_stock(message):
            self._orders.set_state(entry, OrderState(instrument=STOCK))
            return STOCK_SKIPPED
        if instrument is None:
            raise no_option(message)
        never_rested = entry.is_refused or "8" in (message.get(Tag.EXEC_TYPE), message.get(Tag.ORD_STATUS))
        least = 1 if never_rested else message.whole(Tag.ORDER_QTY)
        size = total(message) or size_by_legs(message) or least
        if size is None:
            raise BadInputError(Tag.ORDER_QTY.spelt, "missing")
        event = _order(head | {"size": size}, message, instrument, file)
        if entry.rank >= Rank.REPORTED and self._whose is None:
            file.count("note", "order", "known only from reports; if they are quotes, give --fix-fills quote")
        self._orders.set_state(entry, OrderState(size))
        return event

    def _replace(
        self, entry: LedgerEntry, message: FixMessage, head: Record, file: FileWarnings
    ) -> Event | Notice:
        """The exchange knows which order it replaced. The member may have named one that was then refused."""
        answer = self._ledger.about(entry, "replace", Rank.REPORTED)
        reply = answer.message() if answer else None
        stated = reply and earlier_id(reply), message.needed(Tag.ORIG_CL_ORD_ID)
        ids = [name(Tag.ORIG_CL_ORD_ID.spelt, each) for each in stated if each]
        orig_id = self._orders.latest_id(entry.mpid, *ids)
        if orig_id == entry.order_id:  # it is a second try of one replace
            orig_id = ids[0]
        before = entry._replace(order_id=orig_id)
        own, instrument = instrument_of(message), self._orders.instrument(message, before)
        size, traded = _open_size(message, reply, self._orders.state_of(before).traded)
        record = head | {"action": "replace", "orig_id": orig_id, "size": size}
        if instrument == STOCK:
            found: Event | Notice = STOCK_SKIPPED
        elif not entry.is_refused:
            found = _order(record, message, own and instrument, file)
        elif instrument is None:
            raise no_option(message)
        else:
            found = _order(head | {"size": message.whole(Tag.ORDER_QTY) or 1}, message, instrument, file)
        chain = self._orders.chain(before, orig_id if entry.is_refused else entry.order_id)
        inherited = None if instrument == own else instrument
        self._orders.set_state(entry, OrderState(size, traded, chain, inherited))
        return found

    def _cancel(self, entry: LedgerEntry, message: FixMessage, head: Record) -> Event | Notice:
        own_id = name(Tag.CL_ORD_ID.spelt, message.get(Tag.CL_ORD_ID, entry.order_id))
        # When the exchange cancels an order that was replaced, it may still give the id from before.
        own = self._ledger.order_of(entry._replace(order_id=own_id)) if entry.rank >= Rank.REPORTED else None
        if own and not own.is_refused:
            ended = own_id
        else:
            ended = self._orders.latest_id(entry.mpid, own_id if own else entry.order_id)
        if self._orders.state_of(entry._replace(order_id=ended)).instrument == STOCK:
            return STOCK_SKIPPED
        orig_id = None if ended == own_id else ended
        return event_from("order", head | {"action": "cancel", "id": own_id, "orig_id": orig_id})


def _head(entry: LedgerEntry, via: str) -> Record:
    return {"ts": entry.ts, "mpid": entry.mpid, "id": entry.order_id, "via": via}


def _order(record: Record, message: FixMessage, instrument: Instrument | None, file: FileWarnings) -> Event:
    if instrument is not None:
        record |= interest(instrument, message.get(Tag.SIDE), record["via"])
        if instrument.is_guess:
            file.count(*GUESSED_RATIOS)
    return event_from("order", record | conditions(message) | {"price": message.price(Tag.PRICE)})


def _open_size(replace: FixMessage, reply: FixMessage | None, traded: int) -> tuple[int | None, int]:
    """Returns the open size and the traded size. A replace's OrderQty is the sum of the two."""
    whole = replace.whole(Tag.ORDER_QTY)
    if reply and (leaves := reply.whole(Tag.LEAVES_QTY)) is not None:
        return leaves, traded if whole is None else max(whole - leaves, 0)
    return None if whole is None else max(whole - traded, 0), traded
