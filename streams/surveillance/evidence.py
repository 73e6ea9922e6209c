"""A trigger's whole record, read from its topic when somebody opens it. A table of them all would be vast."""

from functools import lru_cache, partial
from typing import Final

from riskfuse.schemas.events import Record
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance.cases import present

_KEPT: Final = 64  # an open page asks again at every change


class Evidence:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._thread = Background("console-evidence")
        self._cached = lru_cache(_KEPT)(self._read)

    async def trigger_of(self, case: Record) -> Record | None:
        if "stored" not in case:
            return None
        return await awaited(self._thread, partial(self._cached, case["id"], **case["stored"]))

    def _read(self, name: str, partition: int, offset: int) -> Record:
        place = "triggers", partition
        with Reader(self._cluster) as reader:
            for stored in reader.read({place: offset}, {place: offset + 1}):
                if (trigger := Decoder(self._cluster).decode(stored.value)[1])["id"] == name:
                    return present(trigger)
        raise StreamError(f"trigger {name} is no longer where it was in its topic; run with --rebuild")
