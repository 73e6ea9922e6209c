"""The Faust agents, their reports of progress, and the service that runs them beside the mirror."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, Final, NamedTuple, cast

from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.members import firm_of
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.framing import unframed
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance import alerts, topics
from riskfuse.streams.surveillance.faust_fixes import App
from riskfuse.streams.surveillance.tables import Origin, Tables
from riskfuse.streams.surveillance.view import MIRRORED, AgentProgress, Mirror, View
from riskfuse.streams.topics import Place

_PROGRESS_S: Final = 0.5
_EXPIRE_EVERY_MS: Final = 3_600_000
_CURRENT_S: Final = 2
_DAY_MS: Final = 86_400_000

_log = logging.getLogger(__name__)

_STOP_S: Final = 5  # leaving the group takes a moment; past this the broker is away, and nothing is lost
_WATCH_S: Final = 0.25


class SurveillanceOptions(NamedTuple):
    rules: alerts.AlertRules
    keep_days: int


class _Goal(NamedTuple):
    """Where a partition's topics ended at one moment."""

    ends: dict[str, int]
    ts: int
    at: float  # the same moment by the monotonic clock


class Agents:
    def __init__(self, cluster: Cluster, options: SurveillanceOptions, firm_of: Callable[[str], str]) -> None:
        self.app = app = App(cluster)
        self._cluster = cluster
        self._keep_ms = options.keep_days * _DAY_MS
        self._decoder = Decoder(cluster)
        self._goals: dict[int, _Goal] = {}
        self._met: dict[int, _Goal] = {}
        self._expired_at: dict[int, int] = {}
        tables = {
            name: app.Table(name, changelog_topic=self._topic(topics.changelog(name), "json"))
            for name in topics.TABLES
        }
        self._tables = Tables(tables, options.rules, firm_of)
        self._by_subject = self._topic(topics.BY_SUBJECT, "raw")
        self._progress = self._topic(topics.PROGRESS, "raw")
        for source in topics.SOURCES:
            self._add_agent(source, self._topic(source, "raw"), self._on_decision)
        self._add_agent("patterns", self._by_subject, self._on_sighting)

    def _topic(self, short: str, codec: str) -> Any:
        return self.app.topic(self._cluster.name(short), key_serializer=codec, value_serializer=codec)

    def _add_agent(self, name: str, topic: Any, handle: Callable[[Any], None]) -> None:
        async def agent(stream: Any) -> None:
            async for event in stream.events():
                message = event.message
                try:
                    handle(message)
                except StreamError as error:  # not the record's fault, so it must be read again
                    self.app.fail(error)
                except Exception as error:  # Faust would acknowledge it and say nothing
                    self._on_unreadable(message, error)
                self.app.taken[message.topic, message.partition] = message.offset
                await self.app.producer.buffer.wait_until_ebb()

        self.app.agent(topic, name=name)(agent)

    def _on_decision(self, message: Any) -> None:
        decision = cast(Decision, self._decoder.decode(unframed(message.value, message.headers))[1])
        origin = _origin_of(message)
        self._tables.apply(decision, origin)
        if decision["type"] == "trigger":
            for subject, sighting in alerts.sightings(decision):
                value = json.dumps({**sighting, "written_ms": origin.written_ms}).encode()
                self._by_subject.send_soon(key=subject.encode(), value=value)
        self._expire(origin.partition, origin.written_ms)

    def _on_sighting(self, message: Any) -> None:
        sighting = json.loads(message.value)
        origin = _origin_of(message)._replace(written_ms=sighting["written_ms"])
        self._tables.add_sighting(message.key.decode(), sighting, origin)
        self._expire(origin.partition, origin.written_ms)

    def _on_unreadable(self, message: Any, error: Exception) -> None:
        place = f"{message.topic}[{message.partition}] at offset {message.offset}"
        detail = f"the console could not read {place}: {error}"
        _log.error("%s", detail)
        origin = _origin_of(message)
        alert = {"id": place, "ts": origin.written_ms * 10**6, "detail": detail}
        self._tables.add_alert(alert | {"type": "alert", "code": "console_unreadable"}, origin)

    def _expire(self, partition: int, now_ms: int) -> None:
        """Expires old rows, but only when up to date: if one topic lags, a blocked case can look finished."""
        met = self._met.get(partition)
        current = met is not None and time.monotonic() - met.at < _CURRENT_S
        if current and now_ms - self._expired_at.get(partition, 0) >= _EXPIRE_EVERY_MS:
            self._expired_at[partition] = now_ms
            self._tables.expire(partition, now_ms - self._keep_ms)

    async def report_progress(self) -> None:
        """Reports how far each partition has got, so that a quiet market does not look like a stuck agent.

        A report goes to another topic than the rows that it covers, and could be read first. So it says where
        the changelogs ended once those rows were stored, and is believed only once they have been read.
        """
        asker = Background("console-ends")
        while True:
            await asyncio.sleep(_PROGRESS_S)
            try:
                await self._report_once(asker)
            except StreamError as error:
                _log.warning("%s", error)

    async def _report_once(self, asker: Background) -> None:
        rebalances, owned = self.app.rebalancing_count, self._owned()
        ts, at = time.time_ns(), time.monotonic()

        async def ends_of(names: Iterable[str]) -> dict[Place, int]:
            # An open transaction hides the committed decisions after it, so it counts as a backlog.
            places = [(topic, partition) for topic in names for partition in owned]
            return await awaited(asker, partial(self._cluster.ends, places, with_open=True))

        inputs = await ends_of((*topics.SOURCES, topics.BY_SUBJECT))
        if rebalances != self.app.rebalancing_count:
            return
        reports = {p: self._progress_of(p, _Goal(_of_partition(inputs, p), ts, at)) for p in owned}
        if await self.app.rows_stored():
            rows = await ends_of(MIRRORED)
            for partition, report in reports.items():
                report["rows"] = _of_partition(rows, partition)
                self._progress.send_soon(value=json.dumps(report).encode(), partition=partition)

    def _owned(self) -> set[int]:
        if self.app.rebalancing or not self.app.tables.actives_ready:
            return set()
        return {at.partition for at in self.app.assignor.assigned_actives()}

    def _progress_of(self, partition: int, latest: _Goal) -> AgentProgress:
        """Makes one report. It uses an older goal while decisions flow too steadily to meet the latest."""
        if not self._backlog(partition, latest):
            self._met[partition] = self._goals[partition] = latest
        elif not self._backlog(partition, self._goals.setdefault(partition, latest)):
            self._met[partition], self._goals[partition] = self._goals[partition], latest
        met = self._met.get(partition)
        as_of, lag_s = (met.ts, time.monotonic() - met.at) if met else (None, None)
        return AgentProgress(backlog=self._backlog(partition, latest), as_of=as_of, lag_s=lag_s)

    def _backlog(self, partition: int, goal: _Goal) -> int:
        reached = {topic: self.app.reached(self._cluster.name(topic), partition) for topic in goal.ends}
        return sum(max(0, end - reached[topic]) for topic, end in goal.ends.items())


