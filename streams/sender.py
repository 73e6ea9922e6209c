"""Writes records outside a transaction, and turns every way in which that can fail into one error."""

from collections.abc import Mapping
from typing import Any, Final

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from riskfuse.schemas.events import Record
from riskfuse.streams.cluster import Cluster
from riskfuse.streams.writer import Headers

_SETTINGS: Final = {"linger.ms": 2, "message.timeout.ms": 30_000, "queue.buffering.max.kbytes": 65_536}
_WAIT_S: Final = 0.1


def drain(producer: Producer) -> None:
    """Never `flush` for 200 ms or more at a time.

    confluent-kafka then waits in rounds, and after a fatal error it runs the delivery callbacks of the next
    round with the exception already set. The caller gets a SystemError in place of the KafkaException.
    """
    while producer.flush(_WAIT_S):
        pass


class Sender:
    def __init__(self, cluster: Cluster, settings: Mapping[str, Any] | None = None) -> None:
        self.stored = 0  # how many records Kafka has acknowledged
        self.failure: KafkaError | None = None  # the first; nothing is sent after it
        self._cluster = cluster
        self._last: Message
        self._producer = cluster.producer(defaults={**_SETTINGS, **(settings or {})})

    def send(
        self,
        topic: str,
        partition: int,
        value: bytes | None,
        key: bytes | None = None,
        headers: Headers | None = None,
    ) -> None:
        """Queues a record, waiting for room. Raises if this one or an earlier one is known to have failed."""
        name = self._cluster.name(topic)
        try:
            while self.failure is None:
                try:
                    self._producer.produce(name, value, key, partition, self._delivered, headers=headers)
                    break
                except BufferError:
                    self._producer.poll(_WAIT_S)
            self._producer.poll(0)
        except KafkaException as error:
            self._note(error.args[0])
        self._raise_failure()

    def settle(self) -> None:
        """Waits until each queued record is stored or has failed."""
        try:
            drain(self._producer)
        except KafkaException as error:
            self._note(error.args[0])

    def flush(self) -> None:
        """Returns only if every record is stored."""
        self.settle()
        self._raise_failure()

    def last_place(self) -> Record:
        """Of the record that was acknowledged last, as a decision names its cause."""
        last = self._last
        return {"topic": last.topic(), "partition": last.partition(), "offset": last.offset()}

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self.stored, self._last = self.stored + 1, message
        else:
            self._note(error)

    def _note(self, error: KafkaError) -> None:
        self.failure = self.failure or error

    def _raise_failure(self) -> None:
        if self.failure is not None:
            raise self._cluster.failure(KafkaException(self.failure))
