"""The public producer: events in, and validated records out to the right topics."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from riskfuse._files.given import Event, event_of
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_TYPES, EndOfDay, Request
from riskfuse.schemas.fields import shown

if TYPE_CHECKING:
    from riskfuse.streams.kafka.cluster import Cluster


class Publisher:
    """Writes a gateway's events, each with the right topic, key, framing and order.

    An event is a mapping of its fields, or an `Event`. Threads may share a publisher, and events are decided
    in the order of the calls. Every failure is a `RiskfuseError`. Once a record could not be stored, every
    later `send`, `flush` and `request` raises that failure.

    `properties` are librdkafka's.
    """

    def __init__(
        self, bootstrap: str, *, prefix: str = "riskfuse", properties: Mapping[str, str] | None = None
    ) -> None:
        # Kafka's client is slow to import, and most programs that import riskfuse never need it.
        from riskfuse.streams.kafka.cluster import Cluster

        self._open(Cluster(bootstrap, prefix, properties))

    @classmethod
    def from_config(cls, path: str | PathLike[str] | None = None) -> Self:
        """Connects as the commands do: by RISKFUSE_* variables and the file at `path` or RISKFUSE_CONFIG."""
        from riskfuse._config import load_cluster

        opened = cls.__new__(cls)
        opened._open(load_cluster(path))
        return opened

    def _open(self, cluster: "Cluster") -> None:
        from riskfuse.streams.clients import publisher

        self._publisher = publisher.Publisher(cluster, live=True)
        self._send = self._publisher.writer.send

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._publisher.__exit__(kind)

    def close(self) -> None:
        """Flushes, and disconnects even if that fails. It is safe to call more than once."""
        self._publisher.close()

    def send(self, event: Mapping[str, Any] | Event) -> None:
        """Validates an event and starts to send it. If it is invalid, the error names the field."""
        self._send(event._checked if type(event) is Event else event_of(event))  # sending changes no event

    def flush(self) -> None:
        """Returns once Kafka has stored all that was sent before the call."""
        self._publisher.flush()

    def request(self, event: Mapping[str, Any] | Event, *, timeout: float = 30.0) -> Mapping[str, Any]:
        """Sends a request after all that was sent before, and returns its `ack` or `refused`.

        It raises if there is no answer within `timeout` seconds. The request may still be decided later.
        """
        request = event_of(event)
        if not isinstance(request, (Request, EndOfDay)):
            raise BadInputError("type", f"{EVENT_TYPES[type(request)]} gets no answer, so give it to send")
        if not isinstance(timeout, (int, float)) or not timeout > 0:
            raise BadInputError("timeout", f"must be seconds above 0, not {shown(timeout)}")
        return self._publisher.ask(request, timeout)

    def dead_letters(self) -> list[Mapping[str, Any]]:
        """Returns an alert for each of our records that a worker could not read, since the last call."""
        return [*self._publisher.dead_letters()]
