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
from contextlib import closing, contextmanager
from typing import Final, Protocol

from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.kafka.topic_ids import current_ids
from riskfuse.streams.log import Keyed, Log, Value
from riskfuse.streams.topics import DECISIONS, Place, places

_CACHES: Final = ("snapshots", "blocks", "heartbeats")
HISTORY_TOPICS: Final = ("journal", *DECISIONS, *_CACHES, "settings")

_SETTLE_S: Final = 60  # the broker aborts a dead worker's transaction after 30 s, and looks every 10 s
_QUIET_S: Final = 2
_POLL_S: Final = 0.01

_log = logging.getLogger(__name__)


class History(Log, Protocol):
    journal_id: str  # Kafka's id of the journal topic, which tells deployments of one prefix apart; or empty
    ts: int  # by the wall clock
    settled: dict[Place, int]  # of the decisions: the journal must account for every record below this


class Bounded:
    """A log that is read only within the `limits` which are set on it."""

    def __init__(self, log: Log) -> None:
        self.prefix, self.partitions = log.prefix, log.partitions
        self.limits: dict[Place, tuple[int, int]] = {}
        self._log = log

    def bounds(self, place: Place) -> tuple[int, int]:
        return self.limits.get(place) or self._log.bounds(place)

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]:
        return self._log.read(place, start, min(end, self.bounds(place)[1]))

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]:
        return self._log.read_keyed(place, start, min(end, self.bounds(place)[1]))

    def last(self, place: Place, before: int) -> Value | None:
        first, end = self.bounds(place)
        found = self._log.last(place, min(before, end))
        return found if found is not None and found[0] >= first else None


class KafkaHistory(Bounded):
    def __init__(self, log: KafkaLog, exact: bool) -> None:
        """Only a comparison with the decisions need be `exact`; the rest never wait on a dead worker."""
        super().__init__(log)
        cluster = log.cluster
        ends_of: Callable[[list[Place]], dict[Place, int]] = (
            (lambda wanted: _settled_ends(cluster, wanted)) if exact else cluster.ends
        )
        self.journal_id = current_ids(cluster, ["journal"])["journal"]
        self.ts = time.time_ns()
        self.settled = ends_of(places([*DECISIONS, *_CACHES], log.partitions))
        ends = self.settled | ends_of(places(["journal"], log.partitions))
        ends |= ends_of(places([*DECISIONS, "settings"], log.partitions))
        self.limits = {
            place: (min(start, ends[place]), ends[place]) for place, start in cluster.starts(ends).items()
        }


@contextmanager
def open_history(cluster: Cluster, exact: bool) -> Iterator[KafkaHistory]:
    with closing(KafkaLog(cluster, check_topics(cluster, HISTORY_TOPICS))) as log:
        yield KafkaHistory(log, exact)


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
