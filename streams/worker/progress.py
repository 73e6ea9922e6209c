"""Judges whether a running partition is keeping up with its input, and can see all of it.

It notes when each topic's end was first known, and measures how long the partition takes to commit that far.
It uses only offsets and a monotonic clock, so neither a wrong clock nor a replay of an old day misleads it.
"""

import time
from collections import deque
from typing import Final, NamedTuple

from riskfuse.schemas.coverage import DELAY_MAX_S, PROTECTED, Coverage, CoverageState
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.topics import SOURCES
from riskfuse.streams.worker.queues import TopicQueue

_PROBE_EVERY_S: Final = 0.5
_MARKS_MAX: Final = 1_000  # for one topic; later ends are then dated too early, which errs on the safe side


class InputEnds(NamedTuple):
    """What the brokers last said of a partition's input topics. Each list is in the order of `SOURCES`."""

    written: list[int]
    visible: list[int]  # below `written` while a transaction is open
    unanswered_since: float | None = None  # when a question that they have not answered was first asked


def input_ends(cluster: Cluster, partition: int, before: InputEnds | None = None) -> InputEnds:
    places = [(topic, partition) for topic in SOURCES]
    ends = cluster.ends(places, with_open=True)
    written = [ends[place] for place in places]
    if before is not None and before.visible == written:
        return InputEnds(written, written)
    ends = cluster.ends(places)
    return InputEnds(written, [ends[place] for place in places])


class EndsProbe:
    """Asks the brokers where the inputs end, as a consumer cannot tell a quiet topic from a dead leader."""

    def __init__(self, cluster: Cluster, partition: int, ends: InputEnds) -> None:
        self.ends = ends
        self._cluster, self._partition = cluster, partition
        self._thread = Repeating("input-ends", self._ask, _PROBE_EVERY_S)

    def close(self) -> None:
        self._thread.close()

    def _ask(self) -> None:
        if self.ends.unanswered_since is None:
            self.ends = self.ends._replace(unanswered_since=time.monotonic())
        try:
            self.ends = input_ends(self._cluster, self._partition, self.ends)
        except UnavailableError:
            return  # the heartbeat reports it


class Progress:
    def __init__(self, prefix: str, partition: int, queues: list[TopicQueue], ends: InputEnds) -> None:
        """`ends` are those at the restore. That backlog's age is unknown, so it is overdue from the start."""
        self.coverage = PROTECTED
        self.lag = 0
        self.delay_s = 0.0
        self.has_caught_up = False
        self._names = [f"{prefix}.{topic}[{partition}]" for topic in SOURCES]
        self._queues = queues
        self._backlog_ends = ends.written
        self._marks: list[deque[tuple[int, float]]] = [
            deque() for _ in SOURCES
        ]  # an end, and when it was known
        self._held_since: float | None = None

    def update(self, now: float, committed: list[int], ends: InputEnds, held: int) -> None:
        """`held` is the number of records that wait for state from another partition."""
        self.has_caught_up = all(done >= end for done, end in zip(committed, self._backlog_ends, strict=True))
        self._held_since = (self._held_since or now) if held else None
        self.lag, self.delay_s, hidden = held, 0.0, []
        for source, (queue, marks) in enumerate(zip(self._queues, self._marks, strict=True)):
            end, visible = max(ends.written[source], queue.high, queue.fetched), ends.visible[source]
            _move_marks(marks, committed[source], end, now)
            waited_s = now - marks[0][1] if marks else 0.0
            self.lag, self.delay_s = self.lag + end - queue.position(), max(self.delay_s, waited_s)
            is_cut_off = queue.fetched == visible < ends.written[source]
            queue.is_hidden = is_cut_off and waited_s >= DELAY_MAX_S and marks[0][0] > visible
            if queue.is_hidden:
                hidden.append(f"{self._names[source]} from offset {visible}")
        if (fault := self._fault(now, ends, hidden, held)) is None:
            self.coverage = PROTECTED
        else:
            self.coverage = Coverage(*fault, self.coverage.since or time.time_ns())

    def _fault(
        self, now: float, ends: InputEnds, hidden: list[str], held: int
    ) -> tuple[CoverageState, str] | None:
        if ends.unanswered_since is not None and now - ends.unanswered_since >= DELAY_MAX_S:
            return "blind", "the leader of one of its input topics does not answer; run `riskfuse doctor`"
        if hidden:
            return "blind", f"an open transaction hides {' and '.join(hidden)}; `riskfuse doctor` can name it"
        if self._held_since is not None and now - self._held_since >= DELAY_MAX_S:
            return "blind", f"{held:,} records wait for the state of a firm that another partition must send"
        if self.delay_s >= DELAY_MAX_S or not self.has_caught_up:
            return "behind", f"catching up, {self.lag:,} records behind"
        return None


def _move_marks(marks: deque[tuple[int, float]], committed: int, end: int, now: float) -> None:
    while marks and marks[0][0] <= committed:
        marks.popleft()
    if end > (marks[-1][0] if marks else committed):
        marks.append((end, marks.pop()[1] if len(marks) == _MARKS_MAX else now))
