"""What a gateway reads: each command once and in order, the rejects, the routes and the heartbeats."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Final

from riskfuse.schemas.coverage import HEARTBEAT_SCHEMAS, Coverage, coverage_of
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import partition_of
from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.acls import GATEWAY_READS
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.registry.schema_topic import Decoder

_WAIT_S: Final = 0.02  # a command ends the wait at once; a reject can be left this long
_REJECTS_MAX: Final = 1_000  # in one poll, so that decoding a flood of them does not hold up a block
_COMMAND_TYPES: Final = [kind for kind, to in DESTINATIONS.items() if to.topic == "commands"]


class CommandFeed:
    """Calls `apply` with every command: first the listed blocks and the commands since, then each new one."""

    def __init__(self, cluster: Cluster, apply: Callable[[Record], None]) -> None:
        self.class_of_root: dict[str, str] = {}  # changed in place
        self._cluster = cluster
        self._decoder = Decoder(cluster)
        self._apply = apply
        self._partitions = check_topics(cluster, GATEWAY_READS)
        self._keys_of_mpid: dict[str, tuple[str, ...]] = {}
        self._seqs = [0] * self._partitions
        # By partition, the heartbeat that counts and when it came; and a later one that awaits its commands.
        self._heard: dict[int, tuple[Record, float]] = {}
        self._unmatched: dict[int, tuple[Record, float]] = {}
        self._fault: StreamError | None = None
        with ExitStack() as readers:
            self._reader = readers.enter_context(Reader(cluster))
            # Its own consumer, or a flood of rejects would queue ahead of a block.
            self._rejects = readers.enter_context(Reader(cluster))
            self._start()
            self._readers = readers.pop_all()
        self._looked_at = time.monotonic()

    def close(self) -> None:
        self._fault = StreamError("the gateway is closed")
        self._readers.close()

    def _start(self) -> None:
        cluster = self._cluster
        starts = cluster.starts(topics.places(["commands", "routes"], self._partitions))
        for partition in range(self._partitions):
            if (offset := self._load_list(partition)) is not None:
                starts["commands", partition] = offset
        # Not the ends of open transactions: a dead worker's would hold up the start until it timed out.
        ends = {place: max(end, starts[place]) for place, end in cluster.ends(starts).items()}
        for stored in self._reader.read(starts, ends):
            self._take(stored)
        # Here they are included, so that no heartbeat written before now can pass for a sign of life.
        beats = cluster.ends(topics.places(["heartbeats"], self._partitions), with_open=True)
        self._reader.start(ends | beats)
        self._rejects.start(cluster.ends(topics.places(["rejects"], self._partitions)))

    def _load_list(self, partition: int) -> int | None:
        """Applies the partition's last list of blocks. Returns the offset to resume from, if there is one."""
        place = "blocks", partition
        last = self._reader.last(place)
        if last is None or (tail := self._known(last.value, "block_list")) is None:
            return None
        earlier = self._reader.read({place: last.offset - tail["parts"] + 1}, {place: last.offset})
        parts = [part for stored in earlier if (part := self._known(stored.value, "block_list"))] + [tail]
        blocks = [
            block for part in parts for value in part["blocks"] if (block := self._known(value, "command"))
        ]
        whole = [(number, tail["seq"]) for number in range(1, tail["parts"] + 1)]
        if [(p["part"], p["seq"]) for p in parts] != whole or len(blocks) < sum(
            len(p["blocks"]) for p in parts
        ):
            return None  # a list is only a short cut, and the commands say the same
        for block in blocks:
            self._apply(block)
        self._seqs[partition] = tail["seq"]
        offset: int = tail["offset"]
        return offset

    def poll(self, timeout_s: float) -> list[Record]:
        deadline = time.monotonic() + timeout_s
        while self._fault is None:
            found = self._look(max(0.0, min(_WAIT_S, deadline - time.monotonic())))
            if found or (self._fault is None and time.monotonic() >= deadline):
                return found
        raise self._fault.with_traceback(None)

    def _look(self, timeout_s: float) -> list[Record]:
        """Polls once. A fault is raised by the next call, so the caller still gets the commands before it."""
        found = []
        try:
            for stored in self._reader.poll(timeout_s):
                if (command := self._take(stored)) is not None:
                    found.append(command)
            self._looked_at = time.monotonic()
            found += self._rejects_among(self._rejects.poll(0, _REJECTS_MAX))
        except StreamError as fault:
            self._fault = fault
        return found

    def _take(self, stored: Stored) -> Record | None:
        if stored.topic == "commands":
            return self._take_command(stored)
        if stored.topic == "routes":
            self._take_route(stored)
        elif (heartbeat := self._known(stored.value, *HEARTBEAT_SCHEMAS)) is not None:
            # It came some time after our last look. Dating it now would revive a processor that died
            # while the caller was not polling.
            self._unmatched[stored.partition] = heartbeat, self._looked_at
            self._match_heartbeat(stored.partition)
        return None

    def _take_command(self, stored: Stored) -> Record | None:
        command, partition = self._known(stored.value, "command"), stored.partition
        if command is None or command["seq"] <= self._seqs[partition]:
            return None
        if command["seq"] != self._seqs[partition] + 1:
            raise StreamError(
                f"{self._cluster.name('commands')}[{partition}] goes from seq {self._seqs[partition]} to "
                f"{command['seq']} at offset {stored.offset}, so a block may be missing: a command was "
                "deleted, or cannot be read; run `riskfuse verify`"
            )
        self._seqs[partition] = command["seq"]
        self._match_heartbeat(partition)
        if command["type"] not in _COMMAND_TYPES:
            return None
        self._apply(command)
        return command

    def _match_heartbeat(self, partition: int) -> None:
        """Counts a heartbeat once we have all the commands before it, or at once if it reports a fault."""
        if partition in self._unmatched:
            heartbeat, _ = self._unmatched[partition]
            if heartbeat["seq"] <= self._seqs[partition] or not coverage_of(heartbeat, 0).is_protected:
                self._heard[partition] = self._unmatched.pop(partition)

    def _take_route(self, stored: Stored) -> None:
        kind, _, name = (stored.message.key() or b"").decode(errors="replace").partition(":")
        route = self._known(stored.value, "route")
        if stored.value is None and kind in ("root", "mpid"):
            (self.class_of_root if kind == "root" else self._keys_of_mpid).pop(name, None)
        elif route is not None and route["type"] == "root":
            self.class_of_root[name] = route["class"]
        elif route is not None and route["type"] == "mpid":
            self._keys_of_mpid[name] = route["quote_key"], route["order_key"]

    def unprotected(self, silent_after_s: float, mpid: str | None) -> dict[int, Coverage]:
        """Returns the partitions that are not protected, among all or among those of one MPID."""
        partitions: Iterable[int] = range(self._partitions)
        if mpid is not None:
            keys = self._keys_of_mpid.get(mpid, (mpid,))
            partitions = sorted({partition_of(key, self._partitions) for key in keys})
        now, found = time.monotonic(), {}
        for partition in partitions:
            heartbeat, heard_at = self._heard.get(partition, (None, now))
            if not (coverage := coverage_of(heartbeat, now - heard_at, silent_after_s)).is_protected:
                found[partition] = coverage
        return found

    def _rejects_among(self, found: list[Stored]) -> list[Record]:
        records = (self._known(stored.value, "reject") for stored in found)
        return [record for record in records if record is not None and record["type"] == "reject"]

    def _known(self, value: bytes | None, *schemas: str) -> Record | None:
        """Decodes a record of these schemas. Others are safe to skip: a lost command leaves a gap in seq."""
        try:
            name, record = self._decoder.decode(value)
        except BadInputError:
            return None
        return record if name in schemas else None
