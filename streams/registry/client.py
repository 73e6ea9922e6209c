"""A Confluent-compatible Schema Registry, through confluent-kafka's client.

A subject is the record's full name (RecordNameStrategy). Under the default, one subject for each topic,
`admin` and `notices` could not be registered, as they carry several types of record.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.fields import shown
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster

# The client's own defaults are to wait for ever, and then to retry for seconds.
_DEFAULTS: Final = {"timeout": 3, "max.retries": 1, "retries.wait.ms": 50}
_CAUSE_CHARS_MAX: Final = 200


class RegistryError(StreamError):
    """The registry cannot be used at all: it is down, slow or broken, or it does not know us."""


class RefusedError(RegistryError):
    """The registry works, and said no to this one request."""


def subject_of(name: str) -> str:
    schema = wire.SCHEMAS[name]
    return f"{schema['namespace']}.{schema['name']}"


class Registry:
    """A client that threads may share. Every method raises `RegistryError`, and nothing else."""

    def __init__(self, cluster: Cluster) -> None:
        try:
            from confluent_kafka import schema_registry
        except ImportError as error:
            raise StreamError(
                f"a Schema Registry needs {error.name}, which is not installed: "
                "install riskfuse with its registry extra, as in pip install '.[registry]'"
            ) from None
        for name in ("httpx", "httpx2"):  # either logs every request
            logging.getLogger(name).setLevel(logging.WARNING)
        self._library = schema_registry
        self._settings = cluster.registry
        self.name = f"the Schema Registry at {self._settings['url']}"
        try:
            self._client = schema_registry.SchemaRegistryClient(_DEFAULTS | self._settings)
        except (ValueError, TypeError, OSError) as error:
            raise StreamError(f"Schema Registry settings: {self._cause(error)}") from None

    def register(self, name: str) -> None:
        """Registers one of our schemas. It is safe to repeat."""
        with self._asking(f"to register {subject_of(name)}"):
            self._client.register_schema(subject_of(name), self._schema(name))

    def id_of(self, name: str) -> int:
        """Returns the registry's id for this release's version of one of our schemas."""
        with self._asking(f"for this release's {subject_of(name)}"):
            return _checked(self._client.lookup_schema(subject_of(name), self._schema(name)).schema_id)

    def schema(self, schema_id: int) -> str:
        with self._asking(f"for id {schema_id}"):
            return str(self._client.get_schema(schema_id).schema_str)

    def versions(self, name: str) -> dict[int, str]:
        """Every schema under our subject, by id."""
        subject = subject_of(name)
        with self._asking(f"for {subject}"):
            found = [self._client.get_version(subject, n) for n in self._client.get_versions(subject)]
            return {_checked(version.schema_id): str(version.schema.schema_str) for version in found}

    def _schema(self, name: str) -> Any:
        return self._library.Schema(json.dumps(wire.SCHEMAS[name]), "AVRO")

    @contextmanager
    def _asking(self, what: str) -> Iterator[None]:
        try:
            yield
        except self._library.SchemaRegistryError as error:
            status = error.http_status_code
            kind = RefusedError if status in (400, 403, 404, 409, 422) else RegistryError
            cause = self._cause(error.error_message)
            raise kind(f"{self.name}, asked {what}, answered HTTP {status}: {cause}") from None
        except Exception as error:  # the HTTP library's, or whatever a malformed answer leads to
            cause = f"{type(error).__name__}: {self._cause(error)}"
            raise RegistryError(f"cannot use {self.name}: {cause}") from None

    def _cause(self, error: object) -> str:
        """Returns the error as one short line of valid text, as it goes into dead letters and alerts."""
        line = " ".join(self._settings.masked(str(error)).split())
        return line[:_CAUSE_CHARS_MAX].encode(errors="replace").decode()


def _checked(schema_id: object) -> int:
    if not isinstance(schema_id, int) or not 0 <= schema_id < 2**31:
        raise ValueError(f"it gave {shown(schema_id)} for an id")
    return schema_id


def register_schemas(cluster: Cluster) -> str:
    """Registers the public schemas, and returns a line that tells the user so."""
    registry = Registry(cluster)
    for name in wire.PUBLIC:
        registry.register(name)
    return f"{len(wire.PUBLIC)} schemas are in {registry.name}"
