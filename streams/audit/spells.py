"""Reads one partition over a range, in one pass, and keeps what bears on one firm's blocks.

A spell is the time for which one block lay on one MPID while that MPID was the firm's. The partition that
sent a block also sends its unblock, and sees every settings change, so its spells are complete. A block's
leaks and its reset may be on another partition.
"""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, NamedTuple

from riskfuse.processors.blocks import Block, block_from
from riskfuse.processors.outbox import Outbox
from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import Answer, Cause, Command, Decision, Leak
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import concerns_firm, firm_of
from riskfuse.streams.audit.days import start_range
from riskfuse.streams.audit.ranges import Bound, Time, entries_to
from riskfuse.streams.audit.receipts import Receipts
from riskfuse.streams.audit.triggers import Found, decide, found_in
from riskfuse.streams.log import Log
from riskfuse.streams.partition.journal import Entry
from riskfuse.streams.partition.rebuild import Rebuild
from riskfuse.streams.partition.state_machine import is_market_event

# If a request reached the broker this long after the newest event, a past day was being played.
_PLAYED_NS: Final = 86_400 * 10**9


class Position(NamedTuple):
    """State moves only when the settings change, so their version orders partitions where times cannot."""

    version: int
    applied: int


class End(NamedTuple):
    position: Position
    ts: int
    received_ts: int | None
    not_before: int  # when it took effect at the earliest, whatever `ts` says
    cause: Cause | None  # of the unblock; None if the MPID left the firm with the block still on it


@dataclass
class Spell:
    command: Command  # the block
    block: Block | None  # with the trigger's figures; None if the same entry lifted it
    is_own: bool  # False for another firm's MPID, under the block of a group that this firm owns
    version: int  # of the settings when it was first seen
    came_with_mpid: bool | None  # None if the pass started too late to tell
    end: End | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.command["mpid"], self.command["trigger_id"]


