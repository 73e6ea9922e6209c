"""The recent ARM triggers that Single Class Protection and Firm Protection both count."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Literal

from riskfuse.processors.blocks import Block
from riskfuse.processors.count import Count, Counted, Total
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row, unknown_row
from riskfuse.schemas.decisions import Evidence, Figures, Listed
from riskfuse.schemas.settings.model import NS_PER_MS


class _ArmTrigger(Counted):
    def __init__(self, at: int, trigger_id: str, mpid: str, klass: str) -> None:
        super().__init__(at, mpid)
        self.trigger_id = trigger_id
        self.klass = klass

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

    def emptied(self) -> "_Triggers":
        return _Triggers(self._by_class)


class TriggerHistory:
    """For Single Class Protection it counts triggers, and for Firm Protection their distinct classes."""

    def __init__(self, protection: Literal["class", "firm"], period_ms: int) -> None:
        self._protection = protection
        self._count: Count[_ArmTrigger, _Triggers] = Count(
            _Triggers(protection == "firm"), period_ms * NS_PER_MS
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
        self._emptied_at = self._count.end
        self._count.empty()
        return {"observed": reached[0].level(), "limit": limit}, out.evidence(
            reached[1], _ArmTrigger.evidence
        )

    def change_period(self, period_ms: int, ts: int) -> None:
        self._count.change_period(period_ms * NS_PER_MS, ts)

    def keep_only(self, classes: Collection[str]) -> None:
        for trigger in self._count.entries():
            if trigger.klass not in classes:
                self._count.withdraw(trigger)

    def observed_at(self, ts: int) -> int:
        """What is left of the count at a later time. It changes nothing."""
        total = self._count.total.emptied()
        for trigger in self._count.entries():
            if trigger.at > ts - self._count.period_ns:
                total.add(trigger, 1)
        return total.level()

    def rows(self, name: str) -> Iterator[Row]:
        for trigger in self._count.entries():
            yield ["history_trigger", name, trigger.at, trigger.trigger_id, trigger.mpid, trigger.klass]
        yield ["history_end", name, self._count.end, self._emptied_at]

    def load(self, row: Row) -> None:
        if row[0] == "history_trigger":
            self._count.restore(_ArmTrigger(*row[2:]))
        elif row[0] == "history_end":
            self._count.end, self._emptied_at = row[2:]
        else:
            raise unknown_row(row)
