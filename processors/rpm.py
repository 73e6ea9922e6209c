"""The Risk Protection Monitor: MIAX Rule 519A.

An owner (a firm, or a group of firms) sets allowable rates of orders entered or of contracts traded by
its orders. When a count is above its limit, RPM blocks new orders, blocks them and cancels the open Day
orders, or only notifies, as the owner chose. Only the Help Desk resets it.

Windows run on the owner's clock, which is event time less the time spent paused.
"""

from collections.abc import Iterator
from typing import Final, Protocol

from mypy_extensions import mypyc_attr

from riskfuse.processors.answers import Answers
from riskfuse.processors.busts import Terms, fill_named, terms_of
from riskfuse.processors.count import Correction, Count
from riskfuse.processors.late_count import SkewAlerts, new_count, report_skew
from riskfuse.processors.outbox import Lift, Outbox
from riskfuse.processors.pauses import Pauses
from riskfuse.processors.rows import Deferred, Row, unknown_row
from riskfuse.processors.rpm_count import CountedContracts, CountedEvent, Sum, counted_from
from riskfuse.processors.versions import Rules
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.decisions import Evidence, Figures, Scope, TriggerBody, trigger_body
from riskfuse.schemas.events import Bust, Execution, Order, OrderKind
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, RateRule, Settings, fields_of, ten_thousandths

CANCELS: Final = ["day_order"]
_NEVER_EXEMPT: Final = ["day_order", "ioc_order", "fok_order"]
_EXEMPT: Final = ["gtc_order", "aoc_order", "opg_order", "prime_order", "prime_solicitation_order"]
_ADMITS: Final = ["cancel", "size_reduction"]
_CLOCKS_MAX: Final = 8  # how many different clocks "once a period" is kept for
_TRIGGER: Final = 0  # stands for the trigger among the warning levels, which are above 0

Change = CountedEvent | Correction[CountedEvent]
"""What has just raised a count: a new entry, or a bust."""


def weight(kind: OrderKind) -> int:
    """PRIME, PRIME Solicitation and customer-to-customer orders are two orders each."""
    return 1 if kind == "regular" else 2


