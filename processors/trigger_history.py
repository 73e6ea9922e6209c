"""The recent ARM triggers that Single Class Protection and Firm Protection both count."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Literal

from mypy_extensions import mypyc_attr

from riskfuse.processors.blocks import Block
from riskfuse.processors.count import Count, Counted, FrozenCount, Total
from riskfuse.processors.late_count import new_count
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Deferred, Row, unknown_row
from riskfuse.schemas.decisions import Evidence, Figures, Listed
from riskfuse.schemas.settings.model import NS_PER_MS


class _ArmTrigger(Counted):
    def __init__(self, at: int, trigger_id: str, mpid: str, klass: str, arrival: int = 0) -> None:
        super().__init__(at, mpid)
        self.arrival = arrival
        self.trigger_id = trigger_id
        self.klass = klass

    def values(self) -> Row:
        return [self.at, self.trigger_id, self.mpid, self.klass, self.arrival]

    def evidence(self) -> Evidence:
        return {
            "type": "trigger",
            "ts": self.at,
            "mpid": self.mpid,
            "trigger_id": self.trigger_id,
            "class": self.klass,
        }


class _Triggers(Total[_ArmTrigger]):
    def __init__(self, by_class: bool) -> None:
        self._by_class = by_class
        self._triggers = 0
        self._classes: Counter[str] = Counter()

    def add(self, entry: _ArmTrigger, sign: int) -> None:
        self._triggers += sign
        self._classes[entry.klass] += sign
        if not self._classes[entry.klass]:
            del self._classes[entry.klass]

    def level(self) -> int:
        return len(self._classes) if self._by_class else self._triggers

    def weight(self, entry: _ArmTrigger) -> int:
        return 1

    def emptied(self) -> "_Triggers":
        return _Triggers(self._by_class)


@mypyc_attr(acyclic=True)
class _SavedHistory(Deferred):
    def __init__(self, name: str, count: FrozenCount, emptied_at: int) -> None:
        self._name = name
        self._count = count
        self._emptied_at = emptied_at

    def rows(self) -> Iterator[Row]:
        for run in self._count.runs():
            yield from [["history_trigger", self._name, *values] for values in run]
        yield ["history_end", self._name, self._count.end, self._emptied_at, *self._count.marks()]


class TriggerHistory:
    """For Single Class Protection it counts triggers, and for Firm Protection their distinct classes."""

    def __init__(self, protection: Literal["class", "firm"], period_ms: int, lateness_ns: int) -> None:
        self._protection = protection
        self._takes_late = bool(lateness_ns)
        self._count: Count[_ArmTrigger, _Triggers] = new_count(
            _Triggers(protection == "firm"), period_ms * NS_PER_MS, lateness_ns
        )
        self._emptied_at = 0

    def add(self, arm_block: Block, limit: int, out: Outbox) -> tuple[Figures, Listed] | None:
        """Counts an ARM trigger. At the limit, it returns the count and its evidence, and starts again."""
        trigger = _ArmTrigger(arm_block.ts, arm_block.trigger_id, arm_block.mpid, arm_block.klass or "")
        if trigger.at < self._emptied_at or not self._count.add(trigger):
            detail = f"an ARM trigger in {trigger.klass} came too late for {self._protection} protection"
            out.alert("late_event", detail, trigger.mpid)
            return None
        if (reached := self._count.reaching(trigger, limit)) is None:
            return None
        self._emptied_at = 0 if self._takes_late else self._count.end
        self._count.empty()
        return {"observed": reached[0].level(), "limit": limit}, out.evidence(
            reached[1], _ArmTrigger.evidence
        )

    def configure(self, period_ms: int, lateness_ns: int, ts: int) -> None:
        self._count.configure(period_ms * NS_PER_MS, lateness_ns, ts)

    def keep_only(self, classes: Collection[str]) -> None:
        for trigger in self._count.kept():
            if trigger.klass not in classes:
                self._count.withdraw(trigger)

    def observed_at(self, ts: int) -> int:
        """What is left of the count at a later time. It changes nothing."""
        total = self._count.total.emptied()
        for trigger in self._count.left_at(ts):
            total.add(trigger, 1)
        return total.level()

    def frozen(self, name: str) -> Deferred:
        return _SavedHistory(name, self._count.frozen(), self._emptied_at)

    def load(self, row: Row) -> None:
        if row[0] == "history_trigger":
            self._count.restore(_ArmTrigger(*row[2:]))
        elif row[0] == "history_end":
            self._emptied_at = row[3]
            self._count.finish_loading(row[2], row[4:])
        else:
            raise unknown_row(row)
