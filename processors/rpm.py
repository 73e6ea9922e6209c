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
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.rows import Row
from riskfuse.processors.wide_block import WideBlock, wide_block_from
from riskfuse.processors.window import Window
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, RateRule, Settings, fields_of, ten_thousandths

CANCELS: Final = ["day_order"]
_NEVER_EXEMPT: Final = ["day_order", "ioc_order", "fok_order"]
_EXEMPT: Final = ["gtc_order", "aoc_order", "opg_order", "prime_order", "prime_solicitation_order"]
_ADMITS: Final = ["cancel", "size_reduction"]
_TRIGGER: Final = 0  # stands for the trigger among the warning levels, which are above 0


def weight(kind: str) -> int:
    """PRIME, PRIME Solicitation and customer-to-customer orders are two orders each."""
    return 1 if kind == "regular" else 2


@mypyc_attr(acyclic=True)
class Counted:
    __slots__ = ("id", "mpid", "qty", "ts")

    def __init__(self, ts: int, mpid: str, id: str, qty: int) -> None:
        self.ts = ts
        self.mpid = mpid
        self.id = id
        self.qty = qty

    def fields(self) -> Record:
        return {"ts": self.ts, "mpid": self.mpid, "id": self.id, "qty": self.qty}


class Rate:
    __slots__ = ("entries", "last_sent", "levels", "rule", "total", "tripped")

    def __init__(self, rule: RateRule) -> None:
        self.rule = rule
        self.levels: list[int] = []  # of warning, in ten-thousandths of a percent
        self.tripped = False  # it has blocked, and is silent until the reset
        self.entries: Window[Counted] = Window()
        self.total = 0
        self.last_sent: dict[int, int] = {}

    @property
    def period_ns(self) -> int:
        return self.rule.period_ms * NS_PER_MS

    def empty(self) -> None:
        self.entries, self.total, self.last_sent = Window(), 0, {}

    def enter(self, at: int, entry: Counted) -> None:
        self.entries.add(at, entry)
        self.total += entry.qty

    def expire(self, now: int) -> None:
        for entry in self.entries.expire(now - self.period_ns):
            self.total -= entry.qty

    def may_send(self, level: int) -> bool:
        """Each warning level, and a notification, goes out at most once a period."""
        last = self.last_sent.get(level)
        if last is not None and self.entries.end - last < self.period_ns:
            return False
        self.last_sent[level] = self.entries.end
        return True

    def report(self, owner: Owner, out: Outbox) -> Record:
        kind = "order" if self.rule.counts == "orders" else "execution"
        settings = fields_of(self.rule)
        figures = {"counts": settings.pop("counts"), "observed": self.total, "limit": self.rule.limit}
        evidence = out.evidence(self.entries.entries(), lambda entry: {"type": kind, **entry[1].fields()})
        return {owner[0]: owner[1]} | figures | {"settings": settings} | evidence


