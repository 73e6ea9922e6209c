"""Reads what a gateway needs from Kafka into its state, and keeps its position."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Final

from riskfuse._gateway.position import Position, Progress, unusable
from riskfuse._gateway.state import COMMAND_TYPES, GapError, GatewayState, is_next
from riskfuse.schemas.coverage import HEARTBEAT_SCHEMAS
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.acls import GATEWAY_READS
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.block_list import last_block_list
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.kafka.threads import Repeating
from riskfuse.streams.kafka.topic_ids import current_ids
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.topics import Place

_WAIT_S: Final = 0.02  # a command or a hold ends the wait at once; a reject can be left this long
_REJECTS_MAX: Final = 1_000  # in one poll, so that decoding a flood of them does not hold up a block
_CHECK_HOLDS_S: Final = 3.0
_RETRY_HOLDS_S: Final = 0.5
_POSITIONED: Final = ("commands", "rejects")
_URL_SAFE: Final = str.maketrans("+/", "-_")  # Kafka and its Java client spell a topic id in that base64

_log = logging.getLogger(__name__)


class Feed:
    """Starts from the listed blocks and the commands since, and then gives each new record once."""

    def __init__(self, cluster: Cluster, holds: bool, position: Position | None) -> None:
        self._cluster = cluster
        self._decoder = Decoder(cluster)
        self._partitions = check_topics(cluster, [*GATEWAY_READS, "holds"] if holds else GATEWAY_READS)
        self.state = GatewayState(self._partitions, time.monotonic())
        self.holds_fault: str | None = None
        self._holds_absence: str | None = None  # only the checking thread sets it
        self._retried_at = float("-inf")
        self._offsets: dict[Place, int] = {}  # the next to read of commands and rejects
        self._found: list[Record] = []  # read, and not yet returned
        self._fault: StreamError | None = None
        ids = current_ids(cluster, _POSITIONED)
        self._commands_id, self._rejects_id = (ids[name].translate(_URL_SAFE) for name in _POSITIONED)
        with ExitStack() as readers:
            self._reader = readers.enter_context(Reader(cluster, tolerated="holds"))
            # Its own consumer, or a flood of rejects would queue ahead of a block.
            self._rejects = readers.enter_context(Reader(cluster))
            self._start(holds, position)
            if holds:
                readers.callback(Repeating("holds-topic", self._check_holds, _CHECK_HOLDS_S).close)
            self._readers = readers.pop_all()
        self._given = position or self._reached()
        self._looked_at = time.monotonic()

    def close(self) -> None:
        self._fault = StreamError("the gateway is closed")
        self._readers.close()

    def position(self) -> Position:
        """Takes in every record that `poll` has returned, and none that it has yet to return."""
        return self._given if self._found else self._reached()

    def _reached(self) -> Position:
        offsets, seqs = self._offsets, enumerate(self.state.seqs)
        partitions = tuple(Progress(seq, offsets["commands", p], offsets["rejects", p]) for p, seq in seqs)
        return Position(self._cluster.prefix, self._commands_id, self._rejects_id, partitions)

    def _places(self, *names: str) -> list[Place]:
        return topics.places(names, self._partitions)

    def _start(self, holds: bool, position: Position | None) -> None:
        cluster = self._cluster
        starts = cluster.starts(self._places("commands", "routes"))
        for partition in range(self._partitions):
            # A list is only a short cut, while the commands that it stands for are kept.
            if (listed := last_block_list(self._reader, partition, self._known)) is not None:
                self.state.take_list(partition, listed.blocks, listed.seq)
                starts["commands", partition] = listed.offset
        # Not the ends of open transactions: a dead worker's would hold up the start until it timed out.
        ends = {place: max(end, starts[place]) for place, end in cluster.ends(starts).items()}
        rejects = cluster.ends(self._places("rejects"))
        self._offsets = ends | rejects
        if position is not None:
            self._check(position)
            rejects = {("rejects", p): each.rejects for p, each in enumerate(position.partitions)}
        for stored in self._reader.read(starts, ends):
            self._take(stored)
            self._found.clear()
        self._offsets = ends | rejects
        if position is not None:
            self._found += self._commands_since(position, ends)
        # Here they are included, so that no heartbeat written before now can pass for a sign of life.
        advice = self._places("heartbeats", "holds") if holds else self._places("heartbeats")
        self._reader.start(ends | cluster.ends(advice, with_open=True))
        self._rejects.start(rejects)

    def _check(self, position: Position) -> None:
        """Raises unless the topics still hold all that follows the position."""
        position.check_belongs(self._reached())
        for place, first in self._cluster.starts(self._places(*_POSITIONED)).items():
            offset, end = getattr(position.partitions[place[1]], place[0]), self._offsets[place]
            if offset < first:
                raise unusable(
                    f"retention has passed it: it is at offset {offset} of {self._name_of(place)}, "
                    f"which now begins at {first}"
                )
            if offset > end:
                raise unusable(f"it is at offset {offset} of {self._name_of(place)}, which ends at {end}")

    def _commands_since(self, position: Position, ends: dict[Place, int]) -> Iterator[Record]:
        """Reads the commands that the caller missed. The state has them already."""
        seqs = [each.seq for each in position.partitions]
        starts = {("commands", p): each.commands for p, each in enumerate(position.partitions)}
        for stored in self._reader.read(starts, ends):
            command = self._known(stored.value, "command")
            try:
                if command is not None and is_next(command, seqs[stored.partition]):
                    seqs[stored.partition] = command["seq"]
                    if command["type"] in COMMAND_TYPES:
                        yield command
            except GapError as gap:
                raise unusable(f"after it, {self._name_of(stored[:2])} {gap}") from None
        for partition, (found, last) in enumerate(zip(seqs, self.state.seqs, strict=True)):
            if found != last:
                where = self._name_of(("commands", partition))
                raise unusable(f"it leads to seq {found} of {where}, whose last command has seq {last}")

    def _name_of(self, place: Place) -> str:
        return f"{self._cluster.name(place[0])}[{place[1]}]"

    def poll(self, timeout_s: float) -> list[Record]:
        deadline = time.monotonic() + timeout_s
        while self._fault is None:
            self._look(0 if self._found else max(0.0, min(_WAIT_S, deadline - time.monotonic())))
            if self._found:
                holds = self.state.holds
                found = [each for each in self._found if each["type"] != "hold" or holds.has(each)]
                self._given, self._found = self._reached(), []
                if found:
                    return found
            if self._fault is None and time.monotonic() >= deadline:
                return []
        raise self._fault.with_traceback(None)

    def _look(self, timeout_s: float) -> None:
        """Polls once. A fault is raised by the next call, so the caller still gets the commands before it."""
        try:
            for stored in self._reader.poll(timeout_s):
                self._take(stored)
            self._looked_at = time.monotonic()
            for stored in self._rejects.poll(0, _REJECTS_MAX):
                self._take(stored)
            # A log ends in a transaction's marker, which retention may remove with the last record.
            for reader in (self._reader, self._rejects):
                while reader.seen_ends:
                    place, end = reader.seen_ends.popitem()
                    self._offsets[place] = max(end, self._offsets.get(place, 0))
            if self._reader.faults or self._holds_absence or self.holds_fault:
                self._mind_holds()
        except StreamError as fault:
            self._fault = fault

    def _check_holds(self) -> None:
        """Runs on its own thread, as librdkafka's consumer says nothing when its topic is deleted."""
        try:
            check_topics(self._cluster, ["commands", "holds"])
            self._holds_absence = None
        except UnavailableError:
            return  # the heartbeats' silence reports that
        except StreamError as error:
            self._holds_absence = f"cannot read {self._cluster.name('holds')}: {error}"

    def _mind_holds(self) -> None:
        """Reports that holds cannot be read, and keeps trying. The commands must go on meanwhile."""
        if (absence := self._holds_absence) is not None:
            self._reader.faults.update(dict.fromkeys(self._places("holds"), absence))
        fault = next(iter(self._reader.faults.values()), None)
        if fault is None:
            _log.info("holds can be read again")
        elif self.holds_fault is None:
            _log.warning("%s; this gateway stops only at committed blocks until that is fixed", fault)
        self.holds_fault = fault
        if fault is not None and time.monotonic() >= self._retried_at + _RETRY_HOLDS_S:
            self._retried_at = time.monotonic()
            self._reader.restart_at_end(list(self._reader.faults))

    def _take(self, stored: Stored) -> None:
        if stored.topic == "commands":
            self._take_command(stored)
        elif stored.topic == "rejects":
            if (reject := self._known(stored.value, "reject")) is not None and reject["type"] == "reject":
                self._found.append(reject)
        elif stored.topic == "holds":
            if (hold := self._known(stored.value, "hold")) is not None:
                hold["type"] = "hold"
                if self.state.take_hold(hold):
                    self._found.append(hold)
        elif stored.topic == "routes":
            if (route := self._known(stored.value, "route")) is not None or stored.value is None:
                self.state.take_route((stored.message.key() or b"").decode(errors="replace"), route)
        elif (heartbeat := self._known(stored.value, *HEARTBEAT_SCHEMAS)) is not None:
            # It came some time after our last look. Dating it now would revive a processor that died
            # while the caller was not polling.
            self.state.take_heartbeat(stored.partition, heartbeat, self._looked_at)
        self._offsets[stored.topic, stored.partition] = stored.offset + 1

    def _take_command(self, stored: Stored) -> None:
        command = self._known(stored.value, "command")
        try:
            if command is not None and self.state.take_command(stored.partition, command):
                self._found.append(command)
        except GapError as gap:
            raise StreamError(
                f"{self._name_of(stored[:2])} {gap} at offset {stored.offset}, so a block may be missing: "
                "a command was deleted, or cannot be read; run `riskfuse verify`"
            ) from None

    def _known(self, value: bytes | None, *schemas: str) -> Record | None:
        """Decodes a record of these schemas. Others are safe to skip: a lost command leaves a gap in seq."""
        try:
            name, record = self._decoder.decode(value)
        except BadInputError:
            return None
        return record if name in schemas else None
