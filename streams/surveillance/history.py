"""Merges the agents' rows into one console's history, and labels each for filters and searches."""

import sys
from bisect import bisect_left
from collections.abc import Container, Hashable, Iterable, Iterator
from functools import cache
from operator import attrgetter
from typing import Any, Final

from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import ALL_CLASSES, Fields, Record
from riskfuse.schemas.members import NAME_KINDS, NameKind
from riskfuse.schemas.settings.model import Settings, owner_of
from riskfuse.streams.surveillance import alerts, cases, rows
from riskfuse.streams.surveillance.cases import Case
from riskfuse.streams.surveillance.index import UNLISTED, Entry, Index, What, Who, shared, who
from riskfuse.streams.surveillance.ownership import Ownership, moment_of
from riskfuse.streams.surveillance.rows import Row, Table
from riskfuse.streams.surveillance.time_blocked import NOT_LIFTED, Interval, TimeBlocked

_EVENTS_MAX: Final = 10**15  # in a partition; an answer's rank has its time above this and its event below
_NEIGHBOURS: Final = 32  # how far from an RPM trigger its owner's other rates can be, among its triggers
_TS: Final = attrgetter("ts")


@cache
def _what(*classes: str) -> What:
    return classes


def _tags(names: Iterable[str | None], *marks: Hashable) -> tuple[Hashable, ...]:
    words = [shared(word) for name in names if name for word in name.casefold().split()]
    return shared(tuple(dict.fromkeys((*words, *filter(None, marks)))))


def _place(cause: Cause) -> str:
    return f"{cause['topic']}/{cause['partition']}/{cause['offset']}"


def _refused(scope: Fields) -> Hashable:
    return "refused", scope.get("mpid"), scope.get("firm"), scope.get("group")


def _blocking_rate(scope: Fields) -> Hashable:
    return "rpm", owner_of(scope.get("firm"), scope.get("group"))


def moment_in(row: Fields) -> int:
    """Returns when a row's event happened, to be compared with the changes of the settings."""
    ts = cases.began(row) if cases.has_scope(row) else row["ts"]
    return moment_of(
        row.get("received_ts") or ts, row.get("first_ms") or row.get("written_ms") or ts // 10**6
    )


