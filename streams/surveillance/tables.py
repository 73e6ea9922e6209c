"""Applies each decision to the tables. The tables may be any mappings, so this is tested without Faust."""

from collections.abc import Callable, Mapping, MutableMapping
from typing import Any, Final, NamedTuple

from riskfuse.schemas.decisions import Decision, read_id
from riskfuse.schemas.events import Fields, Record
from riskfuse.streams.surveillance import alerts, cases

_ALERT_PERIOD_NS: Final = 60 * 10**9  # a worker's alerts can come in floods, so one a minute stands for all

_BOOKKEEPING: Final = ("partition", "written_ms", "order")


class Origin(NamedTuple):
    """Where and when a decision was written. A row ages from then, so an old day played today is kept."""

    partition: int
    offset: int
    written_ms: int


class Tables:
    def __init__(
        self,
        tables: Mapping[str, MutableMapping[str, Any]],
        rules: alerts.AlertRules,
        firm_of: Callable[[str], str],
    ) -> None:
        self._tables = tables
        self._rules = rules
        self._firm_of = firm_of

    def _put(self, table: str, key: str, row: Fields, origin: Origin) -> None:
        """Stores a row. One that was built on an older row keeps the later of their two times."""
        written_ms = max(origin.written_ms, row.get("written_ms", 0))
        row = {**row, "partition": origin.partition, "written_ms": written_ms}
        if self._tables[table].get(key) != row:  # so that a repeat writes nothing
            self._tables[table][key] = row

    def apply(self, decision: Decision, origin: Origin) -> None:
        """Adds a decision to its table. A type from a newer release is skipped."""
        name = decision["id"]
        if decision["type"] == "trigger":
            self._add_to_case(cases.trigger_part(decision, origin.partition, origin.offset), origin)
        elif decision["type"] == "warning":
            self._put("alerts", name, {**cases.with_last_evidence(decision), "kind": "warning"}, origin)
        elif decision["type"] == "block" or decision["type"] == "cancel" or decision["type"] == "unblock":
            self._add_to_case(cases.command_part(decision), origin)
        elif decision["type"] == "leak":
            self._put("leaks", name, cases.without_nulls({**decision, "cause": None}), origin)
        elif decision["type"] in ("ack", "refused") and not decision.get("repeat"):
            # A request is dated by its sender, so its own time does not say which was decided first.
            order = [origin.written_ms, (place.event or 0) if (place := read_id(name)) else 0]
            self._put("requests", name, cases.without_nulls(decision) | {"order": order}, origin)
        elif decision["type"] == "alert":
            self.add_alert(cases.without_nulls(decision), origin)

    def _add_to_case(self, part: cases.Case, origin: Origin) -> None:
        # An MPID that joins a blocked firm may be blocked from another partition than the trigger's.
        key = f"{part['id']}@{origin.partition}"
        self._put("cases", key, cases.merged(self._tables["cases"].get(key), part), origin)

    def add_alert(self, alert: Record, origin: Origin) -> None:
        """Keeps the first alert of each code, MPID and minute."""
        minute = alert["ts"] // _ALERT_PERIOD_NS
        key = f"{alert['code']}/{alert.get('mpid', '')}/{minute}@{origin.partition}"
        first = self._tables["alerts"].get(key)
        if first is None or (alert["ts"], alert["id"]) < (first["ts"], first["id"]):
            self._put("alerts", key, alert | {"kind": "data"}, origin)

    def add_sighting(self, subject: str, sighting: alerts.Sighting, origin: Origin) -> None:
        """Counts a trigger toward a repeat or a storm, and updates the alerts that it affects."""
        tallies, key = self._tables["tallies"], alerts.key_of(subject, sighting, self._rules)
        self._put("tallies", key, alerts.tallied(tallies.get(key), sighting), origin)
        for name, alert in alerts.alerts(subject, sighting, tallies, self._rules, self._firm_of):
            self._put("alerts", name, alert, origin._replace(written_ms=tallies[name]["written_ms"]))

    def expire(self, partition: int, before_ms: int) -> None:
        """Deletes a partition's old rows, except those that a block or a pause in force depends on."""
        for table in self._tables.values():
            for key, row in list(table.items()):
                old = row["partition"] == partition and row["written_ms"] < before_ms
                if old and not cases.still_blocked(row) and not is_pause_or_resume(row):
                    del table[key]


def without_bookkeeping(row: Fields) -> Record:
    return {key: value for key, value in row.items() if key not in _BOOKKEEPING}


def is_pause_or_resume(row: Fields) -> bool:
    return row.get("type") == "ack" and row["request"].get("action") in ("pause", "resume")
