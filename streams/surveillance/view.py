"""One console's copy of every table, of the settings and of the workers' readings, and how it is read."""

import json
import logging
import time
from collections import deque
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, Final, NotRequired, TypedDict, cast

from riskfuse.schemas.coverage import HEARTBEAT_SCHEMAS, Coverage, coverage_of
from riskfuse.schemas.decisions import Asked, Cause, Trigger
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.members import NAME_KINDS, Filter, KnownNames, NameKind
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.unprotected import Placement, Unprotected
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.log import changed_by
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance import cases, topics
from riskfuse.streams.surveillance.cases import Case, without_nulls
from riskfuse.streams.surveillance.tables import is_pause_or_resume
from riskfuse.streams.topics import Place

_BEHIND_AFTER_S: Final = 5  # ten reports of progress
MIRRORED: Final = {topics.changelog(name): name for name in topics.TABLES if name != "tallies"}
_GAUGE_OFFSETS: Final = 4  # how far before the end to look for the last reading; the end is usually a marker
_REPORTS_MAX: Final = 1_000
_POLL_S: Final = 0.1
_TRIGGERS_CACHED: Final = 64  # an open page asks for its trigger again at every change

_log = logging.getLogger(__name__)


class AgentProgress(TypedDict):
    """How far the agents have got in one partition."""

    backlog: int  # in offsets
    as_of: int | None  # they have applied every decision that was committed before this time
    lag_s: float | None  # how long ago that was
    rows: NotRequired[dict[str, int]]  # where each changelog ended once it had those decisions' rows