class PartitionSpells:
    def __init__(self, log: Log, partition: int, firm: str, start: Bound, end: Bound) -> None:
        self.rebuild = Rebuild(log, partition)
        self.triggers: dict[str, Found] = {}
        self.further: dict[str, list[str]] = {}  # the RPM triggers on top of each one that blocked
        self.acks: dict[str, Answer] = {}  # by `key_of` their cause
        self.lifts: dict[tuple[str, str], End] = {}  # granted here, for another partition to carry out
        self.relayed: list[Spell] = []  # of kills in the range, likewise
        self.refusals: list[tuple[Position, Answer]] = []
        self.leaks: list[Leak] = []
        self.rejects: Counter[str] = Counter()  # by trigger
        self.versions: set[int] = set()  # of the settings changes within the range
        self.market_at: dict[int, int] = {}  # the market's time at the first sight of each version
        self.events: Counter[str] = Counter()  # the firm's quotes, orders and fills in the range, by MPID
        self._firm = firm
        self._receipts = Receipts(log, partition)
        self._took_effect = 0  # the time at which the entry in hand did
        self._start, self._end = start.of(partition), end.of(partition)
        self._begun = self._start is None
        self._open: dict[tuple[str, str], Spell] = {}
        self._ended: list[Spell] = []

    def spells(self) -> list[Spell]:
        return [*self._ended, *self._open.values()]

    def run(self, step: Callable[[], None]) -> None:
        start, end, rebuild = self._start, self._end, self.rebuild
        start_range(rebuild, start, end, self._receipts)
        self._take_stock(0)
        for entry, journal_offset in entries_to(rebuild, end, self._receipts):
            self._begun = self._begun or start is None or start.is_reached(entry, journal_offset)
            self._apply(entry)
            step()

    def _apply(self, entry: Entry) -> None:
        machine = self.rebuild.machine
        self._took_effect = self._receipts.time_of(entry, machine.market_ts)
        relays = machine.relays  # which the entry adds to
        decisions = decide(machine, entry)
        for _, relay in relays:
            self._note_relay(wire.decode(relay)[1])
        for decision in decisions:
            self._take(decision, decisions)
        if (version := machine.engine.settings.version) not in self.market_at:
            self._take_stock(entry.ts)
            if self._is_within(entry.ts):
                self.versions.add(version)
        if not is_market_event(entry):
            return
        if not self._begun:  # whatever their own dates, the requests so far came before the range
            self._ended, self.relayed, self.refusals, self.versions = [], [], [], set()
        elif (mpid := getattr(entry.event, "mpid", None)) and self._owns(mpid):
            self.events[mpid] += 1

    def _is_within(self, ts: int, not_before: int = 0) -> bool:
        """Whether the request in hand is in the range. If either of its clocks says so, it is."""
        if self._begun or not isinstance(self._start, Time):
            return self._begun
        machine = self.rebuild.machine
        received = machine.out.received_ts or 0
        is_live = received - max(machine.market_ts, not_before) < _PLAYED_NS
        return max(ts, self._took_effect, received if is_live else 0) >= self._start.ts

    def _owns(self, mpid: str) -> bool:
        return firm_of(mpid, self.rebuild.machine.engine.settings) == self._firm

    def _position(self) -> Position:
        machine = self.rebuild.machine
        return Position(machine.engine.settings.version, machine.applied)

    def _take(self, decision: Decision, decisions: list[Decision]) -> None:
        settings = self.rebuild.machine.engine.settings
        if decision["type"] == "block":
            self._begin_spell(decision, False)
        elif decision["type"] == "unblock":
            self._end_spell((decision["mpid"], decision["trigger_id"]), decision["ts"], decision["cause"])
        elif decision["type"] == "trigger" and concerns_firm(decision, self._firm, settings):
            self.triggers[decision["id"]] = found_in(decision, decisions, self.rebuild.machine)
            if decision["protection"] == "rpm":
                self._note_further()
        elif decision["type"] == "ack":
            # A firm keeps the block of a group that it has left, until that group is reset.
            if decision.get("group") or concerns_firm(decision, self._firm, settings):
                self.acks[key_of(decision["cause"])] = decision
        elif decision["type"] == "refused":
            # Any of a group's firms may have asked for its reset.
            is_own = not decision.get("group") or decision["request"].get("requested_by") == self._firm
            if is_own and concerns_firm(decision, self._firm, settings) and self._is_within(decision["ts"]):
                self.refusals.append((self._position(), decision))
        elif decision["type"] == "reject" and self._begun and self._owns(decision["mpid"]):
            self.rejects[decision["trigger_id"]] += 1
        elif decision["type"] == "leak" and self._begun and self._owns(decision["mpid"]):
            self.leaks.append(decision)

    def _note_relay(self, relay: Record) -> None:
        if relay["kind"] in ("lift", "release") and self._owns(relay["name"]):
            self.lifts[relay["name"], relay["trigger_id"]] = self._end_at(relay["ts"], relay["cause"])
        elif relay["kind"] == "engage" and self._owns(relay["name"]) and self._is_within(relay["ts"]):
            out = Outbox(self.rebuild.partition)  # to make the command that the other partition will send
            out.cause = lambda: relay["cause"]
            out.begin(relay["ts"])
            block = out.block(block_from(json.loads(relay["payload"])), relay["name"])
            self.relayed.append(Spell(out.in_force()[0], block, True, self._position().version, False))

    def _note_further(self) -> None:
        for state in self.rebuild.machine.engine.rpm_states.values():
            if state.block is not None:
                self.further[state.block.trigger_ids[0]] = state.block.trigger_ids[1:]

    def _take_stock(self, ts: int) -> None:
        """Works out again which blocks are the firm's, at the start and after each settings change."""
        machine = self.rebuild.machine
        self.market_at[machine.engine.settings.version] = machine.market_ts
        for key, spell in list(self._open.items()):
            if self._bearing(spell.command) != spell.is_own:
                self._end_spell(key, ts, None)
        for _, command in machine.out.issued.values():
            self._begin_spell(command, True if len(self.market_at) > 1 else self._came_earlier(command))
        self._note_further()

    def _came_earlier(self, block: Command) -> bool | None:
        """Whether a block in the first state came with its MPID. Only a firm's or a group's can tell."""
        owner = {"firm": block["firm"], "group": block["group"]}
        return False if concerns_firm(owner, self._firm, self.rebuild.machine.engine.settings) else None

    def _bearing(self, block: Command) -> bool | None:
        """True if a block is on the firm's MPID, False if the firm only owns its group, and else None."""
        if self._owns(block["mpid"]):
            return True
        group = self.rebuild.machine.engine.settings.groups.get(block["group"] or "")
        return False if group and group["owner"] == self._firm else None

    def _begin_spell(self, command: Command, came_with_mpid: bool | None) -> None:
        key = command["mpid"], command["trigger_id"]
        if key not in self._open and (is_own := self._bearing(command)) is not None:
            issued = self.rebuild.machine.out.issued.get(key)
            block, version = issued[0] if issued else None, self._position().version
            self._open[key] = Spell(command, block, is_own, version, came_with_mpid)

    def _end_spell(self, key: tuple[str, str], ts: int, cause: Cause | None) -> None:
        spell = self._open.pop(key, None)
        if spell is not None and self._is_within(ts, spell.command["ts"]):
            spell.end = self._end_at(ts, cause)
            self._ended.append(spell)

    def _end_at(self, ts: int, cause: Cause | None) -> End:
        machine = self.rebuild.machine
        not_before = max(ts, self._took_effect, machine.market_ts)
        return End(self._position(), ts, machine.out.received_ts, not_before, cause)


def key_of(cause: Cause) -> str:
    return f"{cause['topic']}:{cause['partition']}:{cause['offset']}"
