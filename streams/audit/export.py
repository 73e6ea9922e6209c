"""Writes a moment of the history to a folder."""

from collections.abc import Callable, Iterator
from pathlib import Path

from riskfuse.schemas.events import Record
from riskfuse.streams.audit import container
from riskfuse.streams.audit.moment import TOPICS, Moment
from riskfuse.streams.cluster import Place, StreamError
from riskfuse.streams.log import Keyed
from riskfuse.streams.topics import places


def export(log: Moment, folder: Path, step: Callable[[], None] = lambda: None) -> list[Record]:
    """No file has its final name until all are whole. Returns a record for each."""
    folder.mkdir(parents=True, exist_ok=True)
    if found := next(folder.glob("*.avro"), None):
        raise StreamError(
            f"{folder} already holds {found.name}; export to a new folder, so that none is lost"
        )
    drafts = {at: folder / f".{container.name_of(at)}.partial" for at in places(TOPICS, log.partitions)}
    try:
        written = [_write(log, place, draft, step) for place, draft in drafts.items()]
        for place, draft in drafts.items():
            draft.rename(folder / container.name_of(place))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    return written


def _write(log: Moment, place: Place, path: Path, step: Callable[[], None]) -> Record:
    first, end = log.bounds(place)
    if place[0] == "heartbeats":  # only the last says anything
        first = (log.last(place, end) or (end, None))[0]
    count = 0

    def records() -> Iterator[Keyed]:
        nonlocal count
        for record in log.read_keyed(place, first, end):
            count += 1
            step()
            yield record

    facts = container.Facts(
        log.prefix, log.partitions, *place, log.ts, first, end, log.settled.get(place, end)
    )
    container.write(path, facts, records())
    where = {"file": container.name_of(place), "topic": place[0], "partition": place[1]}
    return {
        "type": "file",
        **where,
        "first": first,
        "end": end,
        "records": count,
        "bytes": path.stat().st_size,
    }