class View:
    """The state that the API answers from. Only the mirror changes it."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self.version = 0  # rises with each change to the tables or the settings
        self.settings = Settings()
        self.group_owners: dict[str, str] = {}  # a deleted group's block is still reset by its last owner
        self.cases: dict[str, Case] = {}
        self.blocking: set[str] = set()  # the cases with a block in force
        # The names in decisions and in usage, and the classes that the settings give to roots.
        self.seen: dict[NameKind, set[str]] = {kind: set() for kind in NAME_KINDS}
        self.leaks: dict[str, dict[str, Record]] = {}  # by trigger, then id
        self.requests: dict[str, Record] = {}
        self.pauses_and_resumes: dict[str, Record] = {}
        self.alerts: dict[str, Record] = {}
        self.usage: dict[int, Record] = {}
        self._parts: dict[str, dict[str, Case]] = {}  # of each case, by partition
        self._trigger_of_leak: dict[str, str] = {}
        self._asked: dict[tuple[str, int, int], Asked] = {}  # by cause
        self._heartbeats: dict[int, tuple[float, Record]] = {}  # each with when it came, by our own clock
        self._progress: dict[int, tuple[float, AgentProgress]] = {}

    def set_settings(self, settings: Settings) -> None:
        self.version += 1
        self.settings = settings
        vars(self).pop("_placement", None)
        self.seen["class"].update(settings.classes.values())
        self.group_owners |= {name: group["owner"] for name, group in settings.groups.items()}

    def set_heartbeat(self, partition: int, heartbeat: Record, age_s: float) -> None:
        self._heartbeats[partition] = time.monotonic() - age_s, heartbeat

    def set_usage(self, partition: int, usage: Record) -> None:
        self.usage[partition] = usage
        for window in usage["windows"]:
            self._see(window)

    def set_progress(self, partition: int, report: AgentProgress) -> None:
        self._progress[partition] = time.monotonic(), report

    def set_row(self, table: str, key: str, row: Any) -> None:
        """Stores a row from a changelog, or removes the key if the row is None."""
        self.version += 1
        if table == "cases":
            self._set_case(*key.rsplit("@", 1), row=row)
        elif table == "leaks":
            self._set_leak(key, row)
        elif table == "requests":
            self._set_request(key, row)
        elif row is None:
            self.alerts.pop(key, None)
        else:
            self.alerts[key] = row
            self._see(row)

    def _see(self, record: Fields) -> None:
        for kind, names in self.seen.items():
            if name := record.get(kind):
                names.add(name)

    def _set_case(self, name: str, partition: str, *, row: Case | None) -> None:
        parts = self._parts.setdefault(name, {})
        if row is None:
            parts.pop(partition, None)
        else:  # merged, so that a console that has lost its partition without knowing cannot undo an unblock
            parts[partition] = cases.merged(parts.get(partition), row)
        case = None
        for part in parts.values():
            case = cases.merged(case, part)
        self.blocking.discard(name)
        if case is None:
            del self._parts[name]
        if case is None or ("trigger" not in case and "scope" not in case):
            self.cases.pop(name, None)
            return
        self.cases[name] = case
        self._see(cases.scope_of(case))
        self.seen["mpid"].update(case.get("blocked", ()))
        if cases.still_blocked(case):
            self.blocking.add(name)

    def _set_leak(self, name: str, row: Record | None) -> None:
        if row is not None:
            self._trigger_of_leak[name] = row["trigger_id"]
            self.leaks.setdefault(row["trigger_id"], {})[name] = row
        elif (trigger := self._trigger_of_leak.pop(name, None)) is not None:
            del self.leaks[trigger][name]
            if not self.leaks[trigger]:
                del self.leaks[trigger]

    def _set_request(self, name: str, row: Record | None) -> None:
        if row is not None:
            self.requests[name], self._asked[_named(row["cause"])] = row, row["request"]
            if is_pause_or_resume(row):
                self.pauses_and_resumes[name] = row
        elif (old := self.requests.pop(name, None)) is not None:
            self._asked.pop(_named(old["cause"]), None)

    def request_at(self, cause: Cause) -> Asked | None:
        """Returns the reset that caused an unblock, or the kill that caused a trigger."""
        return self._asked.get(_named(cause))

    def coverages(self) -> dict[int, Coverage]:
        """Returns whether each partition is protecting its members now."""
        now = time.monotonic()
        heard = (self._heartbeats.get(partition, (now, None)) for partition in range(self.partitions))
        return {partition: coverage_of(beat, now - at) for partition, (at, beat) in enumerate(heard)}

    def unprotected(self, wanted: Filter) -> list[Unprotected]:
        return self._placement.unprotected(self.coverages(), wanted, self.seen["mpid"])

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self.settings, self.partitions)

    def known_names(self) -> KnownNames:
        known = KnownNames(self.settings)
        for kind, names in self.seen.items():
            known.add(kind, names)
        return known

    def health(self) -> Record:
        """Returns how current the console is, and how the workers are doing."""
        now, reports = time.monotonic(), list(self._progress.values())
        known = len(reports) == self.partitions and all(report["as_of"] for _, report in reports)
        lag_s = max(now - at + (report["lag_s"] or 0) for at, report in reports) if known else None
        states = {partition: coverage.state for partition, coverage in self.coverages().items()}
        beats = [(states[partition] == "silent", beat) for partition, (_, beat) in self._heartbeats.items()]
        return {
            "behind": lag_s is None or lag_s > _BEHIND_AFTER_S,
            "lag_s": lag_s and round(lag_s, 1),
            "as_of": min(report["as_of"] or 0 for _, report in reports) if known else None,
            "backlog": sum(report["backlog"] for _, report in reports),
            "partitions": self.partitions,
            # A client of release 0.1.0 watches only this list, so it has every kind of fault.
            "silent_partitions": [partition for partition, state in states.items() if state != "protected"],
            "last_heartbeat": max((beat["ts"] for silent, beat in beats if silent), default=None),
            "workers_behind": "behind" in states.values(),
            "workers_backlog": sum(beat["lag"] for silent, beat in beats if not silent),
        }


def _named(cause: Cause) -> tuple[str, int, int]:
    return cause["topic"], cause["partition"], cause["offset"]


class Mirror:
    """Keeps a view current with the changelogs, the settings, and the workers' heartbeats and usage."""

    def __init__(self, cluster: Cluster, view: View) -> None:
        self._cluster = cluster
        self._view = view
        self._decoder = Decoder(cluster)
        self._reader = Reader(cluster)
        self._read_to: dict[Place, int] = {}
        self._reports: dict[int, deque[AgentProgress]] = {}  # those whose rows have not all been read
        self._thread = Background("console-mirror")

    async def load(self) -> None:
        """Reads everything so far, on another thread. Nothing else may use the view meanwhile."""
        await awaited(self._thread, self._load)

    def _load(self) -> None:
        every = range(self._view.partitions)
        tables = [("settings", 0), *((topic, p) for topic in MIRRORED for p in every)]
        # The end of the progress topic is taken first, so that no report on these rows is missed.
        ends = self._cluster.ends((topics.PROGRESS, p) for p in every) | self._cluster.ends(tables)
        for stored in self._reader.read(self._cluster.starts(tables), ends):
            self._apply(stored)
        # These come last, so that old heartbeats do not pile up behind the tables and then look new.
        gauges = [(topic, p) for topic in topics.GAUGES for p in every]
        ends |= self._cluster.ends(gauges)
        starts = {
            at: max(start, ends[at] - _GAUGE_OFFSETS) for at, start in self._cluster.starts(gauges).items()
        }
        for stored in self._reader.read(starts, ends):
            self._apply_gauge(stored, is_live=False)
        self._read_to = ends
        self._reader.start(ends)

    async def follow(self, on_change: Callable[[], None]) -> None:
        """Calls `on_change` when the tables or the settings change, or a partition's coverage does."""
        before = None
        while True:
            for stored in await awaited(self._thread, partial(self._reader.poll, _POLL_S)):
                self._apply(stored)
            now = self._view.version, [coverage.state for coverage in self._view.coverages().values()]
            if now != before:
                before = now
                on_change()

    def _apply(self, stored: Stored) -> None:
        if stored.topic == "settings":
            self._view.set_settings(changed_by(self._view.settings, stored.value))
        elif stored.topic in topics.GAUGES:
            self._apply_gauge(stored, is_live=True)
        else:
            self._apply_own(stored)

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

    def _apply_own(self, stored: Stored) -> None:
        try:
            row = json.loads(stored.value or "null")
            if stored.topic == topics.PROGRESS:
                self._reports.setdefault(stored.partition, deque(maxlen=_REPORTS_MAX)).append(row)
            else:
                self._view.set_row(MIRRORED[stored.topic], json.loads(stored.message.key() or ""), row)
                self._read_to[stored.topic, stored.partition] = stored.offset + 1
            self._accept_reports(stored.partition)
        except (ValueError, KeyError, TypeError):
            raise StreamError(
                f"{self._place(stored)} is not a console's record; run with --rebuild"
            ) from None

    def _accept_reports(self, partition: int) -> None:
        waiting = self._reports.get(partition)
        while waiting:
            rows = waiting[0].get("rows", {})
            if any(self._read_to.get((topic, partition), 0) < end for topic, end in rows.items()):
                return
            self._view.set_progress(partition, waiting.popleft())

    def _place(self, stored: Stored) -> str:
        return f"{self._cluster.name(stored.topic)}[{stored.partition}] at offset {stored.offset}"

    async def close(self) -> None:
        await awaited(self._thread, self._reader.close)


class TriggerReader:
    """Reads a trigger's whole record from its topic. A table of all the evidence would be too large."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._thread = Background("console-evidence")
        self._cached = lru_cache(_TRIGGERS_CACHED)(self._read)

    async def trigger_of(self, case: Case) -> Trigger | None:
        if "stored" not in case:
            return None
        return await awaited(self._thread, partial(self._cached, case["id"], **case["stored"]))

    def _read(self, name: str, partition: int, offset: int) -> Trigger:
        place = "triggers", partition
        with Reader(self._cluster) as reader:
            for stored in reader.read({place: offset}, {place: offset + 1}):
                if (trigger := Decoder(self._cluster).decode(stored.value)[1])["id"] == name:
                    return cast(Trigger, without_nulls(trigger))
        raise StreamError(f"trigger {name} is no longer where it was in its topic; run with --rebuild")
