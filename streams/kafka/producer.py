"""The two producers: a plain one for clients, and a transactional one for each partition."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from riskfuse.streams.kafka.cluster import TRANSACTION_TIMEOUT_MS, Cluster
from riskfuse.streams.topics import Headers, Output

PLAIN_SETTINGS: Final = {"linger.ms": 2, "message.timeout.ms": 30_000, "queue.buffering.max.kbytes": 65_536}
LIVE_SETTINGS: Final = PLAIN_SETTINGS | {"linger.ms": 0}  # a fill must not wait for a batch to fill
_WAIT_S: Final = 0.1

_TRANSACTIONAL_SETTINGS: Final = {
    "transaction.timeout.ms": TRANSACTION_TIMEOUT_MS,
    "queue.buffering.max.messages": 0,  # no limit; the task bounds its batches
    "queue.buffering.max.kbytes": 2**31 - 1,
}
# With no connection yet, or a transaction still to abort, librdkafka waits 500 ms unless it is asked again.
_ATTEMPT_S: Final = 0.02
_TRACKED: Final = ("journal", "commands")


Framer = Callable[[Output], Output]


def drain(producer: Producer) -> None:
    """Waits until every queued record is delivered or has failed.

    A `flush` of 200 ms or more waits in rounds, and after a fatal error confluent-kafka runs the next round's
    delivery callbacks with the exception already set. The caller gets a SystemError, not the KafkaException.
    """
    while producer.flush(_WAIT_S):
        pass


class PlainProducer:
    def __init__(self, cluster: Cluster, settings: Mapping[str, Any] | None = None) -> None:
        self.stored = 0  # how many records Kafka has acknowledged
        self.failure: KafkaError | None = None  # the first; nothing is sent after it
        self._cluster = cluster
        self._producer = cluster.producer(defaults={**PLAIN_SETTINGS, **(settings or {})})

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

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        if error is None:
            self.stored += 1
        else:
            self._note(error)

    def _note(self, error: KafkaError) -> None:
        self.failure = self.failure or error

    def _raise_failure(self) -> None:
        if self.failure is not None:
            raise self._cluster.failure(KafkaException(self.failure))


class TransactionalProducer:
    def __init__(self, cluster: Cluster, name: int | str, frame: Framer | None = None) -> None:
        """`name` ends the transactional id. A partition's number names the producer of its journal."""
        self._cluster = cluster
        self._frame = frame
        self._producer = cluster.producer(f"task-{name}", _TRANSACTIONAL_SETTINGS)
        self.journal_headers: Headers = []
        self.ends = dict.fromkeys(_TRACKED, 0)  # the offset after our last record on these topics

    def close(self) -> None:
        del self._producer  # confluent-kafka destroys a client with its last reference

    def fence(self, check_in: Callable[[], None]) -> None:
        """Fences the last owner and aborts its open transaction. Only then is the journal's end final."""
        while True:
            check_in()
            try:
                self._producer.init_transactions(_ATTEMPT_S)
                return
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise

    def commit(self, outputs: Iterable[Output]) -> None:
        """Writes the outputs in one transaction. After a failure, only the journal can tell the outcome."""
        self._producer.begin_transaction()
        for output in outputs if self._frame is None else map(self._frame, outputs):
            self._produce(output)
        self._producer.commit_transaction()

    def _produce(self, output: Output) -> None:
        self._producer.produce(
            self._cluster.name(output.topic),
            output.value,
            output.key,
            output.partition,
            on_delivery=self._delivered if output.topic in _TRACKED else None,
            headers=self.journal_headers if output.topic == "journal" else output.headers,
        )

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self.ends[self._cluster.short(message.topic())] = (message.offset() or 0) + 1
