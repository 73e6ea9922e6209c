"""The Faust app: its topics, its tables, its agents and its timers.

It departs from the usual in three ways. A stream of decisions gives batches, because Faust's own work on
each message, which `take` does not spare, would cost more than ours. The windows are our own, because Faust's
follow the wall clock. And history is a topic and not a table, because every console needs all of it.
"""

import logging
import time
import zlib
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Final, NamedTuple

from faust import StreamT

from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.threads import aside
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance import alerts, rows, topics
from riskfuse.streams.surveillance.alerts import Sighting, Windows
from riskfuse.streams.surveillance.faust_fixes import App
from riskfuse.streams.surveillance.history import History
from riskfuse.streams.surveillance.models import DecisionsCodec, Page, Sightings
from riskfuse.streams.surveillance.ownership import moment_of
from riskfuse.streams.surveillance.progress import ProgressReporter
from riskfuse.streams.surveillance.rows import Decided, Row
from riskfuse.streams.surveillance.view import View

PROGRESS_S: Final = 0.5
EXPIRE_S: Final = 600

_LATE_MS: Final = 900_000  # how much later than the others a trigger may be written, and be counted with them
_CLOCKS_APART_MS: Final = 3_600_000  # a row is dated by its worker's clock, and its page by a console's
_PAGE_ROWS: Final = 500
_DAY_MS: Final = 86_400_000

_log = logging.getLogger(__name__)


class SurveillanceOptions(NamedTuple):
    rules: alerts.AlertRules
    keep_days: int

    def kept_from_ms(self) -> int:
        return _now_ms() - self.keep_days * _DAY_MS


def _now_ms() -> int:
    return time.time_ns() // 10**6


def create_app(  # noqa: C901 (each agent counts as a branch)
    cluster: Cluster, options: SurveillanceOptions, view: View, turn: Callable[[], Awaitable[object]]
) -> App:
    """Declares the app. It awaits `turn` before each fetch, so that the blocks in force can go first."""
    app = App(cluster, batched=topics.SOURCES, turn=turn)

    def topic(short: str, **schema: Any) -> Any:
        return app.topic(cluster.name(short), key_serializer="json", **schema)

    avro = DecisionsCodec(Decoder(cluster), app.fail)
    triggers, commands, notices = (topic(short, value_serializer=avro) for short in topics.SOURCES)
    by_subject = topic(topics.BY_SUBJECT, value_type=Sightings)
    history = topic(topics.HISTORY, value_type=Page)
    progress = topic(topics.PROGRESS, value_serializer="json")

    recent = app.Table(
        "recent",
        help="The triggers that a window may still reach, by the partition and offset of their batch",
        changelog_topic=topic(topics.changelog("recent"), value_type=Sightings, allow_empty=True),
    )
    floods = app.Table(
        "floods",
        help="The first data alert in the latest minute, for each code, MPID and partition",
        changelog_topic=topic(topics.changelog("floods"), value_serializer="json"),
    )
    counter = _Counter(app, recent, options.rules, view)
    reporter = ProgressReporter(app, cluster)

    def publish(found: list[Row], partition: int, commands: int = 0) -> None:
        for start in range(0, len(found), _PAGE_ROWS):
            page = Page(rows=found[start : start + _PAGE_ROWS], commands=commands)
            history.send_soon(value=page, partition=partition)

    def wanted(batch: list[Decided]) -> list[Decided]:
        """Leaves out what has already expired, of which a new console may find years."""
        kept_from_ms = options.kept_from_ms()
        return [each for each in batch if each.written_ms >= kept_from_ms or view.depends_on(each.decision)]

    @app.agent(triggers)
    async def open_cases(stream: StreamT[list[Decided]]) -> None:
        async for batch in stream:
            if batch := wanted(batch):
                publish(rows.rows_of(batch), batch[0].partition)
                for partition, seen in _by_counter(batch, view.history, view.partitions).items():
                    sightings = Sightings(triggers=seen, written_ms=batch[-1].written_ms)
                    by_subject.send_soon(value=sightings, partition=partition)

    @app.agent(commands)
    async def add_commands(stream: StreamT[list[Decided]]) -> None:
        async for batch in stream:
            if batch := wanted(batch):
                publish(rows.rows_of(batch), batch[0].partition, commands=batch[-1].offset + 1)

    @app.agent(notices)
    async def keep_notices(stream: StreamT[list[Decided]]) -> None:
        async for batch in stream:
            if batch := wanted(batch):
                found = rows.rows_of(batch)
                publish([row for row in found if not _is_in_flood(row, floods)], batch[0].partition)

    @app.agent(by_subject)
    async def find_repeats_and_storms(stream: StreamT[Sightings]) -> None:
        async for event in stream.events():
            at = event.message
            publish(counter.count(event.value, at.partition, at.offset), at.partition)

    @app.timer(PROGRESS_S)  # type: ignore[untyped-decorator]
    async def report_progress() -> None:
        for partition, report in (await reporter.reports()).items():
            progress.send_soon(value=report, partition=partition)

    @app.timer(EXPIRE_S)  # type: ignore[untyped-decorator]
    async def expire_history() -> None:
        """Each console forgets old rows. One then stores the needed ones again, and trims the topic."""
        if not view.is_current():
            return
        kept_from_ms = options.kept_from_ms()
        needed = view.expire(kept_from_ms)
        if 0 in app.owned():
            publish([(table, row | {"carried_ms": _now_ms()}) for table, row in needed], 0)
            try:
                if await app.rows_stored():
                    await aside(
                        partial(topics.trim, cluster, view.partitions, kept_from_ms - _CLOCKS_APART_MS)
                    )
            except StreamError as error:
                _log.warning("could not delete the console's old history: %s", error)

    return app


