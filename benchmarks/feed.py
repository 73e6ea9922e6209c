"""Writes a recording to the topics that a contender reads, and remembers each record's offset.

riskfuse gets its usual topics and merges them by time. The others get the same records, with the same keys
and partitions, already in order on one topic. That favours them.
"""

import time
import uuid
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from typing import Final, Self

from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

from benchmarks import sender
from benchmarks.processes import BenchmarkError
from benchmarks.recording import Recording
from benchmarks.workload import Trigger
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import RECORD_BYTES_MAX, Place

MERGED: Final = "events"

Offsets = dict[Place, int]

_PATIENCE_S: Final = 60
_SIDES_A_REQUEST: Final = 10_000


def fresh_cluster(bootstrap: str) -> Cluster:
    return Cluster(bootstrap, f"bench-{uuid.uuid4().hex[:8]}")


def create_plain_topics(cluster: Cluster, names: list[str], partitions: int) -> None:
    config = {"message.timestamp.type": "LogAppendTime", "max.message.bytes": str(RECORD_BYTES_MAX)}
    new = [NewTopic(cluster.name(name), partitions, 1, config=config) for name in names]
    for created in cluster.admin.create_topics(new, request_timeout=_PATIENCE_S).values():
        created.result()
    _await_ends(cluster, {(name, partition): 0 for name in names for partition in range(partitions)})


def delete_topics(cluster: Cluster) -> None:
    """Deletes the topics, including those that a contender created and named after its group."""
    names = [name for name in cluster.admin.list_topics(timeout=_PATIENCE_S).topics if cluster.prefix in name]
    for deleted in cluster.admin.delete_topics(names).values() if names else ():
        deleted.exception()


def _await_ends(cluster: Cluster, wanted: Offsets) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if cluster.ends(wanted) == wanted:
                return
        except UnavailableError:
            pass  # a topic is reported created a moment before its leader serves it
        time.sleep(0.02)
    raise BenchmarkError(f"the topics under {cluster.prefix} do not hold what was sent to them")


class Feed:
    def __init__(self, bootstrap: str, recording: Recording, merged: bool) -> None:
        self.cluster = fresh_cluster(bootstrap)
        self.recording = recording
        self.length = 0  # of the records that are in requests
        self.stored = 0  # of those, the ones that the broker is known to have
        self._merged = merged
        names = [MERGED] if merged else ["quotes", "orders", "executions", "control"]
        partitions = range(recording.shape.partitions)
        self._indexes = {
            (name, p): array("I") for name in names for p in partitions
        }  # on the recording, by offset
        self.sender = sender.Sender(bootstrap)
        if merged:
            create_plain_topics(self.cluster, names, len(partitions))
        else:
            create_topics(self.cluster, len(partitions))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.sender.close()
        delete_topics(self.cluster)

    @property
    def places(self) -> list[Place]:
        return list(self._indexes)

    def request_up_to(self, length: int) -> bytes:
        """Builds the request that extends the topics to this length. The recording must be that long."""
        recording, batches = self.recording, defaultdict(list)
        for index in range(self.length, length):
            topic, key, partition = recording.addresses[index]
            place = MERGED if self._merged else topic, partition
            batches[place].append((key, recording.values[index]))
            self._indexes[place].append(index)
        self.length = length
        return sender.request({(self.cluster.name(t), p): batch for (t, p), batch in batches.items()})

    def load_up_to(self, length: int) -> None:
        self.recording.extend_to(length)

        def requests() -> Iterator[bytes]:
            while self.length < length:
                yield self.request_up_to(
                    min(length, self.length + _SIDES_A_REQUEST // self.recording.shape.sides)
                )

        self.sender.send(requests())
        self.await_stored()

    def await_stored(self) -> None:
        _await_ends(self.cluster, self.offsets_after(self.length))
        self.stored = self.length

    def offsets_after(self, records: int) -> Offsets:
        return {place: bisect_left(indexes, records) for place, indexes in self._indexes.items()}

    def within(self, offsets: Offsets, triggers: list[Trigger]) -> list[Trigger]:
        """Returns, in order, the triggers whose fills lie before these offsets."""

        def is_before(ts: int) -> bool:
            index = self.recording.shape.index_of(ts)
            topic, _, partition = self.recording.addresses[index]
            place = MERGED if self._merged else topic, partition
            return bisect_left(self._indexes[place], index) < offsets[place]

        return sorted(trigger for trigger in triggers if is_before(trigger[2]))
