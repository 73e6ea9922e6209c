"""Moves whole days from Kafka to files: it exports them, checks the export, and only then deletes them.

Every step can be repeated, and until the last one Kafka still has everything. So after a kill at any point,
running it again finishes the job. It never removes or overwrites a finished export.
"""

import logging
import shutil
from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.text import format_ts
from riskfuse.streams.audit.days import Days, ends_before, offsets_at
from riskfuse.streams.audit.export import ExportedHistory, export, sync_folder
from riskfuse.streams.audit.history import History
from riskfuse.streams.audit.ranges import Point
from riskfuse.streams.audit.verify import verify
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import delete_records
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.partition.checkpoints import Checkpoint, checkpoints, first_offset
from riskfuse.streams.topics import INTERNAL, Place

_log = logging.getLogger(__name__)


class Archived(NamedTuple):
    folder: Path
    day_ts: int  # the end of its last day
    entries: int  # of the journal, all verified
    records: int  # that were deleted from Kafka


def last_days(log: History, before: list[Point]) -> list[Checkpoint] | None:
    """Finds each partition's last day that ended by its point. Returns None if that leaves nothing to do."""
    cuts = []
    for partition, point in enumerate(before):
        cut = next((each for each in checkpoints(log, partition) if ends_before(each, point.next())), None)
        if cut is None:
            return None
        cuts.append(cut)
    return cuts if any(log.bounds(place)[0] < end for place, end in _deletable(log, cuts)) else None


def archive(
    cluster: Cluster, log: History, cuts: list[Checkpoint], folder: Path, step: Callable[[], None]
) -> Archived:
    """`log` must be the broker's history alone, so that the export has all that is deleted."""
    days = Days(log)
    for partition, cut in enumerate(cuts):
        days.end_at(partition, cut)
    day_ts = max(cut["day_ts"] for cut in cuts)
    target = folder / f"{log.prefix}-{format_ts(day_ts)[:10]}-{sum(cut['journal_offset'] for cut in cuts)}"
    if not target.exists():
        _write(days, target, step)
    sync_folder(folder)
    written, doomed = ExportedHistory(target), dict(_deletable(log, cuts))
    written.check_digests()
    records = sum(_compare(log, written, place, end, step) for place, end in doomed.items())
    entries = sum(_verify(written, partition, step) for partition in range(log.partitions))
    relays = {("internal", partition): cut["positions"][INTERNAL] for partition, cut in enumerate(cuts)}
    # The journal goes last, so that a second run still finds something to do if the first was stopped.
    journals = {place: doomed.pop(place) for place in list(doomed) if place[0] == "journal"}
    delete_records(cluster, doomed | relays)
    delete_records(cluster, journals)
    return Archived(target, day_ts, entries, records)


def _deletable(log: History, cuts: list[Checkpoint]) -> Iterator[tuple[Place, int]]:
    """Yields the offset below which each place may be deleted. The last day's checkpoint stays."""
    for partition, cut in enumerate(cuts):
        for place, end in offsets_at(partition, cut, first_offset(cut)).items():
            if place[0] != "commands" or _has_list_after(log, partition, end):
                yield place, min(end, log.bounds(place)[1])


def _has_list_after(log: History, partition: int, commands_offset: int) -> bool:
    """A gateway that starts must find in a block list whatever it can no longer find in the commands."""
    place = "blocks", partition
    found = log.last(place, log.bounds(place)[1])
    try:
        if found is not None and wire.decode(found[1])[1].get("offset", -1) >= commands_offset:
            return True
    except BadInputError:
        pass
    _log.warning("keeping %s.commands[%d], as no worker has listed its blocks since", log.prefix, partition)
    return False


def _write(days: Days, target: Path, step: Callable[[], None]) -> None:
    draft = target.with_name(f".{target.name}.partial")
    if draft.exists():
        shutil.rmtree(draft)
    export(days, draft, step)
    draft.rename(target)


def _compare(log: History, written: ExportedHistory, place: Place, end: int, step: Callable[[], None]) -> int:
    """Reads back every record that is to be deleted. Returns how many there are."""
    first, count = log.bounds(place)[0], 0
    for ours, theirs in zip_longest(log.read_keyed(place, first, end), written.read_keyed(place, first, end)):
        if ours != theirs:
            where = f"{log.prefix}.{place[0]}[{place[1]}] offset {(ours or theirs).offset}"
            raise _refusal(written, f"it differs from Kafka at {where}")
        count += 1
        step()
    return count


def _verify(written: ExportedHistory, partition: int, step: Callable[[], None]) -> int:
    *findings, totals = verify(written, partition, step)
    for found in findings:
        if found["type"] == "difference":
            where = f"{found['topic']}[{partition}] offset {found['offset']}"
            raise _refusal(written, f"it does not verify at {where} ({found['kind']}: {found['detail']})")
    entries: int = totals["entries"]
    return entries


def _refusal(written: ExportedHistory, cause: str) -> StreamError:
    return StreamError(
        f"nothing was deleted from Kafka, because {written.folder} cannot stand in for it: {cause}. "
        "Fix the cause, move that folder away, and run this again"
    )