def _origin_of(message: Any) -> Origin:
    return Origin(message.partition, message.offset, round(message.timestamp * 1000))


def _of_partition(ends: dict[Place, int], partition: int) -> dict[str, int]:
    return {topic: end for (topic, p), end in ends.items() if p == partition}


class Surveillance:
    """Runs the agents and the mirror together, until it is cancelled or either of them fails."""

    def __init__(self, cluster: Cluster, partitions: int, options: SurveillanceOptions) -> None:
        self.view = View(partitions)
        self.loaded = False  # until then, nothing may read the view
        self._cluster = cluster
        self._agents = Agents(cluster, options, lambda mpid: firm_of(mpid, self.view.settings))
        self._mirror = Mirror(cluster, self.view)

    async def run(self, on_change: Callable[[], None]) -> None:
        _silence_faust()
        await self._mirror.load()
        self.loaded = True
        jobs = (self._run_faust(), self._agents.report_progress(), self._mirror.follow(on_change))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            with suppress(Exception):
                await asyncio.wait_for(asyncio.gather(self._agents.app.stop(), self._mirror.close()), _STOP_S)

    async def _run_faust(self) -> None:
        app = self._agents.app
        starting = asyncio.create_task(app.start())
        while not app.failure.done():
            await asyncio.wait([app.failure], timeout=_WATCH_S)
            if error := app.crash_reason or (starting.done() and starting.exception()):
                app.fail(error)
        error = app.failure.result()
        cause = self._cluster.properties.masked(f"{type(error).__name__}: {error}")
        raise StreamError(f"the console's agents stopped, with Kafka at {self._cluster.bootstrap}: {cause}")


def _silence_faust() -> None:
    """Turns off Faust's logs, which list offsets and every retry. We report a failure in one line."""
    for name in ("faust", "mode", "aiokafka", App.__module__):  # a subclass logs under its own module
        logging.getLogger(name).setLevel(logging.CRITICAL)
