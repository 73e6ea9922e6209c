"""Finds the exports in the user's folders, and reads them, with or without the broker, as one history."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Final, NamedTuple

from riskfuse.streams.audit.export import ExportedHistory
from riskfuse.streams.audit.history import HISTORY_TOPICS, History
from riskfuse.streams.errors import StreamError
from riskfuse.streams.log import Keyed, Value
from riskfuse.streams.topics import Place, places

EXPORTS_MAX: Final = 10_000  # forty years of daily archives


def exports_in(folder: Path) -> list[ExportedHistory]:
    """A folder is one export, or holds one in each of its folders. A name with a leading dot is a draft."""
    if any(folder.glob("*.avro")) or not folder.is_dir():
        return [ExportedHistory(folder)]
    inner = sorted(each for each in folder.glob("[!.]*") if any(each.glob("*.avro")))
    if len(inner) > EXPORTS_MAX:
        raise StreamError(f"{folder} holds {len(inner):,} exports, and at most {EXPORTS_MAX:,} can be read")
    return [ExportedHistory(each) for each in inner]


def open_exports(folders: Iterable[Path]) -> list[ExportedHistory]:
    """Raises unless there is an export in each folder, and all are of one deployment."""
    found = [each for folder in folders for each in exports_in(folder) or [ExportedHistory(folder)]]
    known = max(found, key=lambda each: each.journal_id)
    for each in found:
        if not _is_same_deployment(each, known):
            raise StreamError(
                f"{each.folder} and {known.folder} are exports of two deployments; name those of only one"
            )
    return found


def newest_export(folders: Sequence[Path]) -> ExportedHistory:
    """Returns the export whose journals go furthest, as each has the whole state at its end.

    It checks the digests of that one and of any that is named, but not of a year of others in a folder.
    """
    found = open_exports(folders)
    newest = max(
        found, key=lambda each: sum(each.bounds(at)[1] for at in places(["journal"], each.partitions))
    )
    for each in found:
        if each is newest or each.folder in folders:
            each.check_digests()
    return newest


def with_archives(live: History, folders: Iterable[Path]) -> History:
    """Another deployment's exports may share a folder with this one's, and are passed by."""
    ours: list[ExportedHistory] = []
    for folder in folders:
        found = exports_in(folder)
        own = [each for each in found if _is_same_deployment(each, live)]
        if found and not own:
            raise StreamError(
                f"{folder} has no archive of the deployment {live.prefix} on this broker; "
                "read another deployment's with --files"
            )
        ours += own
    return JoinedHistory(ours, live) if ours else live


def _is_same_deployment(one: History, other: History) -> bool:
    ids = {one.journal_id, other.journal_id} - {""}
    return (one.prefix, one.partitions) == (other.prefix, other.partitions) and len(ids) <= 1


class _Segment(NamedTuple):
    first: int
    end: int
    source: History


class JoinedHistory:
    """Each record is read from the newest source that has it. A gap in a journal is an error."""

    def __init__(self, exports: Sequence[ExportedHistory], live: History | None = None) -> None:
        self._exports, self._live = exports, [] if live is None else [live]
        newest = live or max(exports, key=lambda each: each.ts)
        self.prefix, self.partitions, self.ts = newest.prefix, newest.partitions, newest.ts
        self.journal_id = newest.journal_id
        self._segments = {place: self._join(place) for place in places(HISTORY_TOPICS, self.partitions)}
        self.settled = {
            place: segments[-1].source.settled.get(place, segments[-1].end)
            for place, segments in self._segments.items()
        }

    def _join(self, place: Place) -> list[_Segment]:
        """Lists a place's segments, oldest first. What lies before a gap counts as removed by retention."""
        exports = sorted(self._exports, key=lambda each: each.bounds(place)[1], reverse=True)
        sources: list[History] = [*self._live, *exports]
        segments = [_Segment(*sources[0].bounds(place), sources[0])]
        for source in sources[1:]:
            (first, end), needed = source.bounds(place), segments[-1].first
            if end < needed and place[0] == "journal":
                raise StreamError(
                    f"no archive that was given has offsets {end} to {needed} of {self.prefix}.journal"
                    f"[{place[1]}]; add the one that is missing, or leave out those before it"
                )
            if first < needed <= end:
                segments.append(_Segment(first, needed, source))
        return segments[::-1]

    def bounds(self, place: Place) -> tuple[int, int]:
        return self._segments[place][0].first, self._segments[place][-1].end

    def read(self, place: Place, start: int, end: int) -> Iterator[Value]:
        return ((offset, value) for offset, _, value in self.read_keyed(place, start, end))

    def read_keyed(self, place: Place, start: int, end: int) -> Iterator[Keyed]:
        for segment in self._segments[place]:
            if (first := max(start, segment.first)) < (stop := min(end, segment.end)):
                yield from segment.source.read_keyed(place, first, stop)

    def last(self, place: Place, before: int) -> Value | None:
        for first, end, source in reversed(self._segments[place]):
            if first < before and (found := source.last(place, min(before, end))) and found[0] >= first:
                return found
        return None
