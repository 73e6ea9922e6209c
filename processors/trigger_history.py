"""The recent ARM triggers that Single Class Protection and Firm Protection both count."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.window import Window
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import NS_PER_MS


class ArmTrigger(NamedTuple):
    trigger_id: str
    mpid: str
    klass: str


class TriggerHistory:
    __slots__ = ("_classes", "_emptied_at", "_triggers", "period_ms")

    def __init__(self, period_ms: int) -> None:
        self.period_ms = period_ms
        self._triggers: Window[ArmTrigger] = Window()
        self._classes: Counter[str] = Counter()
        self._emptied_at = 0

    def triggers(self) -> int:
        return len(self._triggers)

    def classes(self) -> int:
        return len(self._classes)

    def add(self, trigger: ArmTrigger, protection: str, out: Outbox) -> bool:
        if out.ts < self._emptied_at or self._triggers.has_passed(out.ts, self.period_ms * NS_PER_MS):
            detail = (
                f"an ARM trigger in {trigger.klass} came too late to count toward {protection} protection"
            )
            out.alert("late_event", detail, trigger.mpid)
            return False
        self._enter(out.ts, trigger)
        self._expire(self._triggers.end)
        return True

    def take_evidence(self, out: Outbox) -> Record:
        """What was counted; the history is emptied."""

        def describe(entry: tuple[int, ArmTrigger]) -> Record:
            ts, (trigger_id, mpid, klass) = entry
            return {"type": "trigger", "ts": ts, "mpid": mpid, "trigger_id": trigger_id, "class": klass}

        evidence = out.evidence(self._triggers.entries(), describe)
        self._emptied_at = self._triggers.end
        self._triggers, self._classes = Window(), Counter()
        return evidence

    def change_period(self, period_ms: int, ts: int) -> None:
        if period_ms > self.period_ms:  # entries that had left the window stay gone
            self._expire(ts)
        self.period_ms = period_ms

    def keep_only(self, classes: Collection[str]) -> None:
        entries, end = self._triggers.entries(), self._triggers.end
        self._triggers, self._classes = Window(), Counter()
        for ts, trigger in entries:
            if trigger.klass in classes:
                self._enter(ts, trigger)
        self._triggers.end = end

    def at(self, ts: int) -> list[ArmTrigger]:
        """What is left in the window at a later time. For reports; it changes nothing."""
        return [trigger for at, trigger in self._triggers.entries() if at > ts - self.period_ms * NS_PER_MS]

    def _enter(self, ts: int, trigger: ArmTrigger) -> None:
        self._triggers.add(ts, trigger)
        self._classes[trigger.klass] += 1

    def _expire(self, now: int) -> None:
        for trigger in self._triggers.expire(now - self.period_ms * NS_PER_MS):
            self._classes[trigger.klass] -= 1
            if not self._classes[trigger.klass]:
                del self._classes[trigger.klass]

    def rows(self, name: str) -> Iterator[Row]:
        for ts, trigger in self._triggers.entries():
            yield ["history_trigger", name, ts, *trigger]
        yield ["history_end", name, self._triggers.end, self._emptied_at]

    def load(self, row: Row) -> None:
        if row[0] == "history_trigger":
            self._enter(row[2], ArmTrigger(*row[3:]))
        else:
            self._triggers.end, self._emptied_at = row[2:]
