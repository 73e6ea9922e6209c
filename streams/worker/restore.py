"""Taking a partition: fence its last owner, rebuild its state, and find the offsets to resume from."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from riskfuse.processors import versions
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.kafka.topic_ids import TopicIds, headers_for, ids_in, recreated_inputs
from riskfuse.streams.log import last_heartbeat
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.rebuild import Rebuild, changed_count, lost_journal
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import DECISIONS, INTERNAL, SOURCES, Output


class Restored(NamedTuple):
    machine: StateMachine
    positions: list[int]
    snapshot_applied: int
    skipped: dict[int, tuple[int, int]]  # by source: the range of lost offsets to skip


def restore(
    cluster: Cluster,
    partition: int,
    partitions: int,
    ids: TopicIds,
    skip_lost: bool,
    producer: TransactionalProducer,
    check_in: Callable[[], None],
) -> Restored:
    producer.fence(check_in)
    ends = cluster.ends([(topic, partition) for topic in producer.ends], with_open=True)
    with closing(KafkaLog(cluster, partitions)) as log:
        rebuild = Rebuild(log, partition)
        rebuild.start_from_snapshot()
        rebuild.run(ends["journal", partition], check_in)
        _check_heartbeats(log, rebuild)
        if not rebuild.machine.applied:
            _check_nothing_was_decided(log, rebuild)
        journal_ids = ids_in(log.last_headers(("journal", partition), rebuild.offset))
    producer.ends.update(journal=rebuild.offset, commands=ends["commands", partition])
    rebuild.machine.upgrade(versions.latest())
    if rebuild.rules != versions.latest().version and rebuild.machine.applied:
        checkpoint = snapshot.save(rebuild.machine, rebuild.positions)
        producer.journal_headers = headers_for(journal_ids)  # its offsets are still the old ones
        producer.commit(Output("journal", partition, part) for part in checkpoint.parts(rebuild.offset))
    producer.journal_headers = headers_for(ids)
    recreated = recreated_inputs(journal_ids, ids)
    skipped = _lost_inputs(cluster, partition, rebuild.positions, recreated, skip_lost)
    return Restored(rebuild.machine, rebuild.positions, rebuild.snapshot_applied, skipped)


def _check_heartbeats(log: KafkaLog, rebuild: Rebuild) -> None:
    """Uses the heartbeats to tell a new journal from one that was lost, or from an added partition's."""
    own = last_heartbeat(log, rebuild.partition)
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


def _lost_inputs(
    cluster: Cluster, partition: int, positions: list[int], recreated: list[str], skip: bool
) -> dict[int, tuple[int, int]]:
    places = [(topic, partition) for topic in SOURCES]
    starts, ends = cluster.starts(places), cluster.ends(places, with_open=True)
    lost = {}
    for source, place in enumerate(places):
        last = 0 if place[0] in recreated else ends[place]
        if not starts[place] <= positions[source] <= last:
            if not skip or source == INTERNAL:
                raise lost_input(cluster, source, partition, positions[source])
            lost[source] = positions[source], starts[place]
    return lost


def lost_input(cluster: Cluster, source: int, partition: int, position: int) -> StreamError:
    advice = (
        "It carries settings and state between partitions, so restore it from a backup or use a new --prefix"
        if source == INTERNAL
        else "To go on without those records, and say so in the journal, run `worker --skip-lost-input`"
    )
    return StreamError(
        f"input is lost: {cluster.name(SOURCES[source])}[{partition}] no longer has offset {position}, "
        f"the next to be decided; retention removed it, or the topic was recreated. {advice}"
    )
