"""Sends a hold the moment that a block is decided, outside any transaction.

A hold is advice, so nothing here may delay or stop a partition. `riskfuse/_gateway/holds.py` has the reader's
half of the protocol.

A task's epoch is the end of its heartbeats partition, read after it has fenced the last owner. It sends no
hold until it has committed a heartbeat. That commit shows that nobody had fenced it when it read the end, and
it moves the end, so every later task has a higher epoch than any that a gateway has seen.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Final

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from riskfuse.processors.outbox import Outbox
from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.events import Record
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import Framer
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.topics import Output
from riskfuse.streams.worker.faults import cause_of
from riskfuse.streams.worker.metrics import Metrics

# Each hold may be a request of its own to the broker, so a partition sends at most this many in a storm.
BURST_MAX: Final = 500
PER_SECOND_MAX: Final = 500

_TURN_S: Final = 0.25
_CHECK_EVERY_S: Final = 3.0  # while holds are failing
_REFRESH_EVERY_S: Final = 60.0  # otherwise; librdkafka forgets the leaders of a topic that it has not used
_SETTINGS: Final = {
    "compression.type": "none",
    "enable.sparse.connections": False,  # or the first hold for each broker would wait for a connection
    "message.timeout.ms": 2_000,  # its block has been committed by then, or the partition is unprotected
    "queue.buffering.max.kbytes": 16_384,
}

_log = logging.getLogger(__name__)


def holds_for(decisions: Sequence[Decision], partition: int, epoch: int) -> Iterator[Record]:
    """Makes a hold of each block, together with the cancel that directly follows it, if there is one."""
    for block, after in zip(decisions, [*decisions[1:], None], strict=False):
        if block["type"] == "block":
            hold: Record = {**block, "partition": partition, "epoch": epoch, "suspends": []}
            if (
                after is not None
                and after["type"] == "cancel"
                and (after["mpid"], after["trigger_id"]) == (block["mpid"], block["trigger_id"])
            ):
                hold["seq"], hold["suspends"] = after["seq"], after["covers"]
            yield hold


class HoldProducer:
    """Writes the holds of all a worker's partitions. Its own thread does whatever may wait for a broker."""

    def __init__(self, cluster: Cluster, frame: Framer | None, metrics: Metrics) -> None:
        self._cluster, self._frame, self._name = cluster, frame, cluster.name("holds")
        self._available = metrics.holds_available
        self._sent, self._failed, self.skipped = map(metrics.holds.labels, ("sent", "failed", "skipped"))
        self._producer: Producer | None = None  # None while the topic cannot be written
        self._failure: str | None = None  # the latest since the last check
        self._logged: str | None = None
        self._checked_at = time.monotonic()
        self._check()
        self._thread = Repeating("holds", self._turn, _TURN_S)

    def close(self) -> None:
        self._thread.close()

    def send(self, hold: Record) -> None:
        """Queues a hold for librdkafka's own thread. It neither waits nor raises."""
        if (producer := self._producer) is None:
            self._failed.inc()
            return
        try:
            output = Output("holds", hold["partition"], wire.encode_frequent("hold", hold))
            _, partition, value, _, headers = output if self._frame is None else self._frame(output)
            key = hold["mpid"].encode()
            producer.produce(self._name, value, key, partition, self._delivered, headers=headers)
        except Exception as error:
            self._fail(error)

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        if error is None:
            self._sent.inc()
        else:
            self._fail(KafkaException(error))

    def _fail(self, error: Exception) -> None:
        self._failed.inc()
        self._failure = cause_of(error)

    def _turn(self) -> None:
        try:
            if self._producer is not None:
                self._producer.poll(0)
        except (KafkaException, SystemError) as error:  # a fatal error; see `drain` for the second
            self._producer, self._failure = None, cause_of(error)
        is_well = self._producer is not None and self._failure is None
        if time.monotonic() >= self._checked_at + (_REFRESH_EVERY_S if is_well else _CHECK_EVERY_S):
            self._check()

    def _check(self) -> None:
        """Starts or stops sending, as the topic and its ACL allow, and logs each change."""
        failure, self._failure = self._failure, None
        try:
            check_topics(self._cluster, ["journal"], ["holds"])
            producer = self._producer or self._cluster.producer(defaults=_SETTINGS, fixed={"linger.ms": 0})
            with suppress(KafkaException):  # it only saves the first hold a round trip
                producer.list_topics(self._name, _TURN_S)
            self._producer = producer
        except UnavailableError as error:
            failure = cause_of(error)
        except StreamError as error:
            failure = cause_of(error)
            self._drop_producer()
        self._checked_at = time.monotonic()
        self._available.set(self._producer is not None)
        if failure != self._logged:
            if failure is None:
                _log.info("holds can be sent")
            else:
                _log.warning("cannot send holds, so gateways stop only at committed blocks: %s", failure)
        self._logged = failure

    def _drop_producer(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            producer.purge()
            producer.flush(_TURN_S)  # counts what was queued as failed
            self._failure = None


class TaskHolds:
    """Chooses which of one task's blocks are worth a hold."""

    def __init__(self, producer: HoldProducer, out: Outbox, epoch: int) -> None:
        self.epoch = epoch
        self.is_live = False
        self._producer, self._out, self._decided = producer, out, out.decided
        self._allowance, self._allowed_at = float(BURST_MAX), time.monotonic()

    def note_committed(self, heartbeat: Record | None) -> None:
        """A partition that is behind sends no holds: its fills are seconds old, and it must catch up."""
        if heartbeat is not None:
            self.is_live = heartbeat["state"] != "behind"

    def send_new(self) -> None:
        """Sends a hold for each block that has been decided since the last call."""
        out, now = self._out, time.monotonic()
        new = out.decisions[max(0, len(out.decisions) - (out.decided - self._decided)) :]
        self._allowance = min(BURST_MAX, self._allowance + (now - self._allowed_at) * PER_SECOND_MAX)
        self._decided, self._allowed_at = out.decided, now
        sent = 0
        if self.is_live and self._allowance >= 1:
            for hold in islice(holds_for(new, out.partition, self.epoch), int(self._allowance)):
                self._producer.send(hold)
                sent += 1
        self._allowance -= sent
        if skipped := [decision["type"] for decision in new].count("block") - sent:
            self._producer.skipped.inc(skipped)
