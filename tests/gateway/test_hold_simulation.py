"""The protocol of holds, simulated with crashes, zombies, and records that are late, lost or repeated.

The tasks use the worker's own `TaskHolds`, and the gateway is the real state. Each topic reaches the gateway
at its own pace. A successor decides the uncommitted fills again in any order, and may find that one no longer
triggers, so a seq and a trigger id can stand for different blocks in different epochs.
"""

import random
from collections import Counter
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from riskfuse import Book, Quote
from riskfuse._gateway.holds import HOLDS_MAX
from riskfuse._gateway.state import GatewayState
from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.streams.worker.holds import TaskHolds
from tests.support.days import option

FILLS = 12


def bid(fill):
    """Each fill is of its own MPID, so that nothing but its own hold or block covers this quote."""
    return Quote(mpid=f"M{fill}", instrument=option(), side="buy", size=1)


class Task:
    """One owner of the partition. It fences the last one, and only some time later reads the logs' ends."""

    def __init__(self, world):
        self.world, self.holds = world, None
        world.owner = self

    def restore(self):
        world = self.world
        self.out, self.decided = Outbox(0), set(world.decided)
        self.out.seq, self.out.events = len(world.commands), len(world.decided)
        self.backlog = set(range(world.fills))
        self.holds = TaskHolds(
            SimpleNamespace(send=self.send, skipped=Mock()), self.out, len(world.heartbeats)
        )

    def send(self, hold):
        self.world.sent.append(hold | {"by": self, "fenced": self.world.owner is not self})

    def decide(self):
        world = self.world
        if waiting := sorted(set(range(world.fills)) - self.decided):
            self.decided.add(fill := world.rng.choice(waiting))
            self.out.begin(fill)
            if world.rng.random() < 0.85:
                template = Block("arm", f"t{self.out.events}", fill, ["standard_quote"], [])
                self.out.cancel(self.out.block(template, f"M{fill}"), ["standard_quote"], [])
                self.holds.send_new()

    def commit(self):
        world = self.world
        if world.owner is not self:
            return
        state = "protected" if self.backlog <= world.decided else world.rng.choice(["behind", "blind"])
        world.commands += [command | {"by": self} for command in self.out.decisions]
        self.out.decisions, world.decided = [], set(self.decided)
        if world.rng.random() < 0.6:
            beat = {"seq": self.out.seq, "epoch": self.holds.epoch, "state": state, "by": self}
            world.heartbeats.append(beat | {"lag": 0, "ts": 0, "since": None})
            self.holds.note_committed(beat)


