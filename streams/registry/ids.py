"""Caches a registry's schema ids, so that a worker seldom has to ask.

Ids are learnt before they are needed, and kept on the schemas topic. So an outage touches only an id that
no worker has met, even if every worker restarts in it.
"""

import json
import logging
import threading
import time
from contextlib import suppress
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_TYPES
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.framing import (
    FINGERPRINT_HEADER,
    fingerprint_in,
    header_for,
    logical_types_in,
    prefix_of,
)
from riskfuse.streams.kafka.producer import Framer
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.registry import schema_topic
from riskfuse.streams.registry.client import RefusedError, Registry, RegistryError
from riskfuse.streams.topics import Output

_TICK_S: Final = 1.0  # how soon an id is stored, and the end of an outage noticed
_REFRESH_S: Final = 30.0
_FIRST_START_S: Final = 5.0

_log = logging.getLogger(__name__)


class SchemaIds:
    """The ids of event schemas. A thread keeps them current, and any thread may read or add to them."""

    def __init__(self, cluster: Cluster) -> None:
        self.registry = Registry(cluster)
        self.headers: dict[bytes, bytes] = {}  # single-object headers, by Confluent's prefix
        self.outage: str | None = None  # its cause
        self._cluster = cluster
        self._unsaved: dict[int, str] = {}
        self._refresh_due = 0.0
        self._refreshed = threading.Event()
        for schema_id, text in schema_topic.stored_ids(cluster).items():
            if header := _event_header(text):
                self.headers[prefix_of(schema_id)] = header
        patience_s = 0 if self.headers else _FIRST_START_S
        self._thread = Repeating("registry-ids", self._keep_current, _TICK_S)
        self._refreshed.wait(patience_s)

    def close(self) -> None:
        self._thread.close()

    def look_up(self, schema_id: int) -> str | None:
        """Learns an id, or returns why not. It takes as long as the registry does."""
        try:
            if self._learn(schema_id, self.registry.schema(schema_id)):
                return None
        except RefusedError as refusal:
            return str(refusal)
        except RegistryError as error:
            self.note_outage(str(error))
            return str(error)
        return f"in {self.registry.name}, it is no event schema of this release or an earlier one"

    def note_outage(self, cause: str) -> None:
        if self.outage is None:
            _log.warning("%s; until it is back, an event with a new schema id is a dead letter", cause)
        self.outage = cause

    def _learn(self, schema_id: int, text: str) -> bool:
        prefix, header = prefix_of(schema_id), _event_header(text)
        if header is not None and self.headers.get(prefix) != header:
            self.headers[prefix], self._unsaved[schema_id] = header, text
        return header is not None

    def _keep_current(self) -> None:
        if self.outage is not None or time.monotonic() >= self._refresh_due:
            self._refresh()
            self._refresh_due = time.monotonic() + _REFRESH_S
        self._save()
        self._refreshed.set()

    def _refresh(self) -> None:
        try:
            for name in EVENT_TYPES.values():
                with suppress(RefusedError):  # the gateways may register under subjects of their own
                    for schema_id, text in self.registry.versions(name).items():
                        self._learn(schema_id, text)
        except RegistryError as error:
            self.note_outage(str(error))
            return
        if self.outage is not None:
            self.outage = None
            _log.info("%s answers again", self.registry.name)

    def _save(self) -> None:
        if unsaved := dict(self._unsaved):
            try:
                schema_topic.store_ids(self._cluster, unsaved)
            except StreamError as error:
                _log.warning("cannot store the registry's ids yet: %s", error)
                return
            for schema_id in unsaved:
                del self._unsaved[schema_id]


def _event_header(text: str | bytes) -> bytes | None:
    header = header_for(text)
    with suppress(BadInputError):
        name = wire.schema_of(header)
        ours = logical_types_in(json.dumps(wire.SCHEMAS[name]))
        if name in EVENT_TYPES.values() and logical_types_in(text) <= ours:
            return header
    return None


def confluent_framer(cluster: Cluster) -> Framer:
    """Puts the registry's id on each record of a public schema. Nothing is asked once this has returned."""
    prefixes = {wire.HEADERS[name]: prefix_of(n) for name, n in _ids_to_write(cluster).items()}

    def framed(output: Output) -> Output:
        value = output.value or b""
        prefix = prefixes.get(value[: wire.HEADER_BYTES])
        if prefix is None or output.topic == "dead-letters":
            return output
        headers = [*(output.headers or ()), (FINGERPRINT_HEADER, fingerprint_in(value))]
        return output._replace(value=prefix + value[wire.HEADER_BYTES :], headers=headers)

    return framed


def _ids_to_write(cluster: Cluster) -> dict[str, int]:
    if not cluster.registry:
        raise StreamError("--framing confluent needs a Schema Registry; give --registry")
    registry = Registry(cluster)
    known = {header_for(text): schema_id for schema_id, text in schema_topic.stored_ids(cluster).items()}
    stored = {name: known[wire.HEADERS[name]] for name in wire.PUBLIC if wire.HEADERS[name] in known}
    try:
        ids = {name: registry.id_of(name) for name in wire.PUBLIC}
    except RefusedError as refusal:
        raise StreamError(f"{refusal}; run `riskfuse init` with the same --registry") from None
    except RegistryError:
        if len(stored) < len(wire.PUBLIC):
            raise
        return stored
    new = {n: json.dumps(wire.SCHEMAS[name]) for name, n in ids.items() if stored.get(name) != n}
    schema_topic.store_ids(cluster, new)
    return ids
