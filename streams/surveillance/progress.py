"""Reports how far the agents have got, so that a quiet market does not look like a stuck agent.

A report goes to another topic than the rows that it covers, and could be read first. So it says where the
history ended once those rows were stored, and is believed only once they have been read.
"""

import logging
import time
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.surveillance import topics
from riskfuse.streams.surveillance.faust_fixes import App
from riskfuse.streams.surveillance.view import AgentProgress
from riskfuse.streams.topics import Place

_log = logging.getLogger(__name__)


class _Goal(NamedTuple):
    """Where a partition's topics ended at one moment."""

    ends: dict[str, int]
    ts: int
    at: float  # the same moment by the monotonic clock


class ProgressReporter:
    def __init__(self, app: App, cluster: Cluster) -> None:
        self._app = app
        self._cluster = cluster
        self._asker = Background("console-ends")
        self._goals: dict[int, _Goal] = {}
        self._met: dict[int, _Goal] = {}

    async def reports(self) -> dict[int, AgentProgress]:
        """Returns a report for each of this console's partitions, or none if it cannot be sure."""
        try:
            return await self._reports()
        except StreamError as error:
            _log.warning("%s", error)
            return {}

    async def _reports(self) -> dict[int, AgentProgress]:
        app = self._app
        rebalances, owned = app.rebalancing_count, app.owned()
        ts, at = time.time_ns(), time.monotonic()

        async def ends_of(names: Iterable[str]) -> dict[Place, int]:
            # An open transaction hides the committed decisions after it, so it counts as a backlog.
            places = [(topic, partition) for topic in names for partition in owned]
            return await awaited(self._asker, partial(self._cluster.ends, places, with_open=True))

        inputs = await ends_of((*topics.SOURCES, topics.BY_SUBJECT))
        if rebalances != app.rebalancing_count:
            return {}
        goals = {p: {topic: end for (topic, each), end in inputs.items() if each == p} for p in owned}
        reports = {p: self._progress_of(p, _Goal(ends, ts, at)) for p, ends in goals.items()}
        if not await app.rows_stored():
            return {}
        for (_, partition), end in (await ends_of([topics.HISTORY])).items():
            reports[partition]["history"] = end
        return reports

    def _progress_of(self, partition: int, latest: _Goal) -> AgentProgress:
        """Makes one report. It uses an older goal while decisions flow too steadily to meet the latest."""
        if not self._backlog(partition, latest):
            self._met[partition] = self._goals[partition] = latest
        elif not self._backlog(partition, self._goals.setdefault(partition, latest)):
            self._met[partition], self._goals[partition] = self._goals[partition], latest
        met = self._met.get(partition)
        as_of, lag_s = (met.ts, time.monotonic() - met.at) if met else (None, None)
        return AgentProgress(backlog=self._backlog(partition, latest), as_of=as_of, lag_s=lag_s, history=0)

    def _backlog(self, partition: int, goal: _Goal) -> int:
        reached = {topic: self._app.reached(self._cluster.name(topic), partition) for topic in goal.ends}
        return sum(max(0, end - reached[topic]) for topic, end in goal.ends.items())
