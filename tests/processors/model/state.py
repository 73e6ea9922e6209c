"""What all the protections share: the settings, the flows, the blocks and the decisions so far."""

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor, inf

from tests.processors.model.flow import Flow
from tests.processors.model.settings import MS, Settings
from tests.processors.model.window import EveryWindow, NewestWindow

EVIDENCE_MAX = 1000
REFS_MAX = 2000


@dataclass(eq=False)
class Block:
    protection: str
    scope: dict  # what its commands say besides the MPID
    trigger_ids: list  # more than one only where several RPM rates triggered
    admits_exempt: bool = False
    mpids: list = field(default_factory=list)
    ts: int = 0  # of the trigger


class State:
    def __init__(self, settings, rules):
        self.v2 = rules >= 2
        self.new_window = EveryWindow if self.v2 else NewestWindow
        self.skew_alerts = {}  # when each was sent, by the counter's owner and the late MPID
        self.settings = Settings(settings)
        self.flows = defaultdict(lambda: Flow(self.v2))  # by MPID, and "quotes" or "orders"
        self.blocks = []  # oldest first
        self.received = []  # (MPID, block), in the order sent
        self.day_ended_at = -inf
        self.triggers = 0
        self.ts = 0  # of the event being decided
        self.decisions = []

    def say(self, kind, /, **fields):
        self.decisions.append({"type": kind} | {k: v for k, v in fields.items() if v is not None})

    def alert(self, code):
        self.say("alert", code=code)

    def resend_window_ns(self):
        return self.settings.exchange["resend_window_ms"] * MS

    def check_skew(self, owner, window, time, entry, period_ns):
        key, ts = (owner, entry["mpid"]), entry["ts"]
        if not self.v2 or window.end - time < min(period_ns, 10**9):
            return
        if abs(ts - self.skew_alerts.get(key, -inf)) >= 60 * 10**9:
            self.skew_alerts[key] = ts
            ahead = [other for at, other in window.entries if at > window.end - period_ns] or [entry]
            for _ in {entry["mpid"], ahead[-1]["mpid"]}:
                self.alert("clock_skew")

    def trigger(self, protection, scope, **figures):
        self.triggers += 1
        trigger_id = f"T{self.triggers}"
        self.say("trigger", id=trigger_id, protection=protection, **scope, **figures)
        return trigger_id

    def command(self, kind, block, mpid, **fields):
        fields |= block.scope
        self.say(kind, protection=block.protection, trigger_id=block.trigger_ids[0], mpid=mpid, **fields)

    def block(self, block, mpid):
        block.mpids.append(mpid)
        self.received.append((mpid, block))
        self.command("block", block, mpid)

    def cancel(self, block, mpid, refs):
        parts = [refs[i : i + REFS_MAX] for i in range(0, len(refs), REFS_MAX)] or [[]]
        for part in parts:
            self.command("cancel", block, mpid, refs=part)

    def lift(self, block):
        self.blocks.remove(block)
        self.received = [(mpid, other) for mpid, other in self.received if other is not block]
        for mpid in sorted(block.mpids):
            self.command("unblock", block, mpid)

    def blocks_on(self, mpid, protection):
        return [b for holder, b in self.received if holder == mpid and b.protection == protection]


def figures(observed, limit, entries):
    return {
        "observed": Fraction(floor(observed * 10_000 + Fraction(1, 2)), 10_000),
        "limit": limit,
        "evidence": entries[-EVIDENCE_MAX:],
        "evidence_omitted": max(0, len(entries) - EVIDENCE_MAX),
    }