class Rate:
    """One allowable rate, and its count."""

    def __init__(self, owner: Owner, rule: RateRule, lateness_ns: int) -> None:
        self.owner = owner
        self.rule = rule
        self.levels: list[int] = []  # of warning, in ten-thousandths of a percent
        self.tripped = False  # it has blocked, and is silent until the reset
        self.count: Count[CountedEvent, Sum] = new_count(Sum(), rule.period_ms * NS_PER_MS, lateness_ns)
        self.sent_at: dict[int, list[int]] = {}  # by level, the last few
        self._takes_late = bool(lateness_ns)
        self._least_threshold = 0

    def check(self, change: Change, out: Outbox) -> TriggerBody | None:
        """Sends the warnings and notifications that are due. Returns a trigger if the rate must block."""
        rule = self.rule
        if isinstance(change, CountedEvent) and self.count.is_plainly_below(change, self._least_threshold):
            return None
        for level in self.levels:
            if body := self._once_a_period(level, change, self._threshold_of(level), out):
                out.report("warning", "rpm", {"percent": level / 10_000, **body})
        if rule.action == "notify" and (body := self._once_a_period(_TRIGGER, change, rule.limit + 1, out)):
            out.report("trigger", "rpm", body)
        return None if rule.action in ("notify", "warn") else self._reaching(change, rule.limit + 1, out)

    def change_rule(self, rule: RateRule) -> None:
        self.rule, self.levels = rule, sorted(ten_thousandths(percent) for percent in rule.warn_at)
        self._least_threshold = min([rule.limit + 1, *[self._threshold_of(level) for level in self.levels]])

    def _threshold_of(self, level: int) -> int:
        return -(-self.rule.limit * level // 1_000_000)

    def _once_a_period(self, level: int, change: Change, threshold: int, out: Outbox) -> TriggerBody | None:
        now, sent = change.at if self._takes_late else self.count.end, self.sent_at.get(level)
        for at in sent or ():
            if abs(now - at) < self.count.period_ns:
                return None
        if body := self._reaching(change, threshold, out):
            self.sent_at[level] = [*(sent or ()), now][-_CLOCKS_MAX if self._takes_late else -1 :]
        return body

    def _reaching(self, change: Change, threshold: int, out: Outbox) -> TriggerBody | None:
        if isinstance(change, CountedEvent):
            reached = self.count.reaching(change, threshold)
        else:
            reached = self.count.raised_to(change, threshold)
        if reached is None:
            return None
        scope: Scope = {"firm": self.owner[1]} if self.owner[0] == "firm" else {"group": self.owner[1]}
        settings = fields_of(self.rule)
        figures: Figures = {
            "counts": settings.pop("counts"),
            "observed": reached[0].level(),
            "limit": self.rule.limit,
        }
        return trigger_body(scope, figures, settings, out.evidence(reached[1], self._evidence))

    def _evidence(self, entry: CountedEvent) -> Evidence:
        return entry.evidence(self.rule.counts)

    def observed_at(self, at: int) -> int:
        """What is left of the count at a later time on the owner's clock. It changes nothing."""
        return sum([entry.qty for entry in self.count.left_at(at)])


@mypyc_attr(acyclic=True)
class _SavedRate(Deferred):
    def __init__(self, index: int, rate: Rate) -> None:
        self._index = index
        self._tripped = rate.tripped
        self._sent_at = list(rate.sent_at.items())
        self._count = rate.count.frozen()

    def rows(self) -> Iterator[Row]:
        for run in self._count.runs():
            yield ["counted_run", self._index, run]
        yield ["rate", self._index, self._tripped, self._count.end, self._sent_at, *self._count.marks()]


class Enforcer(Protocol):
    def enforce(self, state: "RpmState", cancel: bool) -> None:
        """Gives the owner's block to its MPIDs, and with `cancel` takes their Day orders."""


class RpmState:
    """One owner's rates, pauses and block."""

    def __init__(self, owner: Owner, settings: Settings, rules: Rules) -> None:
        self.owner = owner
        self._rules = rules
        self._skew = SkewAlerts()
        self.group_owner: str | None = None  # outlives a deleted group, so its block can still be reset
        self.rates: list[Rate] = []
        self.block: WideBlock | None = None
        self.answers = Answers(rules)
        self.pauses = Pauses(rules.requests_act_in_log_order)
        self._emptied_at = 0
        self._admits_exempt = False
        self.configure(settings, 0)

    def count(
        self, event: Order | Execution, qty: int, terms: Terms | None, enforcer: Enforcer, out: Outbox
    ) -> None:
        """Counts an order, or a fill with the terms of a correction that came first."""
        counts = "orders" if isinstance(event, Order) else "contracts"
        if not self.pauses.admits(counts, event.ts):
            return
        at, late = self.pauses.clock(event.ts), False
        for rate in self.rates:
            if rate.rule.counts == counts:
                entry = self._entry(at, event, qty, terms)
                if event.ts < self._emptied_at or not rate.count.add(entry):
                    late = True
                    continue
                if at < rate.count.end and self._rules.tests_every_window:
                    self._check_skew(rate, entry, out)
                self._check(rate, entry, enforcer, out)
        if late:
            detail = f"it came too late to count toward the {counts} of {self.owner[0]} {self.owner[1]}"
            out.alert("late_event", detail, event.mpid, event.id)

    def _entry(self, at: int, event: Order | Execution, qty: int, terms: Terms | None) -> CountedEvent:
        if isinstance(event, Order) or not self._rules.takes_busts_and_purges:
            return CountedEvent(at, event.ts, event.mpid, event.id, qty)
        fill = CountedContracts(
            at, event.ts, event.mpid, event.id, qty, 0, event.instrument, event.side, event.qty, 0
        )
        return fill if terms is None else fill.corrected(terms)

    def correct(self, bust: Bust, enforcer: Enforcer, out: Outbox) -> bool:
        """Applies a bust. Returns whether any rate held its fill. During a pause no limit is tested."""
        key, terms, was_held = fill_named(bust), terms_of(bust), False
        for rate in self.rates:
            old = rate.count.find(bust.mpid, key) if rate.rule.counts == "contracts" else None
            if isinstance(old, CountedContracts):
                new, was_held = old.corrected(terms) if terms.qty else None, True
                correction: Correction[CountedEvent] = Correction(old, new, self.pauses.clock(bust.ts))
                rate.count.correct(correction)
                is_larger = new is not None and new.qty > old.qty  # nothing else is worth a search
                if is_larger and self.pauses.paused_at is None:
                    self._check(rate, correction, enforcer, out)
        return was_held

    def _check(self, rate: Rate, change: Change, enforcer: Enforcer, out: Outbox) -> None:
        """A blocking rate that triggers is enforced before the next rate is counted."""
        if not rate.tripped and (trigger := rate.check(change, out)):
            self._engage(rate, trigger, out)
            enforcer.enforce(self, cancel=rate.rule.action == "block_and_cancel")

    def _check_skew(self, rate: Rate, entry: CountedEvent, out: Outbox) -> None:
        behind_ns = rate.count.end - entry.at
        if self._skew.is_due(entry.mpid, behind_ns, rate.count.period_ns, entry.ts):
            ahead = (rate.count.entries() or [entry])[-1]
            report_skew(entry.mpid, ahead.mpid, behind_ns, entry.id, out)

    def _engage(self, rate: Rate, trigger: TriggerBody, out: Outbox) -> None:
        rate.tripped = True
        if self._admits_exempt:
            template = out.trigger("rpm", trigger, _NEVER_EXEMPT, _ADMITS + _EXEMPT)
        else:
            template = out.trigger("rpm", trigger, _NEVER_EXEMPT + _EXEMPT, _ADMITS)
        if self.block is None:
            self.block = WideBlock(template, [], [])
        self.block.trigger_ids.append(template.trigger_id)

    def reset(self, trigger_id: str | None, ts: int) -> list[Lift] | None:
        """Ends the block and empties every count. Returns None if there is no such block."""
        if self.block is None or (trigger_id and trigger_id not in self.block.trigger_ids):
            return None
        lifts, self.block = self.block.lifts("orders"), None
        self.clear(ts)
        for rate in self.rates:
            rate.tripped = False
        return lifts

    def clear(self, ts: int) -> None:
        if not self._rules.requests_act_in_log_order:
            self._emptied_at = max(self._emptied_at, ts)
        for rate in self.rates:
            rate.count.empty()
            rate.count.start_from(self.pauses.clock(ts))
            rate.sent_at = {}

    def end_day(self, ts: int) -> None:
        self.clear(ts)
        self.pauses.forget(ts)
        self.answers.end_day()
        self._skew = SkewAlerts()

    def is_idle(self, ts: int) -> bool:
        """Whether an owner that the settings do not list would lose nothing with this state."""
        return self.block is None and self.pauses.paused_at is None and not len(self.answers)

    def configure(self, settings: Settings, ts: int) -> None:
        self._admits_exempt = settings.exchange.rpm_admits_exempt_orders
        if self.owner[0] == "group" and self.owner[1] in settings.groups:
            self.group_owner = settings.groups[self.owner[1]]["owner"]
        before = {(rate.rule.counts, rate.rule.id): rate for rate in self.rates}
        self.rates, lateness_ns = [], self._rules.lateness_ns(settings)
        for rule in settings.rates.get(self.owner, []):
            rate = before.get((rule.counts, rule.id)) or Rate(self.owner, rule, lateness_ns)
            rate.count.configure(rule.period_ms * NS_PER_MS, lateness_ns, self.pauses.clock(ts))
            rate.change_rule(rule)
            self.rates.append(rate)

    def rows(self) -> Iterator[Row]:
        yield ["monitor", self.group_owner, *self.pauses.values(), self._emptied_at, *self.pauses.marks()]
        for index, rate in enumerate(self.rates):
            yield [_SavedRate(index, rate)]
        if self._skew.sent:
            yield ["skew", dict(self._skew.sent)]
        if self.block is not None:
            yield self.block.row()
        yield from self.answers.rows()

    def load(self, row: Row) -> None:
        if row[0] == "monitor":
            self.group_owner, self._emptied_at = row[1], row[5]
            self.pauses.load(row[2:5], row[6:])
        elif row[0] in ("counted_run", "counted"):  # release 0.1.0 saved a row for each entry
            for values in row[2] if row[0] == "counted_run" else [row[2:]]:
                self.rates[row[1]].count.restore(counted_from(values))
        elif row[0] == "rate":
            rate = self.rates[row[1]]
            rate.tripped = row[2]
            rate.sent_at = {level: at if isinstance(at, list) else [at] for level, at in row[4]}
            rate.count.finish_loading(row[3], row[5:])
        elif row[0] == "skew":
            self._skew.sent = row[1]
        elif row[0] == "engagement":
            self.block = wide_block_from(row)
        elif row[0] == "answer":
            self.answers.load(row)
        else:
            raise unknown_row(row)
