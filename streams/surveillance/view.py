"""What one console knows: the blocks in force, the history, the settings and the workers' readings."""

import time
from collections.abc import Iterable
from functools import cached_property
from typing import Final, TypedDict

from riskfuse.schemas.blocks_in_force import PauseInForce
from riskfuse.schemas.coverage import Coverage, coverage_of
from riskfuse.schemas.decisions import Asked, Cause, Command
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.members import Filter, KnownNames
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.unprotected import Placement, Unprotected
from riskfuse.streams.surveillance.history import History
from riskfuse.streams.surveillance.in_force import Blocks, pauses_in_force
from riskfuse.streams.surveillance.rows import Row, is_pause_or_resume

_BEHIND_AFTER_S: Final = 5  # ten reports of progress


class AgentProgress(TypedDict):
    """How far the agents have got in one partition."""

    backlog: int  # in offsets
    as_of: int | None  # they have applied every decision that was committed before this time
    lag_s: float | None  # how long ago that was
    history: int  # where its history ended once it had those decisions' rows


class View:
    """The state that the API answers from. Routes only read it."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self.version = 0  # rises with each change to the blocks, the pauses, the history or the settings
        self.history = History()
        self.blocks = Blocks(self.history)
        self.seen = self.history.seen
        self.usage: dict[int, Record] = {}
        self._heartbeats: dict[int, tuple[float, Record]] = {}  # each with when it came, by our own clock
        self._progress: dict[int, tuple[float, AgentProgress]] = {}

    @property
    def settings(self) -> Settings:
        return self.history.settings

    def set_settings(self, settings: Settings, written_ms: int) -> None:
        self.version += 1
        self.history.set_settings(settings, written_ms)
        self.blocks.on_settings()
        vars(self).pop("_placement", None)

    def set_heartbeat(self, partition: int, heartbeat: Record, age_s: float) -> None:
        self._heartbeats[partition] = time.monotonic() - age_s, heartbeat

    def set_usage(self, partition: int, usage: Record) -> None:
        self.version += usage["paused"] != self.usage.get(partition, {}).get("paused", [])
        self.usage[partition] = usage
        for window in usage["windows"]:
            self.history.see(window)

    def set_progress(self, partition: int, report: AgentProgress) -> None:
        self._progress[partition] = time.monotonic(), report

    def apply_command(self, command: Command) -> None:
        self.version += 1
        self.blocks.apply(command)

    def add_rows(self, rows: Iterable[Row]) -> None:
        self.version += 1
        for table, row in rows:
            self.history.add(table, row)

    def add_cases_in_force(self) -> None:
        """Gives each block in force a place in the history, though its commands may have been archived."""
        lacking = (
            name for name in self.blocks.by_trigger if "blocked" not in (self.history.cases.get(name) or ())
        )
        self.add_rows(("cases", self.blocks.case_of(name)) for name in lacking)

    def depends_on(self, decision: Fields) -> bool:
        """Says whether a block or a pause in force may need a decision, however old that is."""
        name = decision.get("id" if decision.get("type") == "trigger" else "trigger_id")
        return name in self.blocks.by_trigger or is_pause_or_resume(decision)

    def expire(self, before_ms: int) -> list[Row]:
        """Forgets old history. Returns the rows that are as old, and are still needed."""
        self.version += 1
        return self.history.expire(before_ms, self.blocks.by_trigger)

    def pauses(self) -> list[PauseInForce]:
        return pauses_in_force(self.usage, self.history.pauses_and_resumes.values())

    def request_at(self, cause: Cause) -> Asked | None:
        """Returns the request at a place in its topic, if it has been answered."""
        answer = self.history.answer_at(cause)
        return answer["request"] if answer else None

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

    def _lag_s(self) -> float | None:
        now, reports = time.monotonic(), self._progress.values()
        known = len(reports) == self.partitions and all(report["as_of"] for _, report in reports)
        return max(now - at + (report["lag_s"] or 0) for at, report in reports) if known else None

    def is_current(self) -> bool:
        return (lag_s := self._lag_s()) is not None and lag_s <= _BEHIND_AFTER_S

    def health(self) -> Record:
        """Returns how current the console is, and how the workers are doing."""
        lag_s, reports = self._lag_s(), self._progress.values()
        states = {partition: coverage.state for partition, coverage in self.coverages().items()}
        beats = [(states[partition] == "silent", beat) for partition, (_, beat) in self._heartbeats.items()]
        return {
            "behind": not self.is_current() or self.blocks.may_lack_some,
            "lag_s": lag_s and round(lag_s, 1),
            "as_of": min(report["as_of"] or 0 for _, report in reports) if lag_s is not None else None,
            "backlog": sum(report["backlog"] for _, report in reports),
            "partitions": self.partitions,
            # A client of release 0.1.0 watches only this list, so it has every kind of fault.
            "silent_partitions": [partition for partition, state in states.items() if state != "protected"],
            "last_heartbeat": max((beat["ts"] for silent, beat in beats if silent), default=None),
            "workers_behind": "behind" in states.values(),
            "workers_backlog": sum(beat["lag"] for silent, beat in beats if not silent),
        }
