"""Sides a second through `Publisher`, beside a bare confluent-kafka producer that sends ready-made bytes.

Both have the same Kafka settings, and no worker runs. The events are the start of the workload, made
beforehand and sent over and over, and the clock stops when Kafka has stored them all. The bare producer is
also given each record's topic, key and partition, and asks for no delivery report.

The workload is sent with one side to a message, where nothing can be packed, and with 50, which share a
time. The bare producer's one side to a record is the baseline for both, as that is how a gateway that does
not pack would send the 50. Its rate with ready-made records of 50 sides is given too.
"""

import gc
import json
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from itertools import islice
from typing import Any, Final

import riskfuse
from benchmarks import workload
from benchmarks.feed import delete_topics, fresh_cluster
from benchmarks.plan import Plan
from benchmarks.processes import BenchmarkError, output_of, python
from benchmarks.results import PACKED_SIDES, Figures
from benchmarks.workload import Shape
from riskfuse.schemas.avro import wire
from riskfuse.schemas.text import event_rows, text_form
from riskfuse.streams import topics
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import LIVE_SETTINGS, drain

NAME: Final = "publisher"
CASES: Final = tuple(
    f"{form}, {sides} to a message" for sides in (1, PACKED_SIDES) for form in ("Event", "mapping")
)

_SIDES: Final = 10_000  # that are made
_ROUNDS: Final = 3  # the cases take turns, so that a slow moment of the machine falls on them all


def against_bare(case: str) -> str:
    return f"{case}: times the bare producer's rate"


def measure(bootstrap: str, plan: Plan) -> Figures:
    cluster = fresh_cluster(bootstrap)
    create_topics(cluster, plan.shape.partitions)
    try:
        shape = json.dumps(asdict(plan.shape))
        command = python("benchmarks.publishing", bootstrap, cluster.prefix, shape, plan.publishing_s)
        figures: Figures = json.loads(output_of(command, "the publisher"))
    finally:
        delete_topics(cluster)
    return figures


class _Load:
    def __init__(self, shape: Shape) -> None:
        self.records = list(islice(workload.records(shape, None), _SIDES // shape.sides))
        rows = [row for *_, value in self.records for row in event_rows(wire.decode_event(value))]
        self.mappings = [
            {key: value for key, value in text_form(row).items() if value is not None} | {"ts": row["ts"]}
            for row in rows
        ]
        self.events = [riskfuse.Event(mapping) for mapping in self.mappings]
        self.sides = sum(row["type"] == "quote" for row in rows)


_Case = tuple[_Load, Callable[[], None], Callable[[], None]]
"""What is sent, how to send it once, and how to wait until it is stored."""


def _bare(cluster: Cluster, load: _Load) -> _Case:
    producer = cluster.producer(defaults=LIVE_SETTINGS)
    records = [(cluster.name(topic), value, key, partition) for topic, key, partition, value in load.records]

    def send() -> None:
        produce = producer.produce
        for topic, value, key, partition in records:
            produce(topic, value, key, partition)
        producer.poll(0)
        while len(producer) > 5 * len(records):  # so that its queue is never full
            producer.poll(0.001)

    return load, send, lambda: drain(producer)


def _ours(publisher: riskfuse.Publisher, load: _Load, events: list[Any]) -> _Case:
    def send() -> None:
        send_one = publisher.send
        for event in events:
            send_one(event)

    return load, send, publisher.flush


def _timed(cluster: Cluster, partitions: int, case: _Case, seconds: float) -> tuple[int, float]:
    """Returns the sides that were sent, and the time that they took."""
    (load, send, flush), inputs = case, topics.places(topics.SOURCES, partitions)
    before, start, times = sum(cluster.ends(inputs).values()), time.monotonic(), 0
    while time.monotonic() < start + seconds:
        send()
        times += 1
    flush()
    took = time.monotonic() - start
    if sum(cluster.ends(inputs).values()) - before < times * len(load.records):
        raise BenchmarkError("Kafka has fewer records than were sent")
    return times * load.sides, took


def main(bootstrap: str, prefix: str, described: str, seconds: str) -> None:
    cluster, shape = Cluster(bootstrap, prefix), Shape(**json.loads(described))
    single, bulk = _Load(shape), _Load(replace(shape, sides=PACKED_SIDES))
    gc.freeze()
    with riskfuse.Publisher(bootstrap, prefix=prefix) as publisher:
        ours = [
            _ours(publisher, each, form) for each in (single, bulk) for form in (each.events, each.mappings)
        ]
        cases = {
            "bare, 1 to a record": _bare(cluster, single),
            f"bare, {PACKED_SIDES} to a record": _bare(cluster, bulk),
            **dict(zip(CASES, ours, strict=True)),
        }
        for _, send, flush in cases.values():  # connects, and warms up
            send()
            flush()
        rounds = [
            [_timed(cluster, shape.partitions, case, float(seconds) / _ROUNDS) for case in cases.values()]
            for _ in range(_ROUNDS)
        ]
    rates = {
        name: sum(sides for sides, _ in found) / sum(took for _, took in found)
        for name, found in zip(cases, zip(*rounds, strict=True), strict=True)
    }
    ratios = {against_bare(name): rates[name] / rates["bare, 1 to a record"] for name in CASES}
    print(json.dumps({f"{name}: sides a second": rate for name, rate in rates.items()} | ratios))


if __name__ == "__main__":
    main(*sys.argv[1:])
