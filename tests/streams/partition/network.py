"""Several partitions' machines with no broker: the relays between them are passed by hand.

Delays are those that Kafka allows. A partition's relays are written in order, but may interleave with
another's; they can be read only once the whole batch is written; and each log is read in order.
"""

from collections import deque

from riskfuse.processors.versions import VERSIONS
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Bust, EndOfDay, Execution, Order, Purge, Quote, needs_admin
from riskfuse.schemas.routes import partition_of, state_key_of
from riskfuse.schemas.text import text_form
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.journal import arrived
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import INTERNAL, SOURCES
from tests.support.driver import event_of

_BROKER_MS = 4 * 10**12  # later than any event, so that none is ahead of the clock
_TOPICS = {Quote: "quotes", Order: "orders", Execution: "executions", Bust: "executions", Purge: "quotes"}


class Network:
    def __init__(self, partitions, rules=None):
        self.machines = [
            StateMachine("sim", partition, partitions, VERSIONS.get(rules)) for partition in range(partitions)
        ]
        self.decisions = []  # each with the partition that made it
        self.relayed = []  # the kind of each relay read
        self._logs = [deque() for _ in self.machines]  # of (the sender's batch, value)
        self._unwritten = [deque() for _ in self.machines]  # each partition's open transaction
        self._offset = 0

    def home(self, unit, known_by=0):
        return partition_of(self.machines[known_by].routes.key_of(unit), len(self.machines))

    def send(self, row, partition=None):
        """To `partition`, or else to where the newest routes say."""
        event = event_of(row)
        topic = _TOPICS.get(type(event)) or ("admin" if needs_admin(event) else "control")
        if isinstance(event, EndOfDay) or (isinstance(event, Purge) and event.mpid is None):
            partitions = range(len(self.machines))
        elif partition is None:
            partitions = [self.home(unit) if (unit := state_key_of(event)) else 0]
        else:
            partitions = [partition]
        for each in partitions:
            self._apply(each, SOURCES.index(topic), wire.encode_event(event))

    def write(self, partition):
        """Writes one relay of the partition's transaction, opening one if need be."""
        machine = self.machines[partition]
        if not self._unwritten[partition]:
            self._unwritten[partition], machine.relays = deque(machine.relays), []
        if batch := self._unwritten[partition]:
            to, value = batch.popleft()
            self._logs[to].append((batch, value))

    def read(self, partition):
        """Applies the partition's next relay, if it is committed."""
        log = self._logs[partition]
        if log and not log[0][0]:
            value = log.popleft()[1]
            self.relayed.append(wire.decode(value)[1]["kind"])
            self._apply(partition, INTERNAL, value)

    def settle(self):
        for _ in range(100_000):
            if not any([*self._logs, *self._unwritten, *(machine.relays for machine in self.machines)]):
                return
            for partition in range(len(self.machines)):
                self.write(partition)
                self.read(partition)
        raise AssertionError("relays go round for ever")

    def reload(self, partition):
        """As a restore from a snapshot. Relays already decided on are in the log, so they are kept."""
        before = self.machines[partition]
        state = snapshot.save(before, [0] * len(SOURCES))
        self.machines[partition] = after = state.machine()
        after.relays = before.relays
        assert b"".join(after.save()) == state.data

    def _apply(self, partition, source, value):
        machine = self.machines[partition]
        self._offset += 1
        machine.apply(arrived(source, self._offset, value, _BROKER_MS))
        relays = machine.relays
        self.decisions += [(partition, text_form(decision)) for decision in machine.take_decisions()]
        machine.relays = relays
