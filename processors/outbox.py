"""Where decisions are given their ids and their shape.

An id is the partition, the count of events applied there, and the decision's place among that
event's decisions. None of the three depends on batching or failures, so a replay gives the same ids.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Final, NamedTuple, TypeVar

from riskfuse.processors.blocks import Block
from riskfuse.processors.rows import Row
from riskfuse.schemas.events import Execution, Record
from riskfuse.schemas.routes import StateKey

EVIDENCE_MAX: Final = 1_000
REFS_MAX: Final = 2_000  # both keep a decision well inside one Kafka record

T = TypeVar("T")


class Lift(NamedTuple):
    """A reset, for an MPID's unit that may be on another partition by now."""

    unit: StateKey
    trigger_id: str


class Engage(NamedTuple):
    """A kill switch's block, for an MPID's unit that may be on another partition."""

    unit: StateKey
    pattern: Block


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
        self.issued: dict[tuple[str, str], tuple[Block, Record]] = {}  # blocks sent and not yet lifted
        self.decisions: list[Any] = []
        self.lifts: list[Lift] = []
        self.releases: list[Release] = []
        self.ts = 0
        self.cause: Callable[[], Record] = dict  # called only if there is a decision, as few events have one
        self._place = 0
        self._unreadable = 0

    def begin(self, ts: int) -> None:
        self.events += 1
        self.ts = ts
        self._place = 0

    def emit(self, kind: str, protection: str | None, fields: Record, name: str | None = None) -> Record:
        if name is None:
            name = f"{self.partition}-{self.events}-{self._place}"
            self._place += 1
        decision = {"type": kind, "id": name, "ts": self.ts, "protection": protection}
        decision.update(fields, cause=self.cause())
        self.decided += 1
        self.decisions.append(decision)
        return decision

    def alert(self, code: str, detail: str, mpid: str | None = None, ref: str | None = None) -> None:
        self.emit("alert", None, {"code": code, "mpid": mpid, "ref": ref, "detail": detail})

    def alert_between_events(self, ts: int, code: str, detail: str) -> None:
        """For input that is no event. It has ids of its own, so that it shifts no other decision's."""
        self._unreadable += 1
        self.ts = ts
        self.emit("alert", None, {"code": code, "detail": detail}, f"{self.partition}-x{self._unreadable}")

    def evidence(self, counted: Sequence[T], describe: Callable[[T], Record]) -> Record:
        listed = counted[-self.evidence_max :]
        return {
            "evidence": [describe(entry) for entry in listed],
            "evidence_omitted": len(counted) - len(listed),
        }

    def no_count(self) -> Record:
        """For a trigger that was asked for, not counted up to."""
        return {"settings": {}, "evidence": [], "evidence_omitted": 0}

    def trigger(self, protection: str, fields: Record, covers: list[str], admits: list[str]) -> Block:
        """Publishes a trigger. Returns the pattern of its blocks, which lacks only the MPID."""
        trigger = self.emit("trigger", protection, fields)
        return Block(
            protection,
            trigger["id"],
            self.ts,
            fields.get("observed"),
            fields.get("limit"),
            covers,
            admits,
            klass=fields.get("class"),
            classes=fields["settings"].get("only"),
            firm=fields.get("firm"),
            group=fields.get("group"),
            market=fields.get("market"),
            instrument=fields.get("instrument"),
            side=fields.get("side"),
            counts=fields.get("counts"),
        )

    def block(self, pattern: Block, mpid: str) -> Block:
        block = replace(pattern, mpid=mpid, issuer=self.partition)
        command = self._command("block", block, {"admits": block.admits})
        self.issued[mpid, block.trigger_id] = block, command
        return block

    def cancel(self, block: Block, covers: list[str], refs: list[str]) -> None:
        starts = range(0, len(refs) or 1, REFS_MAX)
        for part, start in enumerate(starts, 1):
            listed = refs[start : start + REFS_MAX]
            self._command(
                "cancel", block, {"covers": covers, "refs": listed, "part": part, "parts": len(starts)}
            )

    def unblock(self, release: Release) -> None:
        if release.issuer != self.partition:
            self.releases.append(release)
        else:
            self._command("unblock", self.issued.pop((release.mpid, release.trigger_id))[0], {})

    def _command(self, kind: str, block: Block, fields: Record) -> Record:
        self.seq += 1
        if kind != "unblock":
            self.last_stop_seq = self.seq
        head = {"seq": self.seq, "trigger_id": block.trigger_id, **block.scope(), "covers": block.covers}
        return self.emit(kind, block.protection, head | fields)

    def reject(self, block: Block, interest: Record) -> None:
        head = {"trigger_id": block.trigger_id, "mpid": block.mpid, "group": block.group}
        self.emit("reject", block.protection, head | interest)

    def leak(self, block: Block, fill: Execution, klass: str) -> None:
        head = {"trigger_id": block.trigger_id, "mpid": fill.mpid, "class": klass, "market": fill.market}
        traded = {"instrument": fill.instrument, "side": fill.side, "execution_id": fill.id, "qty": fill.qty}
        self.emit("leak", block.protection, head | traded | {"delay_ns": fill.ts - block.ts})

    def rows(self) -> Iterator[Row]:
        yield ["counters", self.events, self.decided, self.seq, self._unreadable]
        for block, command in self.issued.values():
            yield ["issued", block.values(), command]

    def load(self, row: Row) -> None:
        if row[0] == "counters":
            self.events, self.decided, self.seq, self._unreadable = row[1:]
        else:
            block = Block(*row[1])
            self.issued[block.mpid, block.trigger_id] = block, row[2]
