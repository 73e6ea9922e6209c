"""Whether a worker is live, and whether it is ready. Its threads write here, and the probes read.

Live means that a restart would not help: the loop is turning, with or without Kafka. Ready means that
another worker may be taken away: this one has its share of the partitions and is protecting them.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple

from riskfuse.schemas.coverage import SILENT_AFTER_S, Coverage, coverage_of
from riskfuse.schemas.events import Fields

STUCK_S: Final = 45  # above a hand-over's 20 s; the group would wait 60 s before it took the partitions


class PartitionHealth(NamedTuple):
    """One of the worker's partitions, as its loop last saw it."""

    partition: int
    parked: Coverage | None = None
    running: bool = False  # otherwise it is parked or being restored, and nothing below is known
    heartbeat: Fields | None = None  # the last that it committed
    committed_at: float = 0.0  # by the monotonic clock; until its first commit, when it began to run
    lag: int = 0
    delay_s: float = 0.0
    state: Mapping[str, int] = {}

    def coverage(self) -> Coverage:
        """Judges it as a gateway would by the same heartbeat, but knows more of why there is none."""
        if not self.running:
            return self.parked or Coverage("silent", "restoring")
        if (age_s := time.monotonic() - self.committed_at) >= SILENT_AFTER_S:
            return Coverage("silent", f"nothing committed for {age_s:.0f} s")
        if self.heartbeat is None:
            return Coverage("silent", f"catching up, {self.lag:,} records behind")
        return coverage_of(self.heartbeat, age_s)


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
            if not (coverage := health.coverage()).is_protected:
                cause = coverage.detail if coverage.state == "silent" else coverage
                yield f"partition {health.partition}: {cause}"
