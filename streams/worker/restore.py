"""Rebuilds a partition's state from its journal, and finds the offsets to resume from."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

from confluent_kafka import Message

from riskfuse.processors import versions
from riskfuse.schemas.coverage import Coverage, coverage_of
from riskfuse.schemas.events import Record
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.reader import KafkaLog, Reader, UnfetchableError
from riskfuse.streams.kafka.topic_ids import headers_for, ids_in, recreated_inputs
from riskfuse.streams.log import last_heartbeat
from riskfuse.streams.partition.checkpoints import NewCheckpoint
from riskfuse.streams.partition.rebuild import Rebuild, changed_count, lost_journal
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import DECISIONS, INTERNAL, SOURCES, Place
from riskfuse.streams.worker.checkpoints import CheckpointWriter
from riskfuse.streams.worker.context import Context
from riskfuse.streams.worker.faults import PoisonError, lost_input
from riskfuse.streams.worker.limits import learn_record_limit
from riskfuse.streams.worker.progress import InputEnds, input_ends


class Skip(NamedTuple):
    """Input that an operator chose to go on without. The task journals it as a remark."""

    source: int
    offset: int
    resume_at: int
    code: str
    detail: str
    message: Message | None = None  # for a dead letter


class Restored(NamedTuple):
    machine: StateMachine
    positions: list[int]
    snapshot_applied: int
    skips: list[Skip]
    ends: InputEnds
    record_limit: int
    parked: Coverage | None  # if its last heartbeat says so
    epoch: int  # see holds.py
    checkpoints: CheckpointWriter


def restore(
    context: Context,
    partition: int,
    producer: TransactionalProducer,
    poison: PoisonError | None,
    check_in: Callable[[], None],
) -> Restored:
    """The producer has fenced the last owner. `poison` is the record that stopped the last attempt."""
    cluster, partitions, ids = context.cluster, context.partitions, context.ids
    ends = cluster.ends([(topic, partition) for topic in (*producer.ends, "heartbeats")], with_open=True)
    with closing(KafkaLog(cluster, partitions)) as log:
        rebuild = Rebuild(log, partition)
        rebuild.start_from_snapshot()
        rebuild.run(ends["journal", partition], check_in)
        heartbeat = last_heartbeat(log, partition)
        _check_heartbeats(log, rebuild, heartbeat)
        if not rebuild.machine.applied:
            _check_nothing_was_decided(log, rebuild)
        journal_ids = ids_in(log.last_headers(("journal", partition), rebuild.offset))
    producer.ends.update(journal=rebuild.offset, commands=ends["commands", partition])
    rebuild.machine.upgrade(versions.latest())
    limit = learn_record_limit(cluster)
    checkpoints = CheckpointWriter(cluster, partition, producer, rebuild.checkpoints, limit)
    is_upgrade = rebuild.rules != versions.latest().version and rebuild.machine.applied
    if is_upgrade or rebuild.machine.day_end is not None:  # the last owner stopped before it wrote the day's
        producer.journal_headers = headers_for(journal_ids)  # its offsets are still the old ones
        checkpoints.write(NewCheckpoint(rebuild.machine, rebuild.positions))
    producer.journal_headers = headers_for(ids)
    inputs, positions = input_ends(cluster, partition), rebuild.positions
    skips = list(_skip_lost(context, partition, positions, inputs, recreated_inputs(journal_ids, ids)))
    if poison is not None and positions[poison.source] == poison.offset and not skips:
        skips += _skip_poison(context, partition, poison, inputs.visible[poison.source])
    last = coverage_of(heartbeat, 0)
    parked, epoch = last if last.state == "parked" else None, ends["heartbeats", partition]
    return Restored(
        rebuild.machine, positions, rebuild.snapshot_applied, skips, inputs, limit, parked, epoch, checkpoints
    )


def _check_heartbeats(log: KafkaLog, rebuild: Rebuild, own: Record | None) -> None:
    """Uses the heartbeats to tell a new journal from one that was lost, or from an added partition's."""
    if own is not None and own["events"] > (events := rebuild.machine.out.events):
        raise lost_journal(rebuild.name, f"it holds {events} events, and {own['events']} were applied")
    known = own or last_heartbeat(log, 0)
    if known is not None and known["partitions"] != log.partitions:
        raise changed_count(f"{log.prefix}.heartbeats", known["partitions"], log.partitions)


def _check_nothing_was_decided(log: KafkaLog, rebuild: Rebuild) -> None:
    """Refuses an empty journal if decisions exist, as starting over would repeat their ids."""
    for topic in DECISIONS:
        place = (topic, rebuild.partition)
        if log.last(place, log.bounds(place)[1]) is not None:
            raise lost_journal(rebuild.name, f"it is empty, and {log.prefix}.{topic} has decisions from it")


def _skip_lost(
    context: Context, partition: int, positions: list[int], ends: InputEnds, recreated: list[str]
) -> Iterator[Skip]:
    """Raises if input is lost, unless the operator has chosen to go on without it."""
    starts = context.cluster.starts([(topic, partition) for topic in SOURCES])
    for source, (topic, wanted) in enumerate(zip(SOURCES, positions, strict=True)):
        first, last = starts[topic, partition], 0 if topic in recreated else ends.written[source]
        if not first <= wanted <= last:
            if not context.options.skip_lost_input or source == INTERNAL:
                raise lost_input(context.cluster, source, partition, wanted)
            detail = f"{topic} no longer had offset {wanted}; an operator chose to go on from {first}"
            yield Skip(source, wanted, first, "input_lost", detail)


def _skip_poison(context: Context, partition: int, poison: PoisonError, end: int) -> Iterator[Skip]:
    """Skips the record if the operator has named it. Otherwise it raises if the record is still unfetchable.

    The fetch is tried here, on a consumer of its own, where it cannot delay the other partitions.
    """
    resume_at = poison.offset + 1
    if not poison.fetched:
        with Reader(context.cluster) as reader:
            place = SOURCES[poison.source], partition
            if _is_past(reader, place, poison.offset, poison.offset):
                return
            if not context.skips(poison):
                raise poison
            # Kafka serves a producer's batch whole, so all of it is lost. Search for its end.
            span = 1
            while poison.offset + span < end and not _is_past(
                reader, place, poison.offset, poison.offset + span
            ):
                span *= 2
            offsets = range(poison.offset + span // 2 + 1, min(end, poison.offset + span))
            resume_at = offsets.start + bisect_left(
                offsets, True, key=partial(_is_past, reader, place, poison.offset)
            )
    if context.skips(poison):
        detail = f"{poison.cause}; an operator chose to go on from offset {resume_at}"
        yield Skip(poison.source, poison.offset, resume_at, "record_skipped", detail, poison.message)


def _is_past(reader: Reader, place: Place, bad_offset: int, offset: int) -> bool:
    """Whether a fetch from `offset` avoids the batch that could not be fetched at `bad_offset`."""
    try:
        next(reader.read({place: offset}, {place: offset + 1}), None)
    except UnfetchableError as error:
        return error.offset > bad_offset
    return True
