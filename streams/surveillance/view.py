"""One console's copy of every table, with the settings and the workers' gauges. It only ever reads."""

import json
import time
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.tables import is_pause_or_resume

SILENT_S: Final = 5  # ten heartbeats, or ten reports of progress
_WORKER_LAG_TOLD: Final = 10_000


class View:
    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self.version = 0  # rises with each change to the tables or the settings
        self.settings = Settings()
        self.group_owners: dict[str, str] = {}  # a deleted group's block is still reset by its last owner
        self.cases: dict[str, Record] = {}
        self.blocking: set[str] = set()  # the cases with a block in force
        self.classes: set[str] = set()  # that a setting or a trigger has named
        self.leaks: dict[str, dict[str, Record]] = {}  # by trigger, then id
        self.requests: dict[str, Record] = {}
        self.pauses_and_resumes: dict[str, Record] = {}
        self.alerts: dict[str, Record] = {}
        self.heartbeats: dict[int, Record] = {}
        self.usage: dict[int, Record] = {}
        self._parts: dict[str, dict[str, Record]] = {}  # of each case, by partition
        self._trigger_of_leak: dict[str, str] = {}
        self._answers: dict[str, Record] = {}  # by cause
        self._progress: dict[int, tuple[float, Record]] = {}

    def set_settings(self, settings: Settings) -> None:
        self.version += 1
        self.settings = settings
        self.classes.update(settings.classes.values())
        self.group_owners |= {name: group["owner"] for name, group in settings.groups.items()}

    def set_progress(self, partition: int, report: Record) -> None:
        self._progress[partition] = time.monotonic(), report

    def set_row(self, table: str, key: str, row: Record | None) -> None:
        """None removes it."""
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

    def _set_case(self, name: str, partition: str, *, row: Record | None) -> None:
        parts = self._parts.setdefault(name, {})
        if row is None:
            parts.pop(partition, None)
        else:  # joined, so that a console which has lost its partition unawares cannot undo an unblock
            parts[partition] = cases.joined(parts.get(partition), row)
        case = None
        for part in parts.values():
            case = cases.joined(case, part)
        self.blocking.discard(name)
        if case is None:
            del self._parts[name]
        if case is None or not cases.scope_of(case):
            self.cases.pop(name, None)
            return
        self.cases[name] = case
        if klass := cases.scope_of(case).get("class"):
            self.classes.add(klass)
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
            self.requests[name] = self._answers[_named(row["cause"])] = row
            if is_pause_or_resume(row):
                self.pauses_and_resumes[name] = row
        elif (old := self.requests.pop(name, None)) is not None:
            self._answers.pop(_named(old["cause"]), None)

    def answer_to(self, cause: Record | None) -> Record | None:
        """A reset's answer shares its cause with the unblocks, and a kill's with the triggers."""
        return cause and self._answers.get(_named(cause))

    def silent_partitions(self) -> list[int]:
        oldest = time.time_ns() - SILENT_S * 10**9
        return [p for p in range(self.partitions) if self.heartbeats.get(p, {}).get("ts", 0) < oldest]

    def health(self) -> Record:
        now, reports = time.monotonic(), list(self._progress.values())
        known = len(reports) == self.partitions and all(report["as_of"] for _, report in reports)
        lag_s = max(now - at + report["lag_s"] for at, report in reports) if known else None
        silent = self.silent_partitions()
        waiting = [beat["lag"] for p, beat in self.heartbeats.items() if p not in silent]
        return {
            "behind": lag_s is None or lag_s > SILENT_S,
            "lag_s": lag_s and round(lag_s, 1),
            "as_of": min(report["as_of"] for _, report in reports) if known else None,
            "backlog": sum(report["backlog"] for _, report in reports),
            "partitions": self.partitions,
            "silent_partitions": silent,
            "last_heartbeat": max((self.heartbeats.get(p, {}).get("ts", 0) for p in silent), default=0)
            or None,
            "workers_behind": max(waiting, default=0) > _WORKER_LAG_TOLD,
            "workers_backlog": sum(waiting),
        }


def _named(cause: Record) -> str:
    return json.dumps([cause["topic"], cause["partition"], cause["offset"]])
