"""Gives a request that was dated back the time at which the broker received it.

The broker's clock says nothing of a past day that was played later. Such a day is dated before the
deployment received its first settings change, and its requests keep their own times.
"""

from functools import cached_property

from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.streams.log import Log, grant_in
from riskfuse.streams.partition.journal import CLOCK_AHEAD_NS_MAX, Entry, entries_in


class Receipts:
    def __init__(self, log: Log, partition: int) -> None:
        self._log, self._journal = log, ("journal", partition)

    @cached_property
    def _live_since(self) -> int:
        changes = self._log.read_keyed(("settings", 0), *self._log.bounds(("settings", 0)))
        return next(filter(None, (grant_in(change.key).received_ts for change in changes)), LONG_MAX)

    def time_of(self, entry: Entry, market_ts: int) -> int:
        """Returns when an entry took effect. `market_ts` is of the newest quote, order or fill before it."""
        received: int = (entry.received_ts if entry.relay is None else entry.relay["received_ts"]) or 0
        is_dated_back = received - entry.ts > CLOCK_AHEAD_NS_MAX
        return received if is_dated_back and max(entry.ts, market_ts) >= self._live_since else entry.ts

    def are_before(self, saved: Record, ts: int) -> bool:
        """Whether the requests that a saved state ends with took effect before a time.

        The state's head has only their own times, so this reads the batch before it.
        """
        before = saved["journal_offset"]
        while saved["newest_ts"] >= self._live_since and (found := self._log.last(self._journal, before)):
            before, value = found
            if entries := list(entries_in(value)):
                return self.time_of(entries[-1], saved["newest_ts"]) < ts
        return True
