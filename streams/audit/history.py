"""A consistent view of a deployment's topics, which stays the same while workers go on writing.

The topics of one transaction become visible a moment apart, so no single look at their ends is
consistent. But once a transaction has ended, all its records are in their logs. So the ends are taken in
three rounds, each of which waits out the transactions that it cuts into:

1. the caches and the decisions, all of which must then follow from
2. the journal, all of whose decisions are then within
3. the decisions again. Those past the first round may be newer than the journal.
"""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Final, Protocol

from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.log import Keyed, Log, Value
from riskfuse.streams.topics import DECISIONS, Place, places

_CACHES: Final = ("snapshots", "blocks", "heartbeats")
HISTORY_TOPICS: Final = ("journal", *DECISIONS, *_CACHES, "settings")

_SETTLE_S: Final = 60  # the broker aborts a dead worker's transaction after 30 s, and looks every 10 s
_QUIET_S: Final = 2
_POLL_S: Final = 0.01

_log = logging.getLogger(__name__)


class History(Log, Protocol):
    ts: int  # by the wall clock
    settled: dict[Place, int]  # of the decisions: the journal must account for every record below this


class KafkaHistory:
    def __init__(self, log: KafkaLog, exact: bool) -> None:
        """Only a comparison with the decisions need be `exact`; the rest never wait on a dead worker."""
        self.prefix = log.prefix
        self.partitions = log.partitions
        self._log = log
        cluster = log.cluster
        ends: Callable[[list[Place]], dict[Place, int]] = (
            (lambda wanted: _settled_ends(cluster, wanted)) if exact else cluster.ends
        )
        self.ts = time.time_ns()
        self.settled = ends(places([*DECISIONS, *_CACHES], log.partitions))
        self._ends = self.settled | ends(places(["journal"], log.partitions))
        self._ends |= ends(places([*DECISIONS, "settings"], log.partitions))
        self._starts = cluster.starts(self._ends)

    def bounds(self, place: Place) -> tuple[int, int]:
        return min(self._starts[place], self._ends[place]), self._ends[place]

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]:
        return self._log.read(place, start, min(end, self._ends[place]))

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]:
        return self._log.read_keyed(place, start, min(end, self._ends[place]))

    def last(self, place: Place, before: int) -> Value | None:
        return self._log.last(place, min(before, self._ends[place]))


def _settled_ends(cluster: Cluster, wanted: list[Place]) -> dict[Place, int]:
    """Ends that take in the transactions open now, returned when all of those have ended."""
    ends, began, told = cluster.ends(wanted, with_open=True), time.monotonic(), False
    while wanted := [place for place, end in cluster.ends(wanted).items() if end < ends[place]]:
        where, waited = f"{cluster.name(wanted[0][0])}[{wanted[0][1]}]", time.monotonic() - began
        if waited > _SETTLE_S:
            raise UnavailableError(f"a transaction on {where} has been open for over {_SETTLE_S} s")
        if waited > _QUIET_S and not told:
            _log.warning("waiting for an open transaction on %s; a dead worker's ends within 40 s", where)
            told = True
        time.sleep(_POLL_S)
    return ends
