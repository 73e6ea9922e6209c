"""What all of a worker's partitions share."""

from typing import NamedTuple

from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import Framer
from riskfuse.streams.kafka.topic_ids import TopicIds
from riskfuse.streams.worker.faults import PoisonError
from riskfuse.streams.worker.holds import HoldProducer


class WorkerOptions(NamedTuple):
    """The operator's choices. `riskfuse worker --help` describes each."""

    snapshot_every: int | None = None
    skip_lost_input: bool = False
    skip_records: frozenset[str] = frozenset()  # each is TOPIC:PARTITION:OFFSET
    confluent_framing: bool = False


class Context(NamedTuple):
    cluster: Cluster
    options: WorkerOptions
    partitions: int
    ids: TopicIds
    frame: Framer | None
    holds: HoldProducer

    def skips(self, poison: PoisonError) -> bool:
        return poison.is_skippable and poison.place in self.options.skip_records
