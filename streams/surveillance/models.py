"""What the agents read and write: the codec of the decision topics, and the records of the console's own."""

import logging
from collections.abc import Callable
from typing import Any

import faust

from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.framing import unframed
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.surveillance.rows import Decided

_log = logging.getLogger(__name__)


class Page(faust.Record, serializer="json", include_metadata=False):
    """Rows of history that were made together."""

    rows: list[Any]  # each is a `Row`
    commands: int = 0  # they tell of no command at or after this offset of their partition


class Sightings(faust.Record, serializer="json", include_metadata=False):
    """The triggers of one batch that one partition counts."""

    triggers: list[Any]  # each is a `Sighting`
    written_ms: int


class DecisionsCodec(faust.Codec):
    """Decodes a batch of Avro records. One that cannot be read becomes an alert."""

    def __init__(self, decoder: Decoder, fail: Callable[[StreamError], None]) -> None:
        super().__init__()
        self._decoder = decoder
        self._fail = fail

    def _loads(self, fetched: Any) -> list[Decided]:
        try:
            return [
                Decided(self._decoded(each), each.partition, each.offset, each.timestamp) for each in fetched
            ]
        except StreamError as error:  # not the record's fault, so it must be read again
            self._fail(error)
            return []

    def _decoded(self, record: Any) -> Any:
        try:
            return self._decoder.decode_sparse(record.value and unframed(record.value, record.headers))[1]
        except BadInputError as error:
            place = f"{record.topic}[{record.partition}] at offset {record.offset}"
            _log.error("%s", detail := f"the console could not read {place}: {error}")
            alert = {"type": "alert", "code": "console_unreadable", "id": place, "detail": detail}
            return alert | {"ts": record.timestamp * 10**6}
