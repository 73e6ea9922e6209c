"""What the messages so far have said of each order: its size, its instrument, and the id that it now has."""

import pickle
from itertools import count
from typing import Final, NamedTuple

from riskfuse._files.fix.instruments import Instrument, instrument_of
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FixMessage

# The ids that replaces have given to one order share a chain, which holds the one that is in force.
_TABLES: Final = """
    CREATE TABLE orders (
        mpid, order_id, size, traded, chain, instrument, PRIMARY KEY (mpid, order_id)
    ) WITHOUT ROWID;
    CREATE TABLE chains (chain INTEGER PRIMARY KEY, latest_id);
"""
_STATE: Final = """
    SELECT size, traded, chain, instrument, coalesce(latest_id, order_id)
    FROM orders LEFT JOIN chains USING (chain) WHERE mpid = ? AND order_id = ?
"""


class OrderState(NamedTuple):
    size: int | None = None  # as last entered
    traded: int = 0  # counting from before any replace
    chain: int | None = None
    instrument: Instrument | None = None  # if the order's own message does not give it


class Orders:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._db, self._chains = ledger, ledger.db, count(1)
        self._db.executescript(_TABLES)

    def state_of(self, entry: LedgerEntry) -> OrderState:
        row = self._db.execute(_STATE, entry[:2]).fetchone()
        # Pickle is safe here, as the database has no name and nobody else can write it.
        return OrderState(row[0], row[1], row[2], row[3] and pickle.loads(row[3])) if row else OrderState()

    def set_state(self, entry: LedgerEntry, state: OrderState) -> None:
        row = *entry[:2], *state[:3], state.instrument and pickle.dumps(state.instrument)
        self._db.execute("REPLACE INTO orders VALUES (?, ?, ?, ?, ?, ?)", row)

    def latest_id(self, mpid: str, *ids: str) -> str:
        """Returns the id now in force for the first of these that is known, or else the first itself."""
        for each in ids:
            if row := self._db.execute(_STATE, (mpid, each)).fetchone():
                return str(row[-1])
        return ids[0]

    def filled_id(self, fill: LedgerEntry) -> str:
        """Returns the id now in force for a fill's order, which the fill may call by an old or refused one.

        If the exchange accepted the latest replace only after the fill, that replace's size allows for it.
        """
        if (latest_id := self.latest_id(fill.mpid, fill.order_id)) == fill.order_id:
            return latest_id
        latest = fill._replace(order_id=latest_id)
        answers = (self._ledger.about(latest, action, Rank.REPORTED) for action in ("replace", "new"))
        return fill.order_id if any(each and each.ts >= fill.ts for each in answers) else latest.order_id

    def chain(self, before: LedgerEntry, latest_id: str) -> int:
        """Returns the chain of an order, and records the id that the order has from now on."""
        state = self.state_of(before)
        chain = state.chain or next(self._chains)
        if state.chain is None:
            self.set_state(before, state._replace(chain=chain))
        self._db.execute("REPLACE INTO chains VALUES (?, ?)", (chain, latest_id))
        return chain

    def instrument(self, message: FixMessage, entry: LedgerEntry) -> Instrument | None:
        """Returns a message's instrument, taking the option or the legs from the entry's order if need be."""
        own = instrument_of(message)
        if own and own.is_complete:
            return own
        found = [own, self.state_of(entry).instrument]
        for find in (self._ledger.order_of, lambda entry: self._ledger.about(entry, "new", Rank.REPORTED)):
            if not any(each and each.is_complete for each in found) and (order := find(entry)):
                found.append(instrument_of(order.message()))
        # Of a strategy that is known only by its symbol, the order has the name that its fills must share.
        return max(
            filter(None, reversed(found)),
            key=lambda each: (each.is_complete, bool(each.contracts)),
            default=None,
        )
