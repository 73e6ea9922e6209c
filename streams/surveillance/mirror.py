"""Keeps a view up with the changelogs, the settings and the workers' gauges."""

import json
import logging
from collections.abc import Callable
from functools import partial
from typing import Final

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.log import changed_by
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance import topics
from riskfuse.streams.surveillance.view import View

_TABLE_OF: Final = {topics.changelog(name): name for name in topics.TABLES if name != "tallies"}
_GAUGE_OFFSETS: Final = 4  # back from the end, which is usually a marker, to the last reading
_POLL_S: Final = 0.1

_log = logging.getLogger(__name__)


class Mirror:
    def __init__(self, cluster: Cluster, view: View) -> None:
        self._cluster = cluster
        self._view = view
        self._decoder = Decoder(cluster)
        self._reader = Reader(cluster)
        self._thread = Background("console-mirror")

    async def load(self) -> None:
        """Nothing else may touch the view meanwhile."""
        await awaited(self._thread, self._load)

    def _load(self) -> None:
        every = range(self._view.partitions)
        whole = [("settings", 0), *((topic, p) for topic in _TABLE_OF for p in every)]
        gauges = [(topic, p) for topic in topics.GAUGES for p in every]
        # The reports' place is taken first, so that none which vouches for these rows is missed.
        ends = self._cluster.ends((topics.PROGRESS, p) for p in every) | self._cluster.ends(whole + gauges)
        starts = self._cluster.starts(whole + gauges)
        starts |= {at: max(starts[at], ends[at] - _GAUGE_OFFSETS) for at in gauges}
        for stored in self._reader.read(starts, ends):
            self._apply(stored)
        self._reader.start(ends)

    async def follow(self, on_change: Callable[[], None]) -> None:
        while True:
            before = self._view.version
            for stored in await awaited(self._thread, partial(self._reader.poll, _POLL_S)):
                self._apply(stored)
            if self._view.version != before:
                on_change()

    def _apply(self, stored: Stored) -> None:
        view, value = self._view, stored.value
        if stored.topic == "settings":
            view.set_settings(changed_by(view.settings, value))
        elif stored.topic in topics.GAUGES:
            try:
                gauge = view.heartbeats if stored.topic == "heartbeats" else view.usage
                gauge[stored.partition] = self._decoder.decode(value)[1]
            except BadInputError as error:
                _log.warning("passed over %s: %s", self._place(stored), error)
        else:
            self._apply_own(stored)

    def _apply_own(self, stored: Stored) -> None:
        try:
            row = json.loads(stored.value or "null")
            if stored.topic == topics.PROGRESS:
                self._view.set_progress(stored.partition, row)
            else:
                self._view.set_row(_TABLE_OF[stored.topic], json.loads(stored.message.key() or ""), row)
        except (ValueError, KeyError, TypeError):
            raise StreamError(
                f"{self._place(stored)} is not a console's record; run with --rebuild"
            ) from None

    def _place(self, stored: Stored) -> str:
        return f"{self._cluster.name(stored.topic)}[{stored.partition}] at offset {stored.offset}"

    async def close(self) -> None:
        await awaited(self._thread, self._reader.close)