class History:
    def __init__(self) -> None:
        self.settings = Settings()
        self.ownership = Ownership()
        self.cases, self.alerts, self.leaks, self.requests = Index(), Index(), Index(), Index(by_time=False)
        self.time_blocked = TimeBlocked()
        self.pauses_and_resumes: dict[str, Record] = {}
        # The names in decisions and in usage, and the classes that the settings give to roots.
        self.seen: dict[NameKind, set[str]] = {kind: set() for kind in NAME_KINDS}
        self._tables: dict[Table, Index] = {
            "cases": self.cases,
            "alerts": self.alerts,
            "leaks": self.leaks,
            "requests": self.requests,
        }
        self._newest_ms = 0

    def set_settings(self, settings: Settings, written_ms: int) -> None:
        """Takes the next version. Any row that overtook it is labelled again."""
        later = list(self._stored(range(written_ms, sys.maxsize))) if self._newest_ms >= written_ms else []
        for table, entry, row in later:
            self._remove(table, entry, row)
        self.settings = settings
        self.ownership.add(settings, written_ms)
        self.seen["class"].update(settings.classes.values())
        for table, _, row in later:
            self.add(table, row)

    def see(self, record: Fields) -> None:
        for kind, names in self.seen.items():
            if name := record.get(kind):
                names.add(name)

    def add(self, table: Table, row: Any) -> None:
        self._newest_ms = max(self._newest_ms, row.get("written_ms", 0))
        if table == "cases":
            self._add_case(row)
        elif table == "requests":
            self._add_answer(row)
        elif table == "leaks":
            if row["delay_ns"] >= 0:  # rules version 1 also reported a fill from before the trigger
                tags = _tags((row["trigger_id"], row["instrument"]))
                self.leaks.put(self._entry(row["id"], row, row, tags, number=row["qty"]))
        elif row["kind"] in alerts.RUN_KINDS:
            self._add_run(row)
        else:
            self._add_alert(row)

    def _entry(self, key: str, row: Any, scope: Fields, tags: tuple[Hashable, ...], number: int = 0) -> Entry:
        protection = scope.get("protection") and sys.intern(scope["protection"])
        stored_ms = max(row.get("first_ms") or row.get("written_ms", 0), row.get("carried_ms", 0))
        about, classes, ts = self.who_of(row, scope), self.classes_of(scope), row["ts"]
        return Entry(key, ts, ts, about, classes, protection, tags, number, shared(stored_ms), row)

    def who_of(self, row: Fields, scope: Fields) -> Who:
        """Returns whom a row was about at its own time. Only a case has a `scope` apart from the row."""
        if mpid := scope.get("mpid"):
            return who(mpid, row.get("moved_to") or self.ownership.moved_to(mpid, moment_in(row)))
        request, group = row.get("request", {}), scope.get("group")
        is_members_edit = request.get("type") == "settings" and request.get("by") == "member"
        firm = request.get("requested_by") if is_members_edit else scope.get("firm")
        firms = self.ownership.firms_at(group, moment_in(row)) if group else ()
        return who(None, None, firm, group, firms, tuple(sorted(row.get("blocked", ()))))

    def firm_in(self, about: Who) -> str | None:
        return about.firm or about.moved_to or (about.mpid and self.ownership.first_firm(about.mpid))

    def classes_of(self, scope: Fields) -> What:
        klass = scope.get("class")
        if klass is None and scope.get("market") == "simple" and scope.get("instrument"):
            klass = self.settings.class_of(scope["instrument"])
        return _what(*scope.get("classes") or ()) if klass in (None, ALL_CLASSES) else _what(klass)

    def _add_case(self, part: Case) -> None:
        was = self.cases.entries.get(part["id"])
        old = self.cases.row_of(was) if was else None
        case = cases.merged(old, part)
        if not cases.has_scope(case):  # its cancel or its unblock came first
            stored_ms = case.get("first_ms", 0)
            self.cases.put(Entry(case["id"], 0, 0, UNLISTED, (), None, (), 0, stored_ms, dict(case)))
            return
        scope = cases.scope_of(case)
        tags = _tags([scope.get("instrument")], cases.is_blocking_rate(case) and _blocking_rate(scope))
        entry = self._entry(shared(case["id"]), case, scope, tags)
        entry.rank = entry.ts = shared(cases.began(case))
        before = set(self._intervals(old, was) if was else ())
        after = set(self._intervals(case, self.cases.put(entry)))
        for changed, by in ((before - after, -1), (after - before, 1)):
            for each in changed:
                self.time_blocked.change(*each, by)
        self.see(scope)
        self.seen["mpid"].update(entry.who.mpids)

    def _intervals(self, case: Any, entry: Entry) -> Iterator[tuple[Who, What, Interval]]:
        """Yields the times that a case blocked quotes. A block on a single side does not count."""
        if case.get("what") != "quotes" or (scope := case["scope"]).get("instrument"):
            return
        firm, whats = scope.get("firm"), [_what(each) for each in entry.what] or [entry.what]
        for mpid, ts in case["blocked"].items():
            about = who(mpid, self.ownership.unless_first(mpid, firm)) if firm else entry.who
            start = entry.ts if ts == entry.ts else ts  # the same object, to save memory
            interval = start, max(start, case.get("lifted", {}).get(mpid, NOT_LIFTED)), entry.key
            yield from ((about, what, interval) for what in whats)

    def _add_answer(self, answer: Record) -> None:
        """Keeps an answer by where its request is. A tick's cause is whatever event moved the time on."""
        request, key = answer["request"], _place(answer["cause"])
        if request["type"] == "tick" or (self.requests.get(key) or answer)["id"] != answer["id"]:
            key = answer["id"]
        if (self.requests.get(key) or {}).get("carried_ms", 0) > answer.get("carried_ms", 0):
            return
        words = answer.get("instrument"), *map(request.get, ("trigger_id", "operator", "requested_by"))
        tags = _tags(words, answer["type"] == "refused" and _refused(answer))
        entry = self._entry(key, answer, answer, tags)
        entry.rank = answer["order"][0] * _EVENTS_MAX + answer["order"][1]
        self.requests.put(entry)
        if rows.is_pause_or_resume(answer):
            self.pauses_and_resumes[answer["id"]] = answer

    def _add_alert(self, alert: Record) -> None:
        key = "/".join(map(str, rows.flood_of(alert))) if alert["kind"] == "data" else alert["id"]
        first = self.alerts.get(key)
        if first is None or (alert["ts"], alert["id"]) < (first["ts"], first["id"]):
            self.alerts.put(self._entry(key, alert, alert, ()))
            self.see(alert)

    def _add_run(self, run: Record) -> None:
        if run.get("mpid") and (moved_to := self.who_of(run, run).moved_to):  # format 1 did not say
            run = run | {"moved_to": moved_to}
        subject = alerts.subject_of(run["kind"], run)
        others = self.alerts.tags.get((subject,), [])
        for other in others[bisect_left(others, alerts.start_of(run), key=_TS) :]:
            if other.number <= run["ts"] and (union := alerts.joined(run, self.alerts.row_of(other))):
                run = union
                self.alerts.remove(other)
        key = f"{subject}/{run['period_ms']}/{run['first']}"
        tags = _tags([run.get("instrument"), *run.get("firms", ())], shared((subject,)))
        self.alerts.put(self._entry(key, run, run, tags, number=alerts.start_of(run)))
        self.see(run)

    def runs_with(self, subject: str, ts: int) -> Iterator[str]:
        """Yields the key of the alert that has a subject's trigger, if there is one."""
        runs = self.alerts.tags.get((subject,), [])
        for run in runs[(at := bisect_left(runs, ts, key=_TS)) : at + 1]:
            if run.number <= ts:
                yield run.key

    def answer_at(self, cause: Cause) -> Record | None:
        """Returns the answer to the request that is at this place in its topic."""
        found: Record | None = self.requests.get(_place(cause))
        return found

    def reset_of(self, case: Case) -> Record | None:
        """Returns the answer that lifted a case. One answer may lift many, and one event may cause many."""
        for entry in reversed(self.requests.tags.get(case["id"], ())):
            answer: Record = self.requests.row_of(entry)
            if answer["type"] == "ack" and answer["cause"] == case["lifted_by"]:
                return answer
        return self.answer_at(case["lifted_by"])

    def refusals_to(self, scope: Fields) -> list[Entry]:
        """Returns the refused requests about one MPID, firm or group, the oldest first."""
        return self.requests.tags.get(_refused(scope), [])

    def rates_near(self, case: Case) -> list[Case]:
        """Returns the triggers of blocking RPM rates that the case's owner had at about the same time."""
        entries = self.cases.tags.get(_blocking_rate(cases.scope_of(case)), [])
        at = bisect_left(entries, cases.began(case), key=_TS)
        return [self.cases.row_of(each) for each in entries[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS]]

    def _stored(self, within_ms: range) -> Iterator[tuple[Table, Entry, Any]]:
        """Yields the newest first, because a list's last entry is the quickest to remove."""
        for table, index in self._tables.items():
            for entry in [each for each in reversed(index.entries.values()) if each.stored_ms in within_ms]:
                yield table, entry, index.row_of(entry)

    def _remove(self, table: Table, entry: Entry, row: Any) -> None:
        self._tables[table].remove(entry)
        if table == "cases":
            for each in self._intervals(row, entry):
                self.time_blocked.change(*each, -1)

    def expire(self, before_ms: int, in_force: Container[str]) -> list[Row]:
        """Deletes old rows. Returns those that are as old but still needed, and so must be stored again."""
        needed: list[Row] = []
        for table, entry, row in self._stored(range(before_ms)):
            if entry.key in in_force or row.get("written_ms", 0) >= before_ms or rows.is_pause_or_resume(row):
                needed.append((table, row))
            else:
                self._remove(table, entry, row)
        return needed
