"""Turns decisions into rows of history, and reads the rows that release 0.1.0 stored. It needs no Faust."""

from collections.abc import Iterable
from typing import Any, Final, Literal, NamedTuple

from riskfuse.schemas.decisions import read_id
from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.settings.model import NS_PER_MS
from riskfuse.streams.surveillance import cases
from riskfuse.streams.surveillance.alerts import RUN_KINDS

_ALERT_PERIOD_NS: Final = 60 * 10**9  # a worker's alerts can come in floods, so one a minute stands for all

_BOOKKEEPING: Final = ("partition", "written_ms", "carried_ms", "order", "first", "triggers", "moved_to")

Table = Literal["cases", "alerts", "leaks", "requests"]
Row = tuple[Table, Any]


class Decided(NamedTuple):
    """A decision, with where and when it was written. It ages from then, and not from its `ts`."""

    decision: Any  # without its null fields
    partition: int
    offset: int
    written_ms: int


def row_of(decided: Decided) -> Row | None:
    """Returns None for what the console does not keep, such as a type from a newer release."""
    decision, partition, offset, written_ms = decided
    kind, written = decision.get("type"), {"written_ms": written_ms}
    if kind == "trigger":
        return "cases", cases.trigger_part(decision, partition, offset, written_ms)
    if kind in ("block", "cancel", "unblock"):
        return "cases", cases.command_part(decision, written_ms)
    if kind == "warning":
        return "alerts", {**cases.with_last_evidence(decision), "kind": "warning"} | written
    if kind == "alert":
        return "alerts", decision | {"kind": "data", "partition": partition} | written
    if kind == "leak":
        return "leaks", {key: value for key, value in decision.items() if key != "cause"} | written
    if kind in ("ack", "refused") and not decision.get("repeat"):
        # A request is dated by its sender, so its own time does not say which was decided first.
        order = [written_ms, (place.event or 0) if (place := read_id(decision["id"])) else 0]
        return "requests", decision | {"order": order} | written
    return None


def rows_of(batch: Iterable[Decided]) -> list[Row]:
    """Returns a batch's rows, with the parts of each case already merged."""
    rows: list[Row] = []
    parts: dict[str, cases.Case] = {}
    for table, row in filter(None, map(row_of, batch)):
        if table == "cases":
            parts[row["id"]] = cases.merged(parts.get(row["id"]), row)
        else:
            rows.append((table, row))
    return [*(("cases", case) for case in parts.values()), *rows]


def from_format_1(table: Table, row: Record) -> Record:
    if table == "cases":  # it kept only when its latest part was written
        later_ns = row["ts"] - cases.began(row) if cases.has_scope(row) else 0
        case = {key: value for key, value in row.items() if key != "partition"}
        return case | {"first_ms": row["written_ms"] - later_ns // NS_PER_MS}
    if table == "alerts" and row["kind"] in RUN_KINDS:  # it kept one window, and not its triggers' times
        names = row["trigger_ids"]
        run = {key: value for key, value in row.items() if key != "trigger_ids"}
        times = {name: row["ts"] + at for at, name in enumerate(names)}
        return run | {"first": row["ts"], "triggers": times}
    return row


def flood_of(alert: Fields) -> tuple[str, int]:
    """Returns what a data alert shares with its repeats, and its minute. The first in each minute is kept."""
    return f"{alert['code']}/{alert.get('mpid', '')}@{alert['partition']}", alert["ts"] // _ALERT_PERIOD_NS


def without_bookkeeping(row: Fields) -> Record:
    return {key: value for key, value in row.items() if key not in _BOOKKEEPING}


def is_pause_or_resume(row: Fields) -> bool:
    return row.get("type") == "ack" and row["request"].get("action") in ("pause", "resume")
