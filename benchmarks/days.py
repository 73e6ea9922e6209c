"""Times the nightly `verify --from` and `export --from` on the first day of a deployment and on its last.

Every day is the same events, a day later, so only the length of the history differs.
"""

import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final

from benchmarks import workload
from benchmarks.feed import fresh_cluster
from benchmarks.plan import QUICK, Plan
from benchmarks.processes import BenchmarkError, output_of, python
from benchmarks.results import Figures
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import Child
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import EndOfDay, Event
from riskfuse.schemas.text import format_ts
from riskfuse.streams.clients.publisher import Publisher, wait_until_processed
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster

CASE: Final = "days"
COMMANDS: Final = ("verify", "export")
RATIO: Final = "{} of the last day, against the first"

_DAY_NS: Final = 86_400 * 10**9
_REPEATS: Final = 3  # of which the quickest counts, so that a cold broker does not slow the first day
_PATIENCE_S: Final = 600


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {CASE: partial(_measure, plan)}


def _measure(plan: Plan) -> Figures:
    shape = QUICK.shape  # its book is built early enough for a short day to have fills and triggers
    events = [wire.decode_event(sent[-1]) for sent in workload.records(shape, plan.day_events)]
    with Broker() as broker, tempfile.TemporaryDirectory(prefix="riskfuse-bench-") as name:
        cluster, folder = fresh_cluster(broker.bootstrap), Path(name)
        create_topics(cluster, shape.partitions)
        worker = Child(_command(cluster, "worker"), folder / "worker.log")
        try:
            with Publisher(cluster) as publisher:
                publisher.ask(workload.settings_change(shape), _PATIENCE_S)
            nights = []
            for day in range(plan.days):
                _trade(cluster, events, day * _DAY_NS)
                if day in (0, plan.days - 1):
                    nights.append(_night(cluster, day, len(events), folder))
            whole_s, _ = _timed(cluster, "verify")
            archive_s, _ = _timed(cluster, "archive", folder / "archives", "--before", "now")
        finally:
            worker.kill()
    figures: Figures = {"days": plan.days, "events a day": len(events)}
    for command, first_s, last_s in zip(COMMANDS, *nights, strict=True):
        figures |= {f"{command} of the first day, s": first_s, f"{command} of the last day, s": last_s}
        figures[RATIO.format(command)] = last_s / first_s
    return figures | {"verify of every day, s": whole_s, "archive of every day, s": archive_s}


def _trade(cluster: Cluster, events: list[Event], later_ns: int) -> None:
    with Publisher(cluster) as publisher:
        for event in events:
            publisher.send(replace(event, ts=event.ts + later_ns))
        publisher.send(EndOfDay(events[-1].ts + later_ns + 1, None))
    wait_until_processed(cluster, _PATIENCE_S)


def _night(cluster: Cluster, day: int, events: int, folder: Path) -> tuple[float, float]:
    since = "--from", format_ts(workload.START_NS + day * _DAY_NS)[:10]
    verified = [_timed(cluster, "verify", *since, "--format", "jsonl") for _ in range(_REPEATS)]
    summary = json.loads(verified[0][1].splitlines()[-1])
    if not events <= summary["entries"] < 2 * events or not summary["decisions"]:
        raise BenchmarkError(f"verify did not check one day of {events:,} events: {summary}")
    exported = [_timed(cluster, "export", folder / f"{day}-{n}", *since) for n in range(_REPEATS)]
    return min(verified)[0], min(exported)[0]


def _command(cluster: Cluster, *arguments: object) -> list[str]:
    return python("riskfuse", *arguments, "--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix)


def _timed(cluster: Cluster, name: str, *arguments: object) -> tuple[float, str]:
    start = time.perf_counter()
    output = output_of(_command(cluster, name, *arguments), f"riskfuse {name}")
    return time.perf_counter() - start, output
