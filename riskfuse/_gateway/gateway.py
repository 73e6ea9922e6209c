"""The public consumer: the blocks in force, kept current from Kafka."""

import time
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.position import read_position
from riskfuse.schemas.coverage import SILENT_AFTER_S
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import flag, shown

if TYPE_CHECKING:
    from riskfuse.streams.kafka.cluster import Cluster


class Gateway:
    """Answers "may this quote or order enter?" for an exchange's gateway.

    It is up to date when the constructor returns, and from then on as of the last `poll`. Commands and
    rejects are read-only mappings with the fields of their Avro schemas. Use it from one thread at a
    time. Every failure is a `RiskfuseError`.

    `properties` are librdkafka's. `silent_after` is how many seconds a partition may go without a
    heartbeat; the default allows for six of them to be missed. With `holds`, it also follows the holds
    topic. `position` is text from `position()`: the first `poll` then returns every command since.
    """

    def __init__(
        self,
        bootstrap: str,
        *,
        prefix: str = "riskfuse",
        properties: Mapping[str, str] | None = None,
        silent_after: float = SILENT_AFTER_S,
        holds: bool = False,
        position: str | None = None,
    ) -> None:
        # Kafka's client is slow to import, and most commands never need it.
        from riskfuse.streams.kafka.cluster import Cluster

        self._open(Cluster(bootstrap, prefix, properties), silent_after, holds, position)

    @classmethod
    def from_config(
        cls,
        path: str | PathLike[str] | None = None,
        *,
        silent_after: float = SILENT_AFTER_S,
        holds: bool = False,
        position: str | None = None,
    ) -> Self:
        """Connects as the commands do: by RISKFUSE_* variables and the file at `path` or RISKFUSE_CONFIG."""
        from riskfuse._config import load_cluster

        gateway = cls.__new__(cls)
        gateway._open(load_cluster(path), silent_after, holds, position)
        return gateway

    def _open(self, cluster: "Cluster", silent_after: float, holds: bool, position: str | None) -> None:
        from riskfuse._gateway.feed import Feed

        if not silent_after > 0:
            raise BadInputError("silent_after", f"must be seconds above 0, not {shown(silent_after)}")
        self._silent_after = silent_after
        start = None if position is None else read_position(position)
        self._feed = Feed(cluster, flag("holds", holds), start)
        self._state = self._feed.state

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnects from Kafka. It is safe to call more than once."""
        self._feed.close()

    def poll(self, timeout: float = 0.0) -> list[Mapping[str, Any]]:
        """Waits up to `timeout` seconds for new commands, holds and rejects, and returns them, rejects last.

        Blocks, unblocks and holds are already applied. Cancels and rejects are the caller's to act on.
        Once a command is found to be missing, this raises on every call.
        """
        return [*self._feed.poll(timeout)]

    def position(self) -> str:
        """Text to store with the book, once the caller has acted on all that `poll` has returned."""
        return self._feed.position().text()

    def blocked_by(self, entry: Quote | Order, *, replaces: Order | None = None) -> Mapping[str, Any] | None:
        """The block or hold that refuses this entry, or None if it may enter. It takes constant time.

        For a replace, `entry` is the order as it would become and `replaces` is the order as it is now.
        """
        return self._state.blocked_by(entry, replaces)

    def suspended_by(self, entry: Quote | Order) -> Mapping[str, Any] | None:
        """The hold that keeps this resting entry from trading for now, or None. It takes constant time."""
        return self._state.suspended_by(entry)

    def covers(self, command: Mapping[str, Any], entry: Quote | Order) -> bool:
        """Whether a command applies to an entry: for a cancel, whether to pull it."""
        return self._state.blocks.covers(command, entry)

    def blocks(self) -> list[Mapping[str, Any]]:
        """The block commands in force."""
        return self._state.blocks.all()

    def holds(self) -> list[Mapping[str, Any]]:
        """The holds whose blocks have yet to be read."""
        return self._state.holds.all()

    def holds_fault(self) -> str | None:
        """Why holds can no longer be read, or None. Commands are still read, and `poll` keeps trying."""
        return self._feed.holds_fault

    def silent_partitions(self, *, mpid: str | None = None) -> list[int]:
        """The partitions that are not protecting their members: among all, or the one or two of `mpid`.

        A partition is listed if it has no recent heartbeat, or is parked, behind, or cannot see some of its
        input. It is also listed until `poll` has seen a heartbeat that was sent after the gateway started.
        """
        return list(self._state.unprotected(time.monotonic(), self._silent_after, mpid))

    def unprotected_partitions(self, *, mpid: str | None = None) -> dict[int, str]:
        """The same partitions as `silent_partitions`, each with its state and the cause in words."""
        found = self._state.unprotected(time.monotonic(), self._silent_after, mpid)
        return {partition: str(coverage) for partition, coverage in found.items()}

    def unprotected_for(self, *, mpid: str | None = None) -> float:
        """The seconds since the last all clear from the longest unprotected of those partitions, or 0."""
        now = time.monotonic()
        found = self._state.unprotected(now, self._silent_after, mpid)
        return now - min(map(self._state.protected_until, found), default=now)
