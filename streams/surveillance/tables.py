"""What each decision does to the tables. These take any mappings, so they are tested without Faust."""

from collections.abc import Callable, Mapping, MutableMapping
from typing import Final

from schemas.events import Record
from streams.audit.ids import read_id
from streams.surveillance import cases, patterns

_ALERT_PERIOD_NS: Final = 60 * 10**9  # a worker's alerts can come in floods, so one a minute stands for all

Table = MutableMapping[str, Record]


class Tables:
    """Every row has its `partition`, and as `ts` the event time after which it starts to age."""

    def __init__(self, tables: Mapping[str, Table], rules: patterns.Rules, firm_of: Callable[[str], str]):
        self._tables = tables
        self._rules = rules
        self._firm_of = firm_of

    def _put(self, table: str, key: str, row: Record, partition: int) -> None:
        row = row | {"partition": partition}
        if self._tables[table].get(key) != row:  # so that a repeat writes nothing
            self._tables[table][key] = row

    def take(self, decision: Record, partition: int, offset: int, written_ms: int) -> None:
        """Passes over a type that it does not know."""
        kind, name = decision["type"], decision["id"]
        if kind in ("trigger", "block", "cancel", "unblock"):
            part = cases.part_of(decision, partition, offset)
            key = f"{part['id']}@{partition}"  # an MPID that joins a blocked firm may be blocked from another
            self._put("cases", key, cases.joined(self._tables["cases"].get(key), part), partition)
        elif kind == "leak":
            self._put("leaks", name, cases.present(decision | {"cause": None}), partition)
        elif kind in ("ack", "refused") and not decision["repeat"]:
            # A request is dated by its sender, so its own time does not say which was decided first.
            order = [written_ms, (place.event or 0) if (place := read_id(name)) else 0]
            self._put("requests", name, cases.present(decision) | {"order": order}, partition)
        elif kind == "warning":
            self._put("alerts", name, cases.brief(decision) | {"kind": "warning"}, partition)
        elif kind == "alert":
            self.note(cases.present(decision), partition)

    def note(self, alert: Record, partition: int) -> None:
        key = f"{alert['code']}/{alert.get('mpid', '')}/{alert['ts'] // _ALERT_PERIOD_NS}@{partition}"
        first = self._tables["alerts"].get(key)
        if first is None or (alert["ts"], alert["id"]) < (first["ts"], first["id"]):
            self._put("alerts", key, alert | {"kind": "data"}, partition)

    def sight(self, subject: str, sighting: Record, partition: int) -> None:
        tallies, key = self._tables["tallies"], patterns.key_of(subject, sighting, self._rules)
        self._put("tallies", key, patterns.tallied(tallies.get(key), sighting), partition)
        for name, alert in patterns.alerts(subject, sighting, tallies, self._rules, self._firm_of):
            self._put("alerts", name, alert, partition)

    def expire(self, partition: int, before: int) -> None:
        for table in self._tables.values():
            old = [key for key, row in table.items() if row["partition"] == partition and row["ts"] < before]
            for key in old:
                if not cases.still_blocked(table[key]) and not is_pause_or_resume(table[key]):
                    del table[key]


def is_pause_or_resume(row: Record) -> bool:
    """These are kept for good, as a pause lasts until it is ended."""
    return row.get("type") == "ack" and row["request"].get("action") in ("pause", "resume")
