"""Finds transactions that were left open. Each hides every later record of its partitions from readers."""

import re
import shlex
import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Final

from confluent_kafka.admin import TopicDescription  # type: ignore[attr-defined]

from riskfuse.schemas.fields import shown
from riskfuse.streams.doctor import protocol
from riskfuse.streams.doctor.findings import Finding, Level
from riskfuse.streams.doctor.protocol import Transaction
from riskfuse.streams.doctor.topics import served_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import wait_until
from riskfuse.streams.topics import SOURCES, Place

_WATCH_S: Final = 3  # a worker's transaction takes milliseconds, and gateways give up on it after this long
_AGE_MAX_S: Final = 1 << 25  # about a year
_NOT_PROTECTING: Final = ("snapshots", "usage", "dead-letters")  # no block waits for these topics


def examine(cluster: Cluster) -> Iterator[Finding]:
    topics = served_topics(cluster)
    stuck = _stuck(cluster, [(name, each.id) for name, topic in topics.items() for each in topic.partitions])
    if topics and not stuck:
        yield Finding("ok", "transactions", "none is left open on the topics that this credential can see")
    unfinished = protocol.unfinished_transactions(cluster) if stuck else []
    for place, offset in stuck.items():
        yield _finding(cluster, topics, unfinished, place, offset)


def _stuck(cluster: Cluster, places: list[Place]) -> dict[Place, int]:
    """Returns the first offset of each transaction that stays open for the whole of `_WATCH_S`.

    A busy partition nearly always has some transaction open. So this notes the high watermarks once, and
    waits for the last stable offsets to reach them.
    """
    highs = cluster.ends(places, with_open=True)
    stuck = dict(highs)

    def all_ended() -> bool:
        nonlocal stuck
        stuck = {place: stable for place, stable in cluster.ends(stuck).items() if stable < highs[place]}
        return not stuck

    wait_until(all_ended, _WATCH_S, every_s=0.1)
    return dict(sorted(stuck.items()))


def _age_s(cluster: Cluster, place: Place, offset: int) -> int:
    """Estimates a record's age from Kafka's time index, as the operator may not read the record itself."""
    now_ms = time.time_ns() // 10**6

    def is_within(age_s: int) -> bool:
        first = cluster.first_offset_since(place, now_ms - age_s * 1000)
        return first is not None and first <= offset

    return max(_WATCH_S, bisect_left(range(_AGE_MAX_S), True, key=is_within) - 1)


def _finding(
    cluster: Cluster,
    topics: Mapping[str, TopicDescription],
    unfinished: list[Transaction],
    place: Place,
    offset: int,
) -> Finding:
    short, partition = place
    topic, leader = cluster.name(short), topics[short].partitions[partition].leader.id
    producer_id = protocol.producer_at(cluster, leader, topic, partition, offset)
    candidates = [each for each in unfinished if (topic, partition) in each.partitions]
    owner = next((each for each in candidates if producer_id in (None, each.producer_id)), None)
    hidden_from = "the worker, so the partition's members are unprotected" if short in SOURCES else "readers"
    detail = (
        f"a transaction has been open at offset {offset} for about {_age_s(cluster, place, offset):,} s, and "
        f"hides every later record from {hidden_from}"
    )
    tool = f"kafka-transactions.sh --bootstrap-server {shlex.quote(cluster.bootstrap)}"
    where = f"--topic {topic} --partition {partition}"
    if owner is None:
        detail += "" if producer_id is None else f"; its producer id is {producer_id}"
        fix = (
            "either it is hanging, or this credential may not describe its transactional id. As an "
            f"administrator, run `{tool} describe-producers {where}` and look for its producer id in "
            f"`{tool} list`. If it is Ongoing, run `{tool} forceTerminateTransaction --transactionalId ID`. "
            f"If it is absent, Empty or Complete, it is hanging: run `{tool} abort {where} "
            f"--start-offset {offset}`, which discards its records on this partition"
        )
    else:
        # Without Read on the topic, the owner is only the oldest transaction that includes the partition.
        detail += (
            f"; its transactional id is {'probably ' if producer_id is None else ''}{shown(owner.id)} "
            f"(producer id {owner.producer_id}), which times out {owner.timeout_ms / 1000:g} s after it began"
        )
        fix = f"{_gentle_fix(cluster, owner)}, or run `{tool} forceTerminateTransaction {_id_option(owner)}`"
    level: Level = "warning" if short in _NOT_PROTECTING else "fault"
    return Finding(level, "transactions", detail, fix, (f"{topic}[{partition}]",))


def _gentle_fix(cluster: Cluster, owner: Transaction) -> str:
    if owner.id.startswith(cluster.name("task-")):
        return "start a worker, which aborts it when it takes the partition"
    return "have its sender commit it. To abort it and lose its records, restart the sender with the same id"


def _id_option(owner: Transaction) -> str:
    """Leaves out an id that is not plain, as the sender chose it and an operator will paste the command."""
    return f"--transactionalId={owner.id if re.fullmatch(r'[A-Za-z0-9._:-]{1,200}', owner.id) else 'ID'}"
