"""Market Maker Aggregate Class Protection, or Firm Protection: MIAX Rule 612.02(b).

When a firm's MPIDs have triggered ARM in a set number of distinct classes within the counting period,
every MPID of the firm is blocked and its quotes are pulled until the Help Desk resets it. With `only`
(Sapphire's Firm Protected classes), just those classes are counted, blocked and pulled.
"""

from collections.abc import Iterator

from riskfuse.processors import arm
from riskfuse.processors.answers import Answers
from riskfuse.processors.kill_switch import KillSwitch
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.trigger_history import ArmTrigger, TriggerHistory
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.settings.model import FirmRule, Settings, fields_of


class FirmProtection:
    def __init__(self, firm: str, settings: Settings) -> None:
        self.firm = firm
        self.rule: FirmRule | None = None
        self.history = TriggerHistory(0)
        self.engagements: list[WideBlock] = []  # more than one only after a change of `only`
        self.answers = Answers()
        self.kill_switch = KillSwitch()  # kept here, as this is the firm's one unit whose key never moves
        self._only: frozenset[str] | None = None
        self.configure(settings, 0)

    def count(self, trigger: ArmTrigger, out: Outbox) -> bool:
        """Counts an ARM trigger. Returns whether that engaged the protection."""
        rule, history = self.rule, self.history
        if rule is None or (self._only is not None and trigger.klass not in self._only):
            return False
        if not history.add(trigger, "firm", out) or history.classes() < rule.classes:
            return False
        fields = {
            "firm": self.firm,
            "observed": history.classes(),
            "limit": rule.classes,
            "settings": fields_of(rule),
        }
        pattern = out.trigger("firm", fields | history.take_evidence(out), arm.COVERS, arm.ADMITS)
        self.engagements.append(WideBlock(pattern, [pattern.trigger_id], []))
        return True

    def reset(self, trigger_id: str | None, out: Outbox) -> bool:
        """Lifts the firm's blocks, or the one named. Returns whether there was any."""
        lifted = [e for e in self.engagements if trigger_id is None or trigger_id in e.trigger_ids]
        for engagement in lifted:
            self.engagements.remove(engagement)
            engagement.lift("quotes", out)
        return bool(lifted)

    def configure(self, settings: Settings, ts: int) -> None:
        self.rule = settings.firm_rule(self.firm)
        self._only = None if self.rule is None or self.rule.only is None else frozenset(self.rule.only)
        if self.rule is None:
            self.history = TriggerHistory(0)
            return
        self.history.change_period(self.rule.period_ms, ts)
        if self._only is not None:
            self.history.keep_only(self._only)

    def end_day(self, ts: int) -> None:
        self.history = TriggerHistory(self.history.period_ms)

    def rows(self) -> Iterator[Row]:
        yield from self.history.rows(self.firm)
        yield from (engagement.row() for engagement in self.engagements)
        yield from self.answers.rows()
        yield from self.kill_switch.rows()

    def load(self, row: Row) -> None:
        if row[0] == "engagement":
            self.engagements.append(wide_block_from(row))
        elif row[0] == "kill":
            self.kill_switch.load(row)
        elif row[0] == "answer":
            self.answers.load(row)
        else:
            self.history.load(row)
