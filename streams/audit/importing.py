"""Starts a deployment from an export: each of its journals begins with a checkpoint of the exported state.

Everything is written in one transaction, so an import that is killed leaves either all or nothing.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Final

from confluent_kafka import KafkaException

from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import Routes, routes_of
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.audit.ranges import state_at
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.admin import check_topics, create_topics, existing_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import Framer, TransactionalProducer
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.log import Log, changed_by
from riskfuse.streams.partition.checkpoints import MARKED_TOPICS, NewCheckpoint
from riskfuse.streams.partition.outputs import decision_output, route_outputs
from riskfuse.streams.partition.redistribution import redistributed
from riskfuse.streams.registry.ids import confluent_framer
from riskfuse.streams.registry.schema_topic import list_schemas
from riskfuse.streams.topics import SOURCES, TOPICS, Output, Place, places

# No worker or gateway starts without this topic. It is created last, so none can take an unfinished import
# for a deployment in which nothing is blocked.
_LAST_TOPIC: Final = "heartbeats"
_WRITES: Final = ("journal", "commands", "settings", "routes", "schemas")
_FENCE_S: Final = 60


class Import:
    """Creating it reads and checks everything, and writes nothing."""

    def __init__(self, source: Log, target: Cluster, partitions: int, step: Callable[[], None]) -> None:
        self._source, self._target = source, target
        _check_unused(target)
        old = [state_at(source, partition, None, step) for partition in range(source.partitions)]
        self._machines = redistributed(old, target.prefix, partitions)
        self._outputs = [*_settings_history(source, self._machines[0].engine.settings), *self._states()]

    def _states(self) -> Iterator[Output]:
        for machine in self._machines:
            partition = machine.partition
            yield from (decision_output(block, partition) for block in machine.take_decisions())
            checkpoint = NewCheckpoint(machine, [0] * len(SOURCES))
            records, _ = checkpoint.records(0, dict.fromkeys(MARKED_TOPICS, 0), [], self._source.prefix)
            yield from (Output("journal", partition, record) for record in records)

    def summary(self) -> Record:
        machines, sizes = self._machines, [machine.state_size() for machine in self._machines]
        monitors = [monitor for machine in machines for monitor in machine.engine.rpm_states.values()]
        return {
            "type": "imported",
            "source": self._source.prefix,
            "prefix": self._target.prefix,
            "partitions": len(machines),
            "ts": machines[0].market_ts or None,
            "blocks": len({trigger_id for machine in machines for _, trigger_id in machine.out.issued}),
            **{key: sum(size[key] for size in sizes) for key in ("orders", "quotes")},
            "pauses": sum(monitor.pauses.paused_at is not None for monitor in monitors),
            "settings_version": machines[0].engine.settings.version,
        }

    def write(self, replication: int | None, confluent_framing: bool) -> None:
        target, partitions = self._target, len(self._machines)
        could_run = _LAST_TOPIC in existing_topics(target)
        create_topics(target, partitions, replication, [name for name in TOPICS if name != _LAST_TOPIC])
        check_topics(target, writes=_WRITES)
        list_schemas(target)
        frame = confluent_framer(target) if confluent_framing else None
        try:
            with closing(_fenced(target, "import", frame)) as producer:
                _check_unused(target)  # again, as reading the export may have taken minutes
                producer.commit(self._outputs)
            for partition in range(partitions) if could_run else ():
                _fenced(
                    target, partition
                ).close()  # a worker that has just found its journal empty reads again
        except KafkaException as error:
            raise target.failure(error) from None
        create_topics(target, partitions, replication)


def _fenced(target: Cluster, name: int | str, frame: Framer | None = None) -> TransactionalProducer:
    producer, deadline = TransactionalProducer(target, name, frame), time.monotonic() + _FENCE_S

    def check_in() -> None:
        if time.monotonic() > deadline:
            raise UnavailableError(f"Kafka at {target.bootstrap} began no transaction within {_FENCE_S} s")

    producer.fence(check_in)
    return producer


def _check_unused(target: Cluster) -> None:
    """Empty topics are no use of a prefix: they may be Strimzi's, or those of an import that was killed."""
    found = existing_topics(target)
    # The settings and routes are written only with the journal, and a worker's ACLs cannot read them.
    telling = [name for name in found if name not in ("schemas", "settings", "routes")]
    ends = target.ends([at for name in telling for at in places([name], found[name])])
    with Reader(target) as reader:
        for name, partition in (at for at, end in ends.items() if end):
            # What a killed import has written was aborted, and so cannot be read.
            if name not in _WRITES or _has_records(reader, (name, partition)):
                finish = "" if _LAST_TOPIC in found else ", or finish a stopped import with `riskfuse init`"
                raise StreamError(
                    f"the prefix {target.prefix} is in use, as {target.name(name)} has records; "
                    f"import under a new --prefix{finish}"
                )


def _has_records(reader: Reader, place: Place) -> bool:
    return bool(reader.cluster.starts([place])[place] or reader.last(place))


def _settings_history(source: Log, in_force: Settings) -> Iterator[Output]:
    """An export of earlier days may hold later changes too, which are left out."""
    place, settings = ("settings", 0), Settings()
    for _, key, value in islice(source.read_keyed(place, *source.bounds(place)), in_force.version):
        settings = changed_by(settings, value)
        yield Output("settings", 0, value, key)
    if settings.entries() != in_force.entries() or settings.version != in_force.version:
        raise StreamError(
            f"the export's settings topic does not lead to version {in_force.version} of its journal"
        )
    yield from route_outputs(Routes({}), routes_of(in_force))
