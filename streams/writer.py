"""A partition's transactional producer. Each partition has one id, so taking it fences the last owner."""

from collections.abc import Callable, Iterable
from typing import Final, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from riskfuse.streams.cluster import TRANSACTION_TIMEOUT_MS, Cluster

Headers = list[tuple[str, str | bytes | None]]

_SETTINGS: Final = {
    "transaction.timeout.ms": TRANSACTION_TIMEOUT_MS,
    "queue.buffering.max.messages": 0,  # no limit; the task bounds its batches
    "queue.buffering.max.kbytes": 2**31 - 1,
}
# With no connection yet, or a transaction still to abort, librdkafka waits 500 ms unless it is asked again.
_ATTEMPT_S: Final = 0.02
_TRACKED: Final = ("journal", "commands")


class Output(NamedTuple):
    topic: str
    partition: int
    value: bytes | None
    key: bytes | None = None
    headers: Headers | None = None


Framer = Callable[[Output], Output]


class Writer:
    def __init__(self, cluster: Cluster, partition: int, frame: Framer | None = None) -> None:
        self._cluster = cluster
        self._frame = frame
        self._producer = cluster.producer(f"task-{partition}", _SETTINGS)
        self.journal_headers: Headers = []
        self.ends = dict.fromkeys(_TRACKED, 0)  # the offset after our last record on these topics

    def close(self) -> None:
        del self._producer  # confluent-kafka destroys a client with its last reference

    def fence(self, check_in: Callable[[], None]) -> None:
        """Shuts out the last owner, and ends what it left open. Only then is the journal's end final."""
        while True:
            check_in()
            try:
                self._producer.init_transactions(_ATTEMPT_S)
                return
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise

    def commit(self, outputs: Iterable[Output]) -> None:
        """All or nothing. After any failure the outcome is unknown, and only the journal can tell it."""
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
