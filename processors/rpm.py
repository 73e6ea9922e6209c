"""The Risk Protection Monitor: MIAX Rule 519A.

An owner (a firm, or a group of firms) sets allowable rates of orders entered or of contracts traded by
its orders. When a count is above its limit, RPM blocks new orders, blocks them and cancels the open Day
orders, or only notifies, as the owner chose. Only the Help Desk resets it.

Windows run on the owner's clock, which is event time less the time spent paused.
"""

from collections.abc import Iterator
from typing import Final

from mypy_extensions import mypyc_attr

from riskfuse.processors.answers import Answers
from riskfuse.processors.count import Count, Counted, Total
from riskfuse.processors.outbox import Lift, Outbox
from riskfuse.processors.pauses import Pauses
from riskfuse.processors.rows import Row, unknown_row
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.schemas.decisions import Evidence, Figures, Scope, TriggerBody, trigger_body
from riskfuse.schemas.events import Execution, Order, OrderKind
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, RateRule, Settings, fields_of, ten_thousandths

CANCELS: Final = ["day_order"]
_NEVER_EXEMPT: Final = ["day_order", "ioc_order", "fok_order"]
_EXEMPT: Final = ["gtc_order", "aoc_order", "opg_order", "prime_order", "prime_solicitation_order"]
_ADMITS: Final = ["cancel", "size_reduction"]
_TRIGGER: Final = 0  # stands for the trigger among the warning levels, which are above 0


def weight(kind: OrderKind) -> int:
    """PRIME, PRIME Solicitation and customer-to-customer orders are two orders each."""
    return 1 if kind == "regular" else 2


@mypyc_attr(acyclic=True)
class _Entry(Counted):
    """An order, or a fill of an order."""

    __slots__ = ("id", "qty", "ts")

    def __init__(self, at: int, ts: int, mpid: str, id: str, qty: int) -> None:
        super().__init__(at, mpid)
        self.ts = ts
        self.id = id
        self.qty = qty


class _Sum(Total[_Entry]):
    def __init__(self) -> None:
        self._sum = 0

    def add(self, entry: _Entry, sign: int) -> None:
        self._sum += sign * entry.qty

    def level(self) -> int:
        return self._sum

    def emptied(self) -> "_Sum":
        return _Sum()


