"""The consumer that feeds the running tasks' queues. It is assigned partitions, and joins no group."""

from typing import Final

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import UNFETCHABLE, fetch, find_leaders, lost_to_retention
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.registry.ids import SchemaIds
from riskfuse.streams.registry.reframer import Reframer
from riskfuse.streams.topics import INTERNAL, SOURCES
from riskfuse.streams.worker.faults import PoisonError, lost_input
from riskfuse.streams.worker.queues import TopicQueue, deliver

_FETCH_MAX: Final = 1_000  # few enough to be decided in the same turn, while the processor's cache has them
# A queue that runs ahead of the others in time is paused, so memory stays bounded under any backlog.
_PAUSE_AT: Final = 100_000
_RESUME_AT: Final = 30_000
_PAUSE_BYTES: Final = 64 << 20  # the same for large records, judged by the newest one


class Inputs:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._reframer = Reframer(SchemaIds(cluster)) if cluster.registry else None
        self._consumer = cluster.consumer()
        self._queues: dict[tuple[str, int], TopicQueue] = {}
        self._places: dict[int, list[tuple[TopicQueue, TopicPartition]]] = {}

    def close(self) -> None:
        self._consumer.close()
        if self._reframer is not None:
            self._reframer.close()

    def add(self, partition: int, queues: list[TopicQueue]) -> None:
        places = self._places[partition] = []
        for queue in queues:
            topic = self._cluster.name(SOURCES[queue.source])
            self._queues[topic, partition] = queue
            if self._reframer is not None and queue.source != INTERNAL:
                queue.reframed = self._reframer.reframed
            places.append((queue, TopicPartition(topic, partition, queue.fetched)))
        if len(self._places) == 1:  # later the topics are known, and running partitions would wait on this
            find_leaders(self._consumer, [place for _, place in places])
        self._consumer.incremental_assign([place for _, place in places])

    def remove(self, partition: int) -> None:
        """Stops reading a partition, if it was being read."""
        if (places := self._places.pop(partition, None)) is None:
            return
        for _, place in places:
            self._queues.pop((place.topic, partition), None)
        # A pause would outlive the assignment.
        self._consumer.resume([place for queue, place in places if queue.paused])
        self._consumer.incremental_unassign([place for _, place in places])

    def fetch(self, timeout_s: float) -> None:
        messages, start = fetch(self._consumer, timeout_s, _FETCH_MAX), 0
        while (start := deliver(messages, start, self._queues)) < len(messages):
            self._on_error(messages[start])
            start += 1
        drained = len(messages) < _FETCH_MAX
        for places in self._places.values():
            for queue, place in places:
                marks = self._consumer.get_watermark_offsets(place, cached=True)
                queue.learn(marks[1] if marks else -1, drained)
                self._throttle(queue, place)

    def _throttle(self, queue: TopicQueue, place: TopicPartition) -> None:
        queued = max(len(queue), len(queue) * queue.newest_size() * _PAUSE_AT // _PAUSE_BYTES)
        if queue.fault is not None:  # or librdkafka would fetch the same batch again and again
            queued = _PAUSE_AT + 1
        if queue.paused and queued < _RESUME_AT:
            self._consumer.resume([place])
            queue.paused = False
        elif not queue.paused and queued > _PAUSE_AT:
            self._consumer.pause([place])
            queue.paused, queue.at_end = True, False

    def _on_error(self, message: Message) -> None:
        """Gives a fault to the queue that it concerns. librdkafka retries the other errors by itself."""
        topic, partition, error = message.topic() or "", message.partition() or 0, message.error()
        assert error is not None
        if error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            cause = self._cluster.failure(KafkaException(error))
            raise StreamError(f"cannot read {topic}[{partition}]: {cause}")
        if (queue := self._queues.get((topic, partition))) is None:
            return
        if error.code() == KafkaError._PARTITION_EOF:
            queue.reach_end(message.offset() or 0)
        elif lost_to_retention(error):
            queue.fault = lost_input(self._cluster, queue.source, partition, queue.fetched)
        elif error.code() in UNFETCHABLE:
            queue.fetched = max(queue.fetched, message.offset() or 0)  # only markers lie between
            entry = Entry(queue.source, queue.fetched, b"")
            queue.fault = PoisonError(partition, entry, error.str(), None, fetched=False)
        if queue.fault is not None:
            del self._queues[topic, partition]