class RpmState:
    """One owner's rates, pause and block."""

    def __init__(self, owner: Owner, settings: Settings) -> None:
        self.owner = owner
        self.group_owner: str | None = None  # outlives a deleted group, so its block can still be reset
        self.rates: list[Rate] = []
        self.engagement: WideBlock | None = None
        self.answers = Answers()
        self.paused_at: int | None = None
        self._pauses: list[tuple[int, int]] = []  # the finished ones, for placing a late event
        self._paused_ns = 0
        self._emptied_at = 0
        self._admits_exempt = False
        self.configure(settings, 0)

    def count(self, counts: str, entry: Counted, out: Outbox) -> Iterator[str]:
        """Counts an order or a fill. Yields the action of each blocking rate that it triggers."""
        at = self._counted_at(entry.ts)
        if at is None:
            return
        late = False
        for rate in self.rates:
            if rate.rule.counts != counts:
                continue
            if entry.ts < self._emptied_at or rate.entries.has_passed(at, rate.period_ns):
                late = True
                continue
            rate.enter(at, entry)
            rate.expire(rate.entries.end)
            if not rate.tripped and self._test(rate, out):
                yield rate.rule.action
        if late:
            detail = f"came too late to count toward the {counts} of {self.owner[0]} {self.owner[1]}"
            out.alert("late_event", detail, entry.mpid, entry.id)

    def _test(self, rate: Rate, out: Outbox) -> bool:
        rule = rate.rule
        for level in rate.levels:
            if rate.total * 100 * 10_000 >= rule.limit * level and rate.may_send(level):
                out.emit("warning", "rpm", {"percent": level / 10_000} | rate.report(self.owner, out))
        if rate.total <= rule.limit or rule.action == "warn":
            return False
        if rule.action == "notify":
            if rate.may_send(_TRIGGER):
                out.emit("trigger", "rpm", rate.report(self.owner, out))
            return False
        rate.tripped = True
        if self._admits_exempt:
            pattern = out.trigger("rpm", rate.report(self.owner, out), _NEVER_EXEMPT, _ADMITS + _EXEMPT)
        else:
            pattern = out.trigger("rpm", rate.report(self.owner, out), _NEVER_EXEMPT + _EXEMPT, _ADMITS)
        if self.engagement is None:
            self.engagement = WideBlock(pattern, [], [])
        self.engagement.trigger_ids.append(pattern.trigger_id)
        return True

    def reset(self, trigger_id: str | None, out: Outbox) -> bool:
        """Lifts the block and empties every count. Returns whether there was such a block."""
        if self.engagement is None or (trigger_id and trigger_id not in self.engagement.trigger_ids):
            return False
        self.engagement.lift("orders", out)
        self.engagement = None
        self.clear(out.ts)
        for rate in self.rates:
            rate.tripped = False
        return True

    def pause(self, ts: int) -> None:
        if self.paused_at is None:
            self.paused_at = max(ts, self._pauses[-1][1] if self._pauses else 0)

    def resume(self, ts: int) -> None:
        if self.paused_at is not None:
            end = max(ts, self.paused_at)
            self._pauses.append((self.paused_at, end))
            self._paused_ns += end - self.paused_at
            self.paused_at = None

    def clear(self, ts: int) -> None:
        self._emptied_at = max(self._emptied_at, ts)
        for rate in self.rates:
            rate.empty()

    def end_day(self, ts: int) -> None:
        self.clear(ts)
        self._pauses = [pause for pause in self._pauses[:-1] if pause[1] > ts] + self._pauses[-1:]

    def clock(self, ts: int) -> int:
        """The owner's time at event time `ts`."""
        if self.paused_at is not None:
            ts = min(ts, self.paused_at)
        paused_ns = self._paused_ns
        for start, end in reversed(self._pauses):
            if ts >= end:
                break
            paused_ns -= end - max(start, ts)
        return ts - paused_ns

    def _counted_at(self, ts: int) -> int | None:
        """The owner's time for an event, or None if a pause covers its arrival or its own time."""
        if self.paused_at is not None:
            return None
        at = self.clock(ts)
        return at if not self._pauses or self.clock(ts + 1) > at else None

    def configure(self, settings: Settings, ts: int) -> None:
        self._admits_exempt = settings.exchange.rpm_admits_exempt_orders
        if self.owner[0] == "group" and self.owner[1] in settings.groups:
            self.group_owner = settings.groups[self.owner[1]]["owner"]
        before = {(rate.rule.counts, rate.rule.id): rate for rate in self.rates}
        self.rates = []
        for rule in settings.rates.get(self.owner, []):
            rate = before.get((rule.counts, rule.id)) or Rate(rule)
            if rule.period_ms > rate.rule.period_ms:  # entries that had left the window stay gone
                rate.expire(self.clock(ts))
            rate.rule, rate.levels = rule, sorted(ten_thousandths(percent) for percent in rule.warn_at)
            self.rates.append(rate)

    def rows(self) -> Iterator[Row]:
        pauses = list(self._pauses)
        yield ["monitor", self.group_owner, self.paused_at, pauses, self._paused_ns, self._emptied_at]
        for index, rate in enumerate(self.rates):
            yield from (["counted", index, at, e.ts, e.mpid, e.id, e.qty] for at, e in rate.entries.entries())
            yield ["rate", index, rate.tripped, rate.entries.end, list(rate.last_sent.items())]
        if self.engagement is not None:
            yield self.engagement.row()
        yield from self.answers.rows()

    def load(self, row: Row) -> None:
        if row[0] == "monitor":
            self.group_owner, self.paused_at, pauses, self._paused_ns, self._emptied_at = row[1:]
            self._pauses = [(start, end) for start, end in pauses]
        elif row[0] == "counted":
            self.rates[row[1]].enter(row[2], Counted(*row[3:]))
        elif row[0] == "rate":
            rate = self.rates[row[1]]
            rate.tripped, rate.entries.end, rate.last_sent = row[2], row[3], dict(row[4])
        elif row[0] == "engagement":
            self.engagement = wide_block_from(row)
        else:
            self.answers.load(row)