class Rate:
    """One allowable rate, and its count."""

    def __init__(self, owner: Owner, rule: RateRule) -> None:
        self.owner = owner
        self.rule = rule
        self.levels: list[int] = []  # of warning, in ten-thousandths of a percent
        self.tripped = False  # it has blocked, and is silent until the reset
        self.count: Count[_Entry, _Sum] = Count(_Sum(), rule.period_ms * NS_PER_MS)
        self.last_sent: dict[int, int] = {}  # by level

    def check(self, entry: _Entry, out: Outbox) -> TriggerBody | None:
        """Sends the warnings and notifications that are due. Returns a trigger if the rate must block."""
        rule = self.rule
        for level in self.levels:
            if body := self._once_a_period(level, entry, -(-rule.limit * level // 1_000_000), out):
                out.report("warning", "rpm", {"percent": level / 10_000, **body})
        if rule.action == "notify" and (body := self._once_a_period(_TRIGGER, entry, rule.limit + 1, out)):
            out.report("trigger", "rpm", body)
        return None if rule.action in ("notify", "warn") else self._reaching(entry, rule.limit + 1, out)

    def _once_a_period(self, level: int, entry: _Entry, threshold: int, out: Outbox) -> TriggerBody | None:
        last = self.last_sent.get(level)
        if last is not None and self.count.end - last < self.count.period_ns:
            return None
        if body := self._reaching(entry, threshold, out):
            self.last_sent[level] = self.count.end
        return body

    def _reaching(self, entry: _Entry, threshold: int, out: Outbox) -> TriggerBody | None:
        if (reached := self.count.reaching(entry, threshold)) is None:
            return None
        scope: Scope = {"firm": self.owner[1]} if self.owner[0] == "firm" else {"group": self.owner[1]}
        settings = fields_of(self.rule)
        figures: Figures = {
            "counts": settings.pop("counts"),
            "observed": reached[0].level(),
            "limit": self.rule.limit,
        }
        return trigger_body(scope, figures, settings, out.evidence(reached[1], self._evidence))

    def _evidence(self, entry: _Entry) -> Evidence:
        kind: Final = "order" if self.rule.counts == "orders" else "execution"
        return {"type": kind, "ts": entry.ts, "mpid": entry.mpid, "id": entry.id, "qty": entry.qty}

    def observed_at(self, at: int) -> int:
        """What is left of the count at a later time on the owner's clock. It changes nothing."""
        return self.count.total.level() - sum([entry.qty for entry in self.count.gone_by(at)])


class RpmState:
    """One owner's rates, pauses and block."""

    def __init__(self, owner: Owner, settings: Settings) -> None:
        self.owner = owner
        self.group_owner: str | None = None  # outlives a deleted group, so its block can still be reset
        self.rates: list[Rate] = []
        self.block: WideBlock | None = None
        self.answers = Answers()
        self.pauses = Pauses()
        self._emptied_at = 0
        self._admits_exempt = False
        self.configure(settings, 0)

    def count(self, counts: str, event: Order | Execution, qty: int, out: Outbox) -> Iterator[str]:
        """Counts an order or a fill. Yields the action of each blocking rate that it triggers."""
        if not self.pauses.counts(event.ts):
            return
        at, late = self.pauses.clock(event.ts), False
        for rate in self.rates:
            if rate.rule.counts == counts:
                entry = _Entry(at, event.ts, event.mpid, event.id, qty)
                if event.ts < self._emptied_at or not rate.count.add(entry):
                    late = True
                elif not rate.tripped and (trigger := rate.check(entry, out)):
                    self._engage(rate, trigger, out)
                    yield rate.rule.action
        if late:
            detail = f"it came too late to count toward the {counts} of {self.owner[0]} {self.owner[1]}"
            out.alert("late_event", detail, event.mpid, event.id)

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
        self._emptied_at = max(self._emptied_at, ts)
        for rate in self.rates:
            rate.count.empty()
            rate.last_sent = {}

    def end_day(self, ts: int) -> None:
        self.clear(ts)
        self.pauses.forget(ts)

    def configure(self, settings: Settings, ts: int) -> None:
        self._admits_exempt = settings.exchange.rpm_admits_exempt_orders
        if self.owner[0] == "group" and self.owner[1] in settings.groups:
            self.group_owner = settings.groups[self.owner[1]]["owner"]
        before = {(rate.rule.counts, rate.rule.id): rate for rate in self.rates}
        self.rates = []
        for rule in settings.rates.get(self.owner, []):
            rate = before.get((rule.counts, rule.id)) or Rate(self.owner, rule)
            rate.count.change_period(rule.period_ms * NS_PER_MS, self.pauses.clock(ts))
            rate.rule, rate.levels = rule, sorted(ten_thousandths(percent) for percent in rule.warn_at)
            self.rates.append(rate)

    def rows(self) -> Iterator[Row]:
        yield ["monitor", self.group_owner, *self.pauses.values(), self._emptied_at]
        for index, rate in enumerate(self.rates):
            yield from (["counted", index, e.at, e.ts, e.mpid, e.id, e.qty] for e in rate.count.entries())
            yield ["rate", index, rate.tripped, rate.count.end, list(rate.last_sent.items())]
        if self.block is not None:
            yield self.block.row()
        yield from self.answers.rows()

    def load(self, row: Row) -> None:
        if row[0] == "monitor":
            self.group_owner, self._emptied_at = row[1], row[5]
            self.pauses.load(row[2:5])
        elif row[0] == "counted":
            self.rates[row[1]].count.restore(_Entry(*row[2:]))
        elif row[0] == "rate":
            rate = self.rates[row[1]]
            rate.tripped, rate.count.end, rate.last_sent = row[2], row[3], dict(row[4])
        elif row[0] == "engagement":
            self.block = wide_block_from(row)
        elif row[0] == "answer":
            self.answers.load(row)
        else:
            raise unknown_row(row)
