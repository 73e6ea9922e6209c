"""Keeps one console's view current, from the workers' topics and from the agents' history."""

import asyncio
import json
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Final

from riskfuse.schemas.coverage import HEARTBEAT_SCHEMAS
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.block_list import last_block_list
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.log import changed_by
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance import rows, topics
from riskfuse.streams.surveillance.view import AgentProgress, View
from riskfuse.streams.topics import Place

_GAUGE_OFFSETS: Final = 4  # how far before the end to look for the last reading; the end is usually a marker
_REPORTS_MAX: Final = 1_000
_POLL_S: Final = 0.05
_POLL_MAX: Final = 1_000  # records; a poll that gives this many has left a backlog
_PREFETCH: Final = {"queued.max.messages.kbytes": 8 << 10}  # the default is 64 MiB for each reader

_log = logging.getLogger(__name__)


class Mirror:
    """It has two readers, so that no backlog of history can queue ahead of a block or a heartbeat."""

    def __init__(self, cluster: Cluster, view: View) -> None:
        self.blocks_are_current = asyncio.Event()  # all other work waits for this
        self._cluster = cluster
        self._view = view
        self._decoder = Decoder(cluster)
        self._workers, self._workers_thread = (
            Reader(cluster, settings=_PREFETCH),
            Background("console-workers"),
        )
        self._history, self._history_thread = (
            Reader(cluster, settings=_PREFETCH),
            Background("console-history"),
        )
        self._read_to: dict[Place, int] = {}  # of the commands and the history
        self._seqs = [0] * view.partitions
        self._reports: dict[int, deque[AgentProgress]] = {}  # those whose rows have not all been read

    def _places(self, *names: str) -> list[Place]:
        return [(name, partition) for name in names for partition in range(self._view.partitions)]

    async def load(self) -> None:
        """Reads everything so far, on another thread. Nothing else may use the view meanwhile."""
        await awaited(self._workers_thread, self._load)

    def _load(self) -> None:
        cluster = self._cluster
        # The end of the progress topic is taken first, so that no report on these rows is missed.
        own = cluster.ends(self._places(topics.PROGRESS)) | cluster.ends(self._places(topics.HISTORY))
        theirs = self._read(cluster.starts([("settings", 0)]))
        self._load_format_1()
        for stored in self._history.read(cluster.starts(self._places(topics.HISTORY)), own):
            with self._checked(stored):
                self._view.add_rows(json.loads(stored.value or b"")["rows"])
        theirs |= self._read(self._load_lists())
        self._view.add_cases_in_force()
        # These come last, so that old heartbeats do not pile up behind the rest and then look new.
        gauges = self._places(*topics.GAUGES)
        ends = cluster.ends(gauges)
        starts = {at: max(start, ends[at] - _GAUGE_OFFSETS) for at, start in cluster.starts(gauges).items()}
        for stored in self._workers.read(starts, ends):
            self._apply_gauge(stored, is_live=False)
        self._read_to = own | theirs
        self._workers.start(theirs | ends)
        self._history.start(own)

    def _read(self, starts: dict[Place, int]) -> dict[Place, int]:
        """Applies the workers' records from these offsets on, and returns where it stopped."""
        ends = {at: max(end, starts[at]) for at, end in self._cluster.ends(starts).items()}
        for stored in self._workers.read(starts, ends):
            self._apply(stored)
        return ends

    def _load_format_1(self) -> None:
        for stored in self._history.read_all(topics.format_1_places(self._cluster)):
            with self._checked(stored):
                if (row := json.loads(stored.value or "null")) is not None:  # a deleted row had expired
                    table = topics.FORMAT_1_TABLES[stored.topic]
                    self._view.add_rows([(table, rows.from_format_1(table, row))])

    def _load_lists(self) -> dict[Place, int]:
        """Applies each partition's last list of blocks, and returns where its commands go on from."""
        starts = self._cluster.starts(self._places("commands"))
        can_read_lists = topics.can_read(self._cluster, "blocks")
        for place, first in starts.items():
            listed = last_block_list(self._workers, place[1], self._known) if can_read_lists else None
            if listed is not None:
                for block in listed.blocks:
                    self._view.apply_command(block)
                self._seqs[place[1]], starts[place] = listed.seq, max(first, listed.offset)
            elif first:
                cure = "no list of blocks" if can_read_lists else f"no Read on {self._cluster.name('blocks')}"
                self._doubt(place, f"begins at offset {first}, and the console has {cure}")
        return starts

    def _doubt(self, place: Place, cause: str) -> None:
        if not self._view.blocks.may_lack_some:
            advice = "so its blocks may be wrong; `riskfuse status` has them from the journal"
            _log.warning("%s[%d] %s, %s", self._cluster.name(place[0]), place[1], cause, advice)
        self._view.blocks.may_lack_some = True

    async def follow_workers(self, on_change: Callable[[], None]) -> None:
        """Calls `on_change` when anything in the view changes, or a partition's coverage does."""
        before = None
        while True:
            found = await awaited(self._workers_thread, partial(self._workers.poll, _POLL_S, _POLL_MAX))
            for stored in found:
                self._apply(stored)
            if len(found) < _POLL_MAX // 2:  # the poll counts the ends of partitions too
                self.blocks_are_current.set()
            else:
                self.blocks_are_current.clear()
            now = self._view.version, [coverage.state for coverage in self._view.coverages().values()]
            if now != before:
                before = now
                on_change()

    def _apply(self, stored: Stored) -> None:
        if stored.topic == "commands":
            self._apply_command(stored)
        elif stored.topic == "settings":
            settings = changed_by(self._view.settings, stored.value)
            self._view.set_settings(settings, stored.message.timestamp()[1])
        else:
            self._apply_gauge(stored, is_live=True)

    def _known(self, value: bytes | None, schema: str) -> Any:
        """Returns None for any other record. The agents report it, and a lost command leaves a gap in seq."""
        with suppress(BadInputError):
            name, record = self._decoder.decode_sparse(value)
            return record if name == schema else None
        return None

    def _apply_command(self, stored: Stored) -> None:
        command, seq = self._known(stored.value, "command"), self._seqs[stored.partition]
        if command is not None and command["seq"] > seq:
            if command["seq"] > seq + 1:
                self._doubt(stored[:2], f"goes from seq {seq} to {command['seq']}")
            self._seqs[stored.partition] = command["seq"]
            self._view.apply_command(command)
        self._read_to[stored[:2]] = stored.offset + 1

    def _apply_gauge(self, stored: Stored, is_live: bool) -> None:
        """A live heartbeat is aged from its arrival. Only one from before the start needs its own `ts`."""
        try:
            schema, record = self._decoder.decode(stored.value)
        except BadInputError as error:
            _log.warning("skipped %s: %s", self._place(stored), error)
            return
        if schema in HEARTBEAT_SCHEMAS:
            age_s = 0 if is_live else abs(time.time_ns() - record["ts"]) / 10**9
            self._view.set_heartbeat(stored.partition, record, age_s)
        elif schema == "usage":
            self._view.set_usage(stored.partition, record)

    async def follow_history(self) -> None:
        while True:
            for stored in await awaited(
                self._history_thread, partial(self._history.poll, _POLL_S, _POLL_MAX)
            ):
                await self.blocks_are_current.wait()
                with self._checked(stored):
                    await self._apply_own(stored)

    async def _apply_own(self, stored: Stored) -> None:
        record, partition = json.loads(stored.value or b""), stored.partition
        if stored.topic == topics.PROGRESS:
            self._reports.setdefault(partition, deque(maxlen=_REPORTS_MAX)).append(record)
        else:
            # A case whose block is not in force is taken to be lifted, so history must never be ahead.
            while self._read_to["commands", partition] < record["commands"]:
                await asyncio.sleep(_POLL_S / 10)
            self._view.add_rows(record["rows"])
            self._read_to[stored[:2]] = stored.offset + 1
            await asyncio.sleep(0)
        waiting = self._reports.get(partition)
        while waiting and waiting[0]["history"] <= self._read_to[topics.HISTORY, partition]:
            self._view.set_progress(partition, waiting.popleft())

    @contextmanager
    def _checked(self, stored: Stored) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError):
            raise StreamError(
                f"{self._place(stored)} is not a console's record; run with --rebuild"
            ) from None

    def _place(self, stored: Stored) -> str:
        return f"{self._cluster.name(stored.topic)}[{stored.partition}] at offset {stored.offset}"

    async def close(self) -> None:
        await awaited(self._workers_thread, self._workers.close)
        await awaited(self._history_thread, self._history.close)
