"""Whether a worker is live, and whether it is ready. Its threads write here, and the probes read.

Live means that a restart would not help: the loop is turning, with or without Kafka. Ready means that
another worker may be taken away: this one has its share of the partitions and is protecting them.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple

STUCK_S: Final = 45  # above a hand-over's 20 s; the group would wait 60 s before it took the partitions
SILENT_S: Final = 5  # ten heartbeats


class PartitionHealth(NamedTuple):
    """One of the worker's partitions, as its loop last saw it."""

    partition: int
    running: bool = False  # otherwise it is being restored, and nothing below is known
    caught_up: bool = False  # at some time since it was restored; a storm does not make a worker unready
    committed_at: float = 0.0  # by the monotonic clock; until its first commit, when it began to run
    lag: int = 0
    state: Mapping[str, int] = {}


class Health:
    def __init__(self) -> None:
        self.turned_at = time.monotonic()
        self.partitions: Sequence[PartitionHealth] = ()  # replaced whole, so it needs no lock
        self.joined = False  # the group has given this worker its share, which may be nothing
        self.settled = False  # since then, the group has been seen with an owner for every partition
        self.kafka_fault: str | None = None
        self.stopping = False

    def stop(self) -> None:
        """Safe in a signal handler, as it takes no lock."""
        self.stopping = True

    def why_not_live(self) -> list[str]:
        still_s = time.monotonic() - self.turned_at
        return [f"the loop has not turned for {still_s:.0f} s"] if still_s > STUCK_S else []

    def why_not_ready(self) -> list[str]:
        return [*self.why_not_live(), *self._worker_faults(), *self._partition_faults()]

    def _worker_faults(self) -> Iterator[str]:
        if self.stopping:
            yield "stopping"
        elif not self.joined:
            yield "joining the group"
        elif not self.settled:
            yield "waiting for the group to share out the partitions"
        if fault := self.kafka_fault:
            yield fault

    def _partition_faults(self) -> Iterator[str]:
        for health in self.partitions:
            silent_s = time.monotonic() - health.committed_at
            if not health.running:
                yield f"partition {health.partition}: restoring"
            elif silent_s > SILENT_S:
                yield f"partition {health.partition}: nothing committed for {silent_s:.0f} s"
            elif not health.caught_up:
                yield f"partition {health.partition}: catching up, {health.lag:,} records behind"
