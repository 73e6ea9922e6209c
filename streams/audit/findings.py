"""What `verify` finds, as records."""

from collections.abc import Iterator

from riskfuse.schemas.events import Record
from riskfuse.schemas.text_out import text_form
from riskfuse.streams.cluster import Place
from riskfuse.streams.log import Log


class Difference(Exception):
    """Ends the check of a partition, as what follows a first difference mostly echoes it."""

    def __init__(self, log: Log, place: Place, offset: int, kind: str, detail: str, **more: object) -> None:
        super().__init__(detail)
        self.record = finding("difference", log, place, offset) | {"kind": kind, **more, "detail": detail}


def finding(kind: str, log: Log, place: Place, offset: int) -> Record:
    return {"type": kind, "topic": f"{log.prefix}.{place[0]}", "partition": place[1], "offset": offset}


def differing(published: Record, rebuilt: Record) -> list[Record]:
    return list(_differing("", text_form(published), text_form(rebuilt)))


def _differing(path: str, published: object, rebuilt: object) -> Iterator[Record]:
    if isinstance(published, dict) and isinstance(rebuilt, dict):
        for key in rebuilt | published:
            yield from _differing(f"{path}.{key}" if path else key, published.get(key), rebuilt.get(key))
    elif isinstance(published, list) and isinstance(rebuilt, list) and len(published) == len(rebuilt):
        for index, pair in enumerate(zip(published, rebuilt, strict=True)):
            yield from _differing(f"{path}[{index}]", *pair)
    elif published != rebuilt:
        yield {"field": path, "published": published, "rebuilt": rebuilt}
