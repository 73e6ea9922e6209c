"""Writes a partition's checkpoints, each in a transaction of its own after that of the batch it follows."""

from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.partition.checkpoints import MARKED_TOPICS, Checkpoint, NewCheckpoint
from riskfuse.streams.topics import Output
from riskfuse.streams.worker import limits


class CheckpointWriter:
    """Only the thread that commits the partition's batches may use it."""

    def __init__(
        self,
        cluster: Cluster,
        partition: int,
        producer: TransactionalProducer,
        earlier: list[Checkpoint],
        record_limit: int,
    ) -> None:
        self._cluster, self._partition, self._producer = cluster, partition, producer
        self._earlier, self._record_limit = earlier, record_limit

    @property
    def newest_offset(self) -> int:
        """The offset after the newest checkpoint, which each batch records. It is 0 if there is none."""
        return self._earlier[0]["journal_offset"] if self._earlier else 0

    def write(self, new: NewCheckpoint) -> None:
        partition, producer = self._partition, self._producer
        found = self._cluster.ends([(topic, partition) for topic in MARKED_TOPICS], with_open=True)
        ends = {topic: end for (topic, _), end in found.items()}
        producer.ends["commands"] = ends["commands"]
        records, checkpoint = new.records(producer.ends["journal"], ends, self._earlier)
        outputs = [Output("journal", partition, record) for record in records]
        listed = new.block_list(partition, ends["commands"])
        producer.commit(outputs + listed if limits.all_fit(listed, self._record_limit) else outputs)
        self._earlier = [checkpoint | {"journal_offset": producer.ends["journal"]}, *self._earlier]
