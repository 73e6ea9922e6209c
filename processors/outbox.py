"""Where decisions are given their ids and their shape.

An id is the partition, the count of events applied there, and the decision's place among that
event's decisions. None of the three depends on batching or failures, so a replay gives the same ids.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Final, Literal, NamedTuple, TypeVar

from riskfuse.processors.blocks import Block, block_from
from riskfuse.processors.rows import Row, unknown_row
from riskfuse.schemas.decisions import (
    Alert,
    Answer,
    AnswerBody,
    Cause,
    Command,
    Decision,
    Evidence,
    Leak,
    Listed,
    Reject,
    Rejected,
    Scope,
    Trigger,
    TriggerBody,
    trigger_body,
)
from riskfuse.schemas.events import Execution, FlowName
from riskfuse.schemas.protections import ProtectionName
from riskfuse.schemas.routes import StateKey

EVIDENCE_MAX: Final = 1_000
REFS_MAX: Final = 2_000  # both keep a decision well inside one Kafka record

T = TypeVar("T")


class Lift(NamedTuple):
    """A reset, for an MPID's flow that may be on another partition by now."""

    key: StateKey
    trigger_id: str


class Engage(NamedTuple):
    """A kill switch's block, for an MPID's flow that may be on another partition."""

    key: StateKey
    template: Block


class Release(NamedTuple):
    """Asks the partition that sent a block to send its unblock, which keeps the two in order."""

    issuer: int
    mpid: str
    trigger_id: str


