"""Entries a second in replay: each partition rebuilt from the start of its journal, with no snapshot.

It reads the journal that the live run wrote, from the broker, in a process of its own, and times each
partition from the end of the same warm-up. A rebuild stops unless it makes as many decisions in each
batch as the live run did.
"""

import json
import sys
import time

from benchmarks.feed import Feed
from benchmarks.processes import output_of, python
from benchmarks.throughput import Rate, by_partition
from riskfuse._gc import collect_only_the_young
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import KafkaLog
from riskfuse.streams.partition.rebuild import Rebuild


def measure(feed: Feed, warm_up: int) -> Rate:
    warm = by_partition(feed.offsets_after(warm_up))
    counts = [warm[partition] for partition in range(feed.recording.shape.partitions)]
    command = python("benchmarks.replay", feed.cluster.bootstrap, feed.cluster.prefix, *counts)
    entries, seconds = json.loads(output_of(command, "the replay"))
    return Rate(entries / seconds, entries, seconds)


def _steady_part(rebuild: Rebuild, warm_up: int) -> tuple[int, float]:
    marks: list[tuple[int, float]] = []

    def check_in() -> None:
        if not marks and rebuild.machine.applied >= warm_up:
            marks.append((rebuild.machine.applied, time.monotonic()))

    rebuild.run(check_in=check_in)
    return (rebuild.machine.applied - marks[0][0], time.monotonic() - marks[0][1]) if marks else (0, 0.0)


def main(bootstrap: str, prefix: str, *warm_ups: str) -> None:
    collect_only_the_young()  # as the worker and the commands do
    log = KafkaLog(Cluster(bootstrap, prefix), len(warm_ups))
    rebuilds = [Rebuild(log, partition) for partition in range(log.partitions)]  # all kept, as in a worker
    parts = [_steady_part(rebuild, int(warm_up)) for rebuild, warm_up in zip(rebuilds, warm_ups, strict=True)]
    log.close()
    if not any(entries for entries, _ in parts):
        sys.exit("the journal ends within the warm-up")
    print(json.dumps([sum(column) for column in zip(*parts, strict=True)]))


if __name__ == "__main__":
    main(*sys.argv[1:])