def sighting_in(decided: Decided, history: History) -> Sighting:
    trigger, ownership = decided.decision, history.ownership
    mpid, moment = trigger.get("mpid"), moment_of(trigger["ts"], decided.written_ms)
    moved_to, firm = (mpid and find(mpid, moment) for find in (ownership.moved_to, ownership.firm_at))
    return alerts.sighting_of(trigger, moved_to, firm)


def _by_counter(batch: list[Decided], history: History, partitions: int) -> dict[int, list[Sighting]]:
    """Groups triggers by the partition that counts them. An ARM trigger's two subjects share its class."""
    found = defaultdict(list)
    for each in (sighting_in(each, history) for each in batch if each.decision.get("type") == "trigger"):
        found[zlib.crc32((each.storm or each.repeat).encode()) % partitions].append(each)
    return found


def _is_in_flood(row: Row, floods: Any) -> bool:
    """Says whether an earlier data alert of the same minute stands for this one, and notes it if not."""
    if (alert := row[1]).get("kind") != "data":
        return False
    key, minute = rows.flood_of(alert)
    first, own = floods.get(key), [minute, alert["ts"], alert["id"]]
    if first is not None and first[0] == minute and first < own:
        return True
    floods[key] = own
    return False


class _Counter:
    """Keeps the windows equal to the table of recent triggers, which is what survives a restart."""

    def __init__(self, app: App, recent: Any, rules: alerts.AlertRules, view: View) -> None:
        self._app, self._recent, self._rules, self._view = app, recent, rules, view
        self._windows = Windows(rules)
        self._generation: int | None = None
        self._expires_at: dict[int, float] = {}

    def count(self, batch: Sightings, partition: int, offset: int) -> list[Row]:
        if self._expire(partition) or self._generation != self._app.consumer_generation_id:
            self._generation = self._app.consumer_generation_id
            known = (each for kept in self._recent.values() for each in _compacted(kept))
            self._windows = Windows(self._rules, known)
        self._recent[f"{partition}/{offset}"] = batch
        pieces = self._windows.add(_compacted(batch))
        return [("alerts", piece | {"written_ms": batch.written_ms}) for piece in pieces]

    def _expire(self, partition: int) -> bool:
        """Deletes old batches, unless a partition is behind and so may yet bring their neighbours."""
        now = time.monotonic()
        if now < self._expires_at.get(partition, now) or not self._view.is_current():
            return False
        self._expires_at[partition] = now + EXPIRE_S
        before_ms = _now_ms() - _LATE_MS - 1000 * max(rule.period_s for rule in self._rules)
        old = [key for key, kept in self._recent.items() if kept.written_ms < before_ms]
        for key in (key for key in old if key.startswith(f"{partition}/")):
            del self._recent[key]
        return bool(old)


def _compacted(batch: Sightings) -> list[Sighting]:
    """Gives a batch's triggers their type in place, so that the table and the windows share them."""
    batch.triggers[:] = map(alerts.compact, batch.triggers)
    return batch.triggers
