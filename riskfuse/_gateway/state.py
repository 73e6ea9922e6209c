"""What a gateway knows, given the records that it has read. It has no I/O: its caller supplies the time."""

from collections.abc import Iterable
from typing import Final

from riskfuse._gateway.blocks import BlocksInForce
from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.holds import Holds
from riskfuse.schemas.coverage import Coverage, coverage_of
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.events import Fields
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.errors import StreamError

COMMAND_TYPES: Final = [kind for kind, to in DESTINATIONS.items() if to.topic == "commands"]


class GapError(StreamError):
    """A command's `seq` does not follow the last one's."""


def is_next(command: Fields, seq: int) -> bool:
    """Whether a command is the one after `seq`, and not a repeat. It raises if one is missing."""
    if command["seq"] > seq + 1:
        raise GapError(f"goes from seq {seq} to {command['seq']}")
    return bool(command["seq"] > seq)


class GatewayState:
    """Each time is in seconds on one monotonic clock."""

    def __init__(self, partitions: int, started_at: float) -> None:
        self.partitions = partitions
        self.seqs = [0] * partitions
        self.class_of_root: dict[str, str] = {}
        self.roots_of_class: dict[str, set[str]] = {}
        self.blocks = BlocksInForce()
        self.blocks.class_of_root = self.class_of_root
        self.holds = Holds(partitions, self.class_of_root)
        self._keys_of_mpid: dict[str, tuple[str, ...]] = {}
        # By partition, the heartbeat that counts and when it came; and a later one that awaits its commands.
        self._heard: dict[int, tuple[Fields, float]] = {}
        self._unmatched: dict[int, tuple[Fields, float]] = {}
        self._protected_at: dict[int, float] = {}
        self._started_at = started_at

    def take_list(self, partition: int, blocks: Iterable[Fields], seq: int) -> None:
        """Starts a partition from a list of the blocks that were in force at `seq`."""
        for block in blocks:
            self.blocks.apply(block)
        self.seqs[partition] = seq

    def take_command(self, partition: int, command: Fields) -> bool:
        """Applies a command. Returns False for a repeat, or for a type that this release does not know."""
        if not is_next(command, self.seqs[partition]):
            return False
        self.seqs[partition] = command["seq"]
        self.blocks.apply(command)
        self.holds.reach_seq(partition, command["seq"])
        self._match_heartbeat(partition)
        return command["type"] in COMMAND_TYPES

    def take_hold(self, hold: Fields) -> bool:
        """Returns whether the hold is new, and is kept."""
        partition = hold["partition"]
        return 0 <= partition < self.partitions and self.holds.add(hold, self.seqs[partition])

    def take_heartbeat(self, partition: int, heartbeat: Fields, at: float) -> None:
        self._unmatched[partition] = heartbeat, at
        self._match_heartbeat(partition)

    def _match_heartbeat(self, partition: int) -> None:
        """Counts a heartbeat once we have all the commands before it, or at once if it reports a fault."""
        if partition in self._unmatched:
            heartbeat, at = self._unmatched[partition]
            if coverage_of(heartbeat, 0).is_protected:
                if heartbeat["seq"] > self.seqs[partition]:
                    return
                self._protected_at[partition] = at
                self.holds.reach_epoch(partition, heartbeat.get("epoch"))
            self._heard[partition] = self._unmatched.pop(partition)

    def take_route(self, key: str, route: Fields | None) -> None:
        """Applies a record of the routes topic. None removes the route."""
        kind, _, name = key.partition(":")
        if kind == "root":
            if (before := self.class_of_root.pop(name, None)) is not None:
                self.roots_of_class[before].remove(name)
            if route is not None:
                self.class_of_root[name] = route["class"]
                self.roots_of_class.setdefault(route["class"], set()).add(name)
        elif kind == "mpid" and route is not None:
            self._keys_of_mpid[name] = route["quote_key"], route["order_key"]
        elif kind == "mpid":
            self._keys_of_mpid.pop(name, None)

    def blocked_by(self, entry: Quote | Order, replaces: Order | None = None) -> Fields | None:
        block = self.blocks.blocked_by(entry, replaces=replaces)
        return self.holds.refusing(entry, replaces) if block is None and self.holds.count else block

    def suspended_by(self, entry: Quote | Order) -> Fields | None:
        return self.holds.suspending(entry) if self.holds.count else None

    def unprotected(self, now: float, silent_after_s: float, mpid: str | None) -> dict[int, Coverage]:
        """Returns the partitions that are not protected, among all or among those of one MPID."""
        partitions: Iterable[int] = range(self.partitions)
        if mpid is not None:
            keys = self._keys_of_mpid.get(mpid, (mpid,))
            partitions = sorted({partition_of(key, self.partitions) for key in keys})
        found = {}
        for partition in partitions:
            heartbeat, heard_at = self._heard.get(partition, (None, now))
            if not (coverage := coverage_of(heartbeat, now - heard_at, silent_after_s)).is_protected:
                found[partition] = coverage
        return found

    def protected_until(self, partition: int) -> float:
        """When an unprotected partition last gave an all clear.

        If it has given none, that is our start, or earlier if its worker says that the fault is older.
        """
        if partition in self._protected_at:
            return self._protected_at[partition]
        heartbeat, at = self._heard.get(partition, (None, 0.0))
        if heartbeat is None or heartbeat.get("since") is None:
            return self._started_at
        lasted_s: float = (heartbeat["ts"] - heartbeat["since"]) / 1e9  # both by the worker's clock
        return min(self._started_at, at - lasted_s)
