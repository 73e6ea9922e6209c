"""Reads a trigger's whole record from its topic. History that held all the evidence would be too large."""

from functools import lru_cache, partial
from typing import Final, cast

from riskfuse.schemas.decisions import Trigger
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import Background, awaited
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance.cases import Case

_TRIGGERS_CACHED: Final = 64  # an open page asks for its trigger again at every change


class TriggerReader:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._thread = Background("console-evidence")
        self._cached = lru_cache(_TRIGGERS_CACHED)(self._read)

    async def trigger_of(self, case: Case) -> Trigger | None:
        """Once its record has been archived, a trigger has only the newest evidence, which the case keeps."""
        if "stored" not in case:
            return None
        return (
            await awaited(self._thread, partial(self._cached, case["id"], **case["stored"]))
            or case["trigger"]
        )

    def _read(self, name: str, partition: int, offset: int) -> Trigger | None:
        place = "triggers", partition
        if offset < self._cluster.starts([place])[place]:
            return None
        with Reader(self._cluster) as reader:
            for stored in reader.read({place: offset}, {place: offset + 1}):
                if (trigger := Decoder(self._cluster).decode_sparse(stored.value)[1])["id"] == name:
                    return cast(Trigger, trigger)
        raise StreamError(f"trigger {name} is no longer where it was in its topic; run with --rebuild")
