"""Market Maker Aggregate Class Protection, or Firm Protection: MIAX Rule 612.02(b).

When a firm's MPIDs have triggered ARM in a set number of distinct classes within the counting period,
every MPID of the firm is blocked and its quotes are pulled until the Help Desk resets it. With `only`
(Sapphire's Firm Protected classes), just those classes are counted, blocked and pulled.
"""

from collections.abc import Iterator

from riskfuse.processors import arm
from riskfuse.processors.answers import Answers
from riskfuse.processors.blocks import Block
from riskfuse.processors.kill_switch import KillSwitch
from riskfuse.processors.outbox import Lift, Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.trigger_history import TriggerHistory
from riskfuse.processors.versions import Rules
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.decisions import trigger_body
from riskfuse.schemas.settings.model import FirmRule, Settings, fields_of


class FirmProtection:
    def __init__(self, firm: str, settings: Settings, rules: Rules) -> None:
        self.firm = firm
        self._rules = rules
        self._lateness_ns = rules.lateness_ns(settings)
        self.rule: FirmRule | None = None
        self.history = self._new_history()
        self.wide_blocks: list[WideBlock] = []  # more than one only after a change of `only`
        self.answers = Answers(rules)
        self.kill_switch = KillSwitch()  # kept here, as this is the firm's only state whose key never moves
        self._only: frozenset[str] | None = None
        self.configure(settings, 0)

    def check(self, arm_block: Block, out: Outbox) -> bool:
        """Counts an ARM trigger. Returns whether that engaged the protection."""
        rule = self.rule
        if rule is None or (self._only is not None and arm_block.klass not in self._only):
            return False
        if (reached := self.history.add(arm_block, rule.classes, out)) is None:
            return False
        trigger = trigger_body({"firm": self.firm}, reached[0], fields_of(rule), reached[1])
        template = out.trigger("firm", trigger, arm.COVERS, arm.ADMITS)
        self.wide_blocks.append(WideBlock(template, [template.trigger_id], []))
        return True

    def reset(self, trigger_id: str | None) -> list[Lift] | None:
        """Ends the firm's blocks, or the one named. Returns None if there is none."""
        lifted = [e for e in self.wide_blocks if trigger_id is None or trigger_id in e.trigger_ids]
        for wide in lifted:
            self.wide_blocks.remove(wide)
        return [lift for wide in lifted for lift in wide.lifts("quotes")] if lifted else None

    def configure(self, settings: Settings, ts: int) -> None:
        self.rule, self._lateness_ns = settings.firm_rule(self.firm), self._rules.lateness_ns(settings)
        self._only = None if self.rule is None or self.rule.only is None else frozenset(self.rule.only)
        if self.rule is None:
            self.history = self._new_history()
            return
        self.history.configure(self.rule.period_ms, self._lateness_ns, ts)
        if self._only is not None:
            self.history.keep_only(self._only)

    def end_day(self, ts: int) -> None:
        self.history = self._new_history()
        self.answers.end_day()

    def _new_history(self) -> TriggerHistory:
        return TriggerHistory("firm", self.rule.period_ms if self.rule else 0, self._lateness_ns)

    def is_idle(self, ts: int) -> bool:
        """Whether a firm that the settings do not list would lose nothing with this state."""
        return not (self.wide_blocks or self.kill_switch.blocks or len(self.answers))

    def rows(self) -> Iterator[Row]:
        yield [self.history.frozen(self.firm)]
        yield from (wide.row() for wide in self.wide_blocks)
        yield from self.answers.rows()
        yield from self.kill_switch.rows()

    def load(self, row: Row) -> None:
        if row[0] == "engagement":
            self.wide_blocks.append(wide_block_from(row))
        elif row[0] == "kill":
            self.kill_switch.load(row)
        elif row[0] == "answer":
            self.answers.load(row)
        else:
            self.history.load(row)
