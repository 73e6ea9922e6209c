"""Gathers a firm's report: every block in force at any time in a range, and why, as that firm may see it."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from riskfuse.schemas.events import Fields, Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.members import Filter
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.unprotected import Placement
from riskfuse.streams.audit.firm_blocks import FirmBlocks
from riskfuse.streams.audit.firm_view import FirmView
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.ranges import OPEN_END, Bound, check_order, partitions_within
from riskfuse.streams.audit.replay import known_names
from riskfuse.streams.audit.spells import PartitionSpells
from riskfuse.streams.audit.status import coverage_at
from riskfuse.streams.audit.verify import verify_range
from riskfuse.streams.partition.checkpoints import checkpoints, is_beginning
from riskfuse.streams.topics import SOURCES


class Report(NamedTuple):
    blocks: list[Record]
    changes: list[Record]
    summary: Record

    def records(self) -> list[Record]:
        return [*self.blocks, *self.changes, self.summary]


def read_report(
    log: History,
    firm: str,
    start: Bound = OPEN_END,
    end: Bound = OPEN_END,
    step: Callable[[], None] = lambda: None,
) -> Report:
    """Raises UnknownNameError if the history knows no such firm. `step` is called for each journal entry."""
    check_order(start, end, log)
    partitions = [PartitionSpells(log, p, firm, start, end) for p in partitions_within(log, start, end)]
    for partition in partitions:
        partition.run(step)
    machines = [partition.rebuild.machine for partition in partitions]
    settings = max((machine.engine.settings for machine in machines), key=lambda each: each.version)
    view, events = FirmView(log, firm, partitions), sum((each.events for each in partitions), Counter())
    blocks = FirmBlocks(log, firm, partitions, view, step).records()
    if not blocks and not events and firm not in settings.mpids:
        known_names(log, machines).check("firm", firm)
    versions = {version for partition in partitions for version in partition.versions}
    changes = [each for each in view.changes if each["version"] in versions or _is_dated(each, start, end)]
    read = [machine.partition for machine in machines]
    summary = {
        "type": "summary",
        "firm": firm,
        "mpids": sorted({*settings.mpids.get(firm, ()), *events, *(m for b in blocks for m in b["mpids"])}),
        "prefix": log.prefix,
        "ts": log.ts,
        "from": _described(start),
        "to": _described(end),
        "partitions": read,
        "partition_count": log.partitions,
        "history_begins": _beginning(log, read),
        "events": events.total(),
        **_totals(blocks),
        **_verified(verify_range(log, start, end, step)),
        "unprotected": _unprotected(log, firm, settings, end, read),
    }
    return Report(blocks, changes, summary)


def _is_dated(change: Record, start: Bound, end: Bound) -> bool:
    """Whether a change's own date is in the range. If a past day was played, its place may say otherwise."""
    is_by_time = not start.offsets and not end.offsets
    first, last = start.time.ts if start.time else 0, end.time.ts if end.time else LONG_MAX
    return is_by_time and first <= change["ts"] <= last


def _described(bound: Bound) -> Record | None:
    offsets = [
        f"{'journal' if source is None else SOURCES[source]}:{partition}:{offset}"
        for partition, (source, offset) in sorted(bound.offsets.items())
    ]
    return None if bound == OPEN_END else {"ts": bound.time and bound.time.ts, "offsets": offsets}


def _beginning(log: History, partitions: list[int]) -> Record | None:
    """Says where the history at hand begins, if earlier days were archived or the state was imported."""
    oldest = {p: checkpoint for p in partitions for checkpoint in checkpoints(log, p)}
    begun = [checkpoint for p, checkpoint in oldest.items() if is_beginning(checkpoint, log, p)]
    latest = max(begun, key=lambda checkpoint: checkpoint["day_ts"], default=None)
    return latest and {"ts": latest["day_ts"], "imported_from": latest["imported_from"]}


def _totals(blocks: list[Record]) -> Record:
    leaks = [leak for block in blocks for leak in block["leaks"]]
    return {
        "blocks": len(blocks),
        "still_blocked": sum(block["until"] is None for block in blocks),
        "leaks": len(leaks),
        "leaked_qty": sum(leak["qty"] for leak in leaks),
    }


def _verified(findings: Iterable[Record]) -> Record:
    """Keeps only the place of each finding, because the record there may be another firm's."""
    differences, unchecked = [], []
    for found in findings:
        place = {key: found.get(key) for key in ("topic", "partition", "offset")}
        if found["type"] == "difference":
            differences.append(place | {"kind": found["kind"]})
        # Old snapshots are expected to expire, and archived days are told of as the history's beginning.
        elif (
            found["type"] == "removed" and found.get("decisions") and not found["topic"].endswith(".journal")
        ):
            unchecked.append(place)
    return {"verified": not differences and not unchecked, "differences": differences, "unchecked": unchecked}


def _unprotected(
    log: History, firm: str, settings: Settings, end: Bound, partitions: list[int]
) -> list[Fields]:
    coverages = {p: coverage for p in partitions if (coverage := coverage_at(log, p, end.of(p)))}
    faults = Placement(settings, log.partitions).unprotected(coverages, Filter(firm, None, None), ())
    return [
        {"partition": fault["partition"], "state": fault["state"], "since": fault["since"]}
        for fault in faults
    ]
