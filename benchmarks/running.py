"""Runs a contender on a feed, and watches its consumer group's offsets and its commands and holds."""

import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Final, Self

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from benchmarks import workload
from benchmarks.contenders.echo import ANSWERS_FILE
from benchmarks.feed import MERGED, Feed, Offsets, create_plain_topics, delete_topics, fresh_cluster
from benchmarks.lineup import ECHO, RISKFUSE, Contender
from benchmarks.processes import BenchmarkError
from benchmarks.workload import Trigger
from riskfuse._local_kafka.jars import Child
from riskfuse.schemas.avro import wire
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import Publisher, read_settings, wait_until_processed
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.topics import WORKER_GROUP

POLL_S: Final = 0.02

_SETTINGS_POLL_S: Final = 0.2
_STALL_S: Final = 120  # a JVM's start is slow on a machine that is slow to touch fresh memory


def put_settings_in_force(feed: Feed) -> None:
    """Applies the settings. Call it before the backlog is written, as they affect only later records."""
    with Running(RISKFUSE, feed) as running:
        with Publisher(feed.cluster) as publisher:
            publisher.send(workload.settings_change(feed.recording.shape))
        deadline = time.monotonic() + _STALL_S
        while read_settings(feed.cluster).version == 0:
            running.check_alive()
            if time.monotonic() > deadline:
                raise BenchmarkError(f"the worker had not taken the workload's settings after {_STALL_S} s")
            time.sleep(_SETTINGS_POLL_S)
        wait_until_processed(feed.cluster, _STALL_S)
        running.leave_group()


def _failure(what: str, child: Child) -> BenchmarkError:
    return BenchmarkError(f"it {what}: {' | '.join(child.telling_lines())}")


class Running:
    def __init__(self, contender: Contender, feed: Feed, commit_ms: int = 0, processes: int = 1) -> None:
        self._contender = contender
        self._feed = feed
        self.sends_holds = contender is RISKFUSE
        self._last: tuple[Offsets, float] = {}, time.monotonic()
        self._children: list[Child] = []
        with ExitStack() as held:
            folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="riskfuse-bench-")))
            if contender is RISKFUSE:
                self._cluster, self._group = feed.cluster, feed.cluster.name(WORKER_GROUP)
                arguments = ["--bootstrap", feed.cluster.bootstrap, "--prefix", feed.cluster.prefix]
            else:
                self._cluster = fresh_cluster(feed.cluster.bootstrap)
                self._group = self._cluster.prefix
                held.callback(delete_topics, self._cluster)
                create_plain_topics(
                    self._cluster, ["commands", "journal", "changelog"], feed.recording.shape.partitions
                )
                topic = feed.cluster.name(MERGED)
                arguments = [feed.cluster.bootstrap, topic, self._group, str(commit_ms), str(folder)]
            if contender is ECHO:
                self._tell_answers(folder)
            self._reader = held.enter_context(Reader(self._cluster))
            read = ["commands", "holds"] if self.sends_holds else ["commands"]
            self._reader.start(dict.fromkeys(topics.places(read, feed.recording.shape.partitions), 0))
            for number in range(processes):
                self._children.append(Child(contender.command(*arguments), folder / f"{number}.log"))
                held.callback(self._children[-1].kill)
            self._held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def leave_group(self) -> None:
        for child in self._children:
            child.terminate()
            child.finish(_STALL_S)

    def _tell_answers(self, folder: Path) -> None:
        recording = self._feed.recording
        answers = {
            recording.values[recording.shape.index_of(ts)].hex(): f"{mpid} {klass} {ts}"
            for mpid, klass, ts in recording.triggers
        }
        (folder / ANSWERS_FILE).write_text(json.dumps(answers))

    def offsets(self) -> Offsets:
        """What it has committed. Raises if it has died, or has work and has long done none."""
        cluster = self._feed.cluster
        wanted = [TopicPartition(cluster.name(topic), partition) for topic, partition in self._feed.places]
        request = [ConsumerGroupTopicPartitions(self._group, wanted)]
        (answer,) = cluster.admin.list_consumer_group_offsets(request, request_timeout=_STALL_S).values()
        found = {
            (cluster.short(at.topic), at.partition): max(0, at.offset)
            for at in answer.result().topic_partitions
        }
        if found != self._last[0] or sum(found.values()) >= self._feed.stored:
            self._last = found, time.monotonic()
        self.check_alive()
        if time.monotonic() > self._last[1] + _STALL_S:
            raise _failure(f"committed nothing for {_STALL_S} s", self._children[0])
        return found

    def check_alive(self) -> None:
        for child in self._children:
            if not child.running:
                raise _failure("exited", child)

    def has_caught_up(self) -> bool:
        return sum(self.offsets().values()) >= self._feed.length

    def stops(self, timeout_s: float) -> list[Stored]:
        """The next commands and holds, undecoded, so that a caller with a stopwatch can put that off."""
        return self._reader.poll(timeout_s)

    def trigger_in(self, stored: Stored, topic: str = "commands") -> Trigger | None:
        """Returns the ARM trigger that a record stops, if it is a block or a hold in this topic."""
        if stored.topic != topic:
            return None
        if self._contender is not RISKFUSE:
            mpid, klass, ts = (stored.value or b"").decode().split()
            return mpid, klass, int(ts)
        record = wire.decode(stored.value)[1]
        is_arm = record["protection"] == "arm" and (topic == "holds" or record["type"] == "block")
        return (record["mpid"], record["class"], record["ts"]) if is_arm else None