class Outbox:
    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.evidence_max = EVIDENCE_MAX
        self.events = 0
        self.decided = 0
        self.seq = 0
        self.last_stop_seq = 0  # of this object's last block or cancel; not part of the state
        self.resends = 0  # the resent fills that this object has ignored; not part of the state either
        self.issued: dict[tuple[str, str], tuple[Block, Command]] = {}  # blocks sent and not yet lifted
        self.decisions: list[Decision] = []
        self.releases: list[Release] = []  # the unblocks that other partitions must send
        self.ts = 0
        self.received_ts: int | None = None  # the broker's time for the request in hand
        self.cause: Callable[[], Cause] = Cause  # a function, because few events have a decision
        self._place = 0
        self._unreadable = 0

    def begin(self, ts: int) -> None:
        self.events += 1
        self.ts = ts
        self._place = 0

    def number_after(self, events: int) -> None:
        """Makes every later id differ from those of an outbox that has counted up to this many events."""
        self.events = self._unreadable = events

    def _next_id(self) -> str:
        self._place += 1
        return f"{self.partition}-{self.events}-{self._place - 1}"

    def _emit(self, decision: Decision) -> None:
        self.decided += 1
        self.decisions.append(decision)

    def alert(self, code: str, detail: str, mpid: str | None = None, ref: str | None = None) -> None:
        self._alert(self._next_id(), code, detail, mpid, ref)

    def alert_between_events(self, ts: int, code: str, detail: str) -> None:
        """Reports input that is no event. It has ids of its own, so that it shifts no other decision's."""
        self._unreadable += 1
        self.ts = ts
        self._alert(f"{self.partition}-x{self._unreadable}", code, detail, None, None)

    def _alert(self, name: str, code: str, detail: str, mpid: str | None, ref: str | None) -> None:
        alert: Alert = {
            "type": "alert",
            "id": name,
            "ts": self.ts,
            "protection": None,
            "code": code,
            "mpid": mpid,
            "ref": ref,
            "detail": detail,
            "cause": self.cause(),
        }
        self._emit(alert)

    def answer(self, protection: ProtectionName | None, body: AnswerBody, repeat: bool) -> None:
        answer: Answer = {
            "type": "refused" if "reason" in body else "ack",
            "id": self._next_id(),
            "ts": self.ts,
            "protection": protection,
            **body,
            "repeat": repeat,
            "received_ts": self.received_ts,
            "cause": self.cause(),
        }
        self._emit(answer)

    def evidence(self, counted: Sequence[T], describe: Callable[[T], Evidence]) -> Listed:
        listed = counted[-self.evidence_max :]
        return {
            "evidence": [describe(each) for each in listed],
            "evidence_omitted": len(counted) - len(listed),
        }

    def uncounted(self, scope: Scope, what: FlowName) -> TriggerBody:
        """The body of a trigger that was asked for, and so has no count."""
        return trigger_body(scope, {"what": what}, {}, {"evidence": [], "evidence_omitted": 0})

    def report(
        self, kind: Literal["trigger", "warning"], protection: ProtectionName, body: TriggerBody
    ) -> str:
        """Publishes a warning, or a trigger with no commands of its own. Returns its id."""
        trigger: Trigger = {
            "type": kind,
            "id": self._next_id(),
            "ts": self.ts,
            "protection": protection,
            **body,
            "cause": self.cause(),
        }
        self._emit(trigger)
        return trigger["id"]

    def trigger(
        self, protection: ProtectionName, body: TriggerBody, covers: list[str], admits: list[str]
    ) -> Block:
        """Publishes a trigger. Returns the template of its blocks, which lacks only the MPID."""
        name = self.report("trigger", protection, body)
        block = Block(protection, name, self.ts, covers, admits)
        block.observed, block.limit = body.get("observed"), body.get("limit")
        block.klass, block.classes, block.counts = (
            body.get("class"),
            body["settings"].get("only"),
            body.get("counts"),
        )
        block.firm, block.group = body.get("firm"), body.get("group")
        block.market, block.instrument, block.side = (
            body.get("market"),
            body.get("instrument"),
            body.get("side"),
        )
        return block

    def block(self, template: Block, mpid: str) -> Block:
        block = template.issued(mpid, self.partition)
        command = self._command("block", block, block.covers)
        command["admits"] = block.admits
        self.issued[mpid, block.trigger_id] = block, command
        return block

    def restate(self, block: Block, command: Command) -> None:
        """Announces a block that another deployment sent, and takes on the sending of its unblock."""
        self.seq += 1
        again = command.copy()
        again["id"], again["seq"], again["restated"] = self._next_id(), self.seq, True
        block.issuer = self.partition
        self.issued[block.mpid, block.trigger_id] = block, again
        self._emit(again)

    def in_force(self) -> list[Command]:
        """Lists the block commands that have had no unblock, oldest first."""
        return [command for _, command in self.issued.values()]

    def cancel(self, block: Block, covers: list[str], refs: list[str]) -> None:
        starts = range(0, len(refs) or 1, REFS_MAX)
        for part, start in enumerate(starts, 1):
            command = self._command("cancel", block, covers)
            command["refs"], command["part"], command["parts"] = (
                refs[start : start + REFS_MAX],
                part,
                len(starts),
            )

    def unblock(self, release: Release) -> None:
        if release.issuer != self.partition:
            self.releases.append(release)
        else:
            block = self.issued.pop((release.mpid, release.trigger_id))[0]
            self._command("unblock", block, block.covers)

    def _command(
        self, kind: Literal["block", "cancel", "unblock"], block: Block, covers: list[str]
    ) -> Command:
        self.seq += 1
        if kind != "unblock":
            self.last_stop_seq = self.seq
        command: Command = {
            "type": kind,
            "id": self._next_id(),
            "ts": self.ts,
            "protection": block.protection,
            "seq": self.seq,
            "trigger_id": block.trigger_id,
            "mpid": block.mpid,
            "class": block.klass,
            "classes": block.classes,
            "firm": block.firm,
            "group": block.group,
            "market": block.market,
            "instrument": block.instrument,
            "side": block.side,
            "covers": covers,
            "cause": self.cause(),
        }
        self._emit(command)
        return command

    def reject(self, block: Block, interest: Rejected) -> None:
        reject: Reject = {
            "type": "reject",
            "id": self._next_id(),
            "ts": self.ts,
            "protection": block.protection,
            "trigger_id": block.trigger_id,
            "mpid": block.mpid,
            "group": block.group,
            **interest,
            "cause": self.cause(),
        }
        self._emit(reject)

    def leak(self, block: Block, fill: Execution, klass: str) -> None:
        leak: Leak = {
            "type": "leak",
            "id": self._next_id(),
            "ts": self.ts,
            "protection": block.protection,
            "trigger_id": block.trigger_id,
            "mpid": fill.mpid,
            "class": klass,
            "market": fill.market,
            "instrument": fill.instrument,
            "side": fill.side,
            "execution_id": fill.id,
            "qty": fill.qty,
            "delay_ns": fill.ts - block.ts,
            "cause": self.cause(),
        }
        self._emit(leak)

    def rows(self) -> Iterator[Row]:
        yield ["counters", self.events, self.decided, self.seq, self._unreadable]
        for block, command in self.issued.values():
            yield ["issued", block.values(), command]

    def load(self, row: Row) -> None:
        if row[0] == "counters":
            self.events, self.decided, self.seq, self._unreadable = row[1:]
        elif row[0] == "issued":
            block = block_from(row[1])
            self.issued[block.mpid, block.trigger_id] = block, row[2]
        else:
            raise unknown_row(row)
