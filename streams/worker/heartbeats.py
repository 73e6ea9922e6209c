"""Builds a running partition's heartbeats, and writes those of a parked one."""

import time
from contextlib import closing
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.coverage import Coverage
from riskfuse.schemas.events import Record
from riskfuse.streams.errors import UnavailableError
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.log import last_heartbeat
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import Output
from riskfuse.streams.worker.context import Context

# Not twice a second: a gateway of release 0.1.0 may read the schemas topic again for each one.
_PARKED_EVERY_S: Final = 2.0


def heartbeat(machine: StateMachine, epoch: int, lag: int, coverage: Coverage) -> Record:
    where = {"partition": machine.partition, "partitions": machine.partitions, "epoch": epoch}
    return where | {"events": machine.out.events, "seq": machine.out.seq, "lag": lag} | _now(coverage)


def _now(coverage: Coverage) -> Record:
    state, detail, since = coverage
    return {"ts": time.time_ns(), "state": state, "since": since, "detail": detail or None}


def heartbeat_output(fields: Record) -> Output:
    schema, partition = "parked" if fields["state"] == "parked" else "heartbeat", fields["partition"]
    return Output("heartbeats", partition, wire.encode(schema, fields), b"%d" % partition)


class ParkedHeartbeats:
    """Repeats that a partition is parked, outside any transaction, as the fault may lie in its commits."""

    def __init__(self, context: Context, partition: int, coverage: Coverage) -> None:
        self.coverage = coverage
        self._context, self._partition = context, partition
        self._counts: Record | None = None
        self._producer: PlainProducer | None = None
        self._is_closed = False
        self._thread = Repeating("parked-heartbeats", self._send, _PARKED_EVERY_S)

    def close(self) -> None:
        self._is_closed = True
        self._thread.close()

    def _send(self) -> None:
        context = self._context
        try:
            self._counts = self._counts or self._last_counts()
            output = heartbeat_output(self._counts | _now(self.coverage))
            if context.frame is not None:
                output = context.frame(output)
            if self._producer is None or self._producer.failure is not None:
                self._producer = PlainProducer(context.cluster)
            if not self._is_closed:
                self._producer.send(*output)
                self._producer.flush()
        except UnavailableError:
            return  # the partition looks silent meanwhile

    def _last_counts(self) -> Record:
        """Reads the last heartbeat, whose counts must outlive it: they tell a lost journal from a new one."""
        partition, partitions = self._partition, self._context.partitions
        with closing(KafkaLog(self._context.cluster, partitions)) as log:
            blank = {"partition": partition, "partitions": partitions, "events": 0, "seq": 0, "lag": 0}
            return last_heartbeat(log, partition) or blank