class World:
    def __init__(self, seed, seen):
        self.rng, self.seen = random.Random(seed), seen
        self.fills, self.decided, self.commands, self.heartbeats, self.sent = 0, set(), [], [], []
        self.owner = None
        self.tasks = [Task(self)]
        self.state, self.read, self.beats_read = GatewayState(1, 0), 0, 0
        self.book = Book(SimpleNamespace(_state=self.state), [(bid(n), 0, None) for n in range(FILLS)])
        self.accepted = []

    def step(self):
        actions = [self.fill, self.take, self.work, self.read_command, self.read_heartbeat, self.read_hold]
        self.rng.choices(actions, [2, 0.7, 9, 2, 2, 4])[0]()
        self.check()

    def fill(self):
        self.fills = min(FILLS, self.fills + 1)

    def take(self):
        self.tasks = [task for task in self.tasks if self.rng.random() < 0.6] + [Task(self)]  # zombies stay

    def work(self, task=None):
        task = task or self.rng.choice([self.owner, *self.tasks])
        (task.restore if task.holds is None else self.rng.choice([task.decide, task.commit]))()

    def read_command(self):
        if self.read < len(self.commands):
            command = self.commands[self.read]
            assert self.state.take_command(0, command)
            self.book.apply(command)
            self.read += 1

    def read_heartbeat(self):
        if self.beats_read < len(self.heartbeats):
            self.state.take_heartbeat(0, self.heartbeats[self.beats_read], 0)
            self.beats_read += 1

    def read_hold(self):
        """Any hold may come at any time, again or never, but recent ones are likelier."""
        if self.sent:
            hold = self.rng.choice(self.rng.choice([self.sent, self.sent[-2:]]))
            if self.state.take_hold(hold):
                assert hold not in self.accepted
                assert self.book.apply(hold | {"type": "hold"}) == []
                self.accepted.append(hold)

    def check(self):
        state, read = self.state, self.commands[: self.read]
        kept, resting = state.holds.all(), {each.entry.mpid for each in self.book}
        blocked, cancelled = ({c["mpid"] for c in read if c["type"] == t} for t in ("block", "cancel"))
        assert {f"M{n}" for n in range(FILLS)} - resting == cancelled, "only a committed cancel cancels"
        held = {hold["mpid"] for hold in kept}
        for quote in map(bid, range(self.fills)):
            assert bool(state.blocked_by(quote)) == (quote.mpid in held | blocked)
            assert bool(state.suspended_by(quote)) == (quote.mpid in held)
        for hold in self.accepted:
            self.check_hold(hold, hold in kept, cancelled)
        if not state.unprotected(0, 1, None):
            beats = [b for b in self.heartbeats[: self.beats_read] if b["seq"] <= self.read]
            if self.heartbeats[self.beats_read - 1] is beats[-1]:
                owners = list(dict.fromkeys(beat["by"] for beat in self.heartbeats))
                earlier = owners[: owners.index(beats[-1]["by"])]
                assert not any(hold["by"] in earlier for hold in kept), "a hold has outlived the recovery"

    def check_hold(self, hold, is_kept, cancelled):
        """No quote trades between a hold and its cancel, unless a successor gave its seq to another."""
        committed = self.commands[hold["seq"] - 1 : hold["seq"]]
        if is_kept:
            assert self.read < hold["seq"]
        elif committed and committed[0]["by"] is hold["by"]:
            assert hold["mpid"] in cancelled, "a hold has ended before its own cancel was read"
            self.seen["confirmed"] += 1
        elif self.read < hold["seq"]:
            # A zombie may decide a fill that is newer than its successor's backlog.
            is_decided = int(hold["mpid"][1:]) in self.decided
            assert is_decided or hold["fenced"], "a hold has ended before its fill was decided again"
            self.seen["ended by an epoch"] += 1
        else:
            self.seen["ended by a successor's seq"] += 1

    def recover(self):
        while self.decided != set(range(self.fills)) or not self.is_protected():
            self.work(self.owner)
        while self.read < len(self.commands) or self.beats_read < len(self.heartbeats):
            self.rng.choice([self.read_command, self.read_heartbeat, self.read_hold])()
            self.check()

    def is_protected(self):
        return any(b["by"] is self.owner and b["state"] == "protected" for b in self.heartbeats[-1:])


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.slow)])
def test_a_hold_lasts_until_its_cancel_or_the_recovery_and_no_longer(seeds):
    seen = Counter()
    for seed in seeds:
        world = World(seed, seen)
        try:
            for _ in range(150):
                world.step()
            world.recover()
            assert world.state.holds.all() == []
            for zombie in set(world.tasks) - {world.owner}:
                world.fills, sent = FILLS, len(world.sent)
                for _ in range(5):
                    world.work(zombie)
                seen["sent by a zombie"] += len(world.sent) - sent
            assert not any(map(world.state.take_hold, world.sent))
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    assert len(+seen) == 4, seen


def hold(seq, epoch=5, partition=0):
    scope = dict.fromkeys(("class", "classes", "market", "instrument", "side")) | {"mpid": "M0"}
    kinds = {"covers": ["standard_quote"], "admits": ["withdrawal"], "suspends": [], "protection": "arm"}
    return {"partition": partition, "epoch": epoch, "seq": seq, "trigger_id": "t"} | scope | kinds


def test_a_worker_with_no_epoch_ends_every_hold_until_a_newer_worker_returns():
    state, beat = GatewayState(1, 0), {"seq": 0, "lag": 0}
    assert state.take_hold(hold(1))
    state.take_heartbeat(0, beat, 0)
    assert (state.holds.all(), state.take_hold(hold(1))) == ([], False)
    state.take_heartbeat(0, beat | {"state": "protected", "epoch": 9}, 0)
    assert [state.take_hold(hold(1, epoch)) for epoch in (5, 9)] == [False, True]


def test_a_hold_admits_what_its_block_would_and_suspends_only_what_its_cancel_would_take():
    state, withdrawal = GatewayState(1, 0), Quote(mpid="M0", instrument=option(), side="buy", size=0)
    state.take_hold(hold(1))
    assert state.blocked_by(bid(0)) == hold(1)
    assert (state.blocked_by(withdrawal), state.suspended_by(bid(0))) == (None, None)


def test_holds_are_bounded_and_belong_to_a_partition():
    state = GatewayState(2, 0)
    assert sum(state.take_hold(hold(seq)) for seq in range(1, HOLDS_MAX + 3)) == HOLDS_MAX
    assert [state.take_hold(hold(1, partition=p)) for p in (-1, 1, 2)] == [False, True, False]
