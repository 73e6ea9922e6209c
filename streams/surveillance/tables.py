"""What each decision does to the tables. These take any mappings, so they are tested without Faust."""

from collections.abc import Callable, Mapping, MutableMapping
from typing import Final, NamedTuple

from riskfuse.schemas.decisions import read_id
from riskfuse.schemas.events import Record
from riskfuse.streams.surveillance import alerts, cases

_ALERT_PERIOD_NS: Final = 60 * 10**9  # a worker's alerts can come in floods, so one a minute stands for all

_BOOKKEEPING: Final = ("partition", "written_ms", "order")

Table = MutableMapping[str, Record]


class Origin(NamedTuple):
    """Where and when a decision was written. A row ages from then, so an old day played today is kept."""

    partition: int
    offset: int
    written_ms: int


class Tables:
    def __init__(self, tables: Mapping[str, Table], rules: alerts.Rules, firm_of: Callable[[str], str]):
        self._tables = tables
        self._rules = rules
        self._firm_of = firm_of

    def _put(self, table: str, key: str, row: Record, origin: Origin) -> None:
        """A row that was built on an older one keeps the later of their times."""
        written_ms = max(origin.written_ms, row.get("written_ms", 0))
        row = row | {"partition": origin.partition, "written_ms": written_ms}
        if self._tables[table].get(key) != row:  # so that a repeat writes nothing
            self._tables[table][key] = row

    def take(self, decision: Record, origin: Origin) -> None:
        """Passes over a type that it does not know."""
        kind, name = decision["type"], decision["id"]
        if kind in ("trigger", "block", "cancel", "unblock"):
            part = cases.part_of(decision, origin.partition, origin.offset)
            # An MPID that joins a blocked firm may be blocked from another partition than the trigger's.
            key = f"{part['id']}@{origin.partition}"
            self._put("cases", key, cases.joined(self._tables["cases"].get(key), part), origin)
        elif kind == "leak":
            self._put("leaks", name, cases.present(decision | {"cause": None}), origin)
        elif kind in ("ack", "refused") and not decision["repeat"]:
            # A request is dated by its sender, so its own time does not say which was decided first.
            order = [origin.written_ms, (place.event or 0) if (place := read_id(name)) else 0]
            self._put("requests", name, cases.present(decision) | {"order": order}, origin)
        elif kind == "warning":
            self._put("alerts", name, cases.brief(decision) | {"kind": "warning"}, origin)
        elif kind == "alert":
            self.note(cases.present(decision), origin)

    def note(self, alert: Record, origin: Origin) -> None:
        minute = alert["ts"] // _ALERT_PERIOD_NS
        key = f"{alert['code']}/{alert.get('mpid', '')}/{minute}@{origin.partition}"
        first = self._tables["alerts"].get(key)
        if first is None or (alert["ts"], alert["id"]) < (first["ts"], first["id"]):
            self._put("alerts", key, alert | {"kind": "data"}, origin)

    def sight(self, subject: str, sighting: Record, origin: Origin) -> None:
        tallies, key = self._tables["tallies"], alerts.key_of(subject, sighting, self._rules)
        self._put("tallies", key, alerts.tallied(tallies.get(key), sighting), origin)
        for name, alert in alerts.alerts(subject, sighting, tallies, self._rules, self._firm_of):
            self._put("alerts", name, alert, origin._replace(written_ms=tallies[name]["written_ms"]))

    def expire(self, partition: int, before_ms: int) -> None:
        for table in self._tables.values():
            for key, row in list(table.items()):
                old = row["partition"] == partition and row["written_ms"] < before_ms
                if old and not cases.still_blocked(row) and not is_pause_or_resume(row):
                    del table[key]


def bare(row: Record) -> Record:
    return {key: value for key, value in row.items() if key not in _BOOKKEEPING}


def is_pause_or_resume(row: Record) -> bool:
    """These are kept for good, as a pause lasts until it is ended."""
    return row.get("type") == "ack" and row["request"].get("action") in ("pause", "resume")
