"""An MPID's quote flow: the book of its quotes and MEO orders, and the state that ARM and SSP keep on it."""

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from riskfuse.processors.answers import Answers
from riskfuse.processors.arm_count import ArmCount
from riskfuse.processors.blocks import Block, lane_of
from riskfuse.processors.busts import Terms, class_of, fill_named
from riskfuse.processors.flow import Flow
from riskfuse.processors.kill_switch import KillSwitch
from riskfuse.processors.late_count import SkewAlerts, report_skew
from riskfuse.processors.order_book import OpenOrder, class_group, side_group
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.quote_book import QuoteBook
from riskfuse.processors.quote_table import key_of
from riskfuse.processors.rows import Row
from riskfuse.processors.standard_quotes import LiveQuote
from riskfuse.processors.trigger_history import TriggerHistory
from riskfuse.processors.versions import Rules
from riskfuse.schemas.avro.fast_decoder import PlainQuotes
from riskfuse.schemas.decisions import Cause, Rejected
from riskfuse.schemas.events import Bust, Execution, Market, Order, Quote, QuoteSide, Side
from riskfuse.schemas.instruments import order_interest, quote_interest, root_text, symbol_of
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, NS_PER_MS, Settings

_SWEEP_EVERY_NS: Final = 60 * 10**9


class Timer(NamedTuple):
    """When an ARM block lifts itself.

    The engine has no clock. Whoever drives it asks which timer is due, and applies a *tick* for it. A worker
    writes that tick to the journal, so a replay lifts the block at the same place.
    """

    due: int
    trigger_id: str
    mpid: str
    cause: Cause  # the fill that triggered, which is also the cause of the unblock


class Trade:
    """A fill, with what the book could tell about it."""

    def __init__(
        self, fill: Execution, interest: str, klass: str, size: int | None, remaining: int | None
    ) -> None:
        self.fill = fill
        self.interest = interest
        self.klass = klass
        self.lane = lane_of(fill.market, fill.side)
        self.size = size  # as entered
        self.remaining = remaining
        self.terms: Terms | None = None  # of a bust that came first; the book and SSP take no notice of it


class QuoteFlow(Flow):
    def __init__(self, mpid: str, settings: Settings, rules: Rules) -> None:
        super().__init__(mpid, "meo", settings, rules)
        self.quotes = QuoteBook(settings)
        self.counts: dict[str, ArmCount] = {}
        self.histories: dict[str, TriggerHistory] = {}
        self.answers = Answers(rules)
        self.kill_switch = KillSwitch()
        self.timers: dict[str, Timer] = {}  # by trigger id
        self._counts_from = 0  # in version 1, older fills add nothing: the day ended, or a block was lifted
        self._class_counts_from: dict[str, int] = {}  # the same, for one class
        self._sweep_at = 0
        self._skew = SkewAlerts()
        self._bulk_rejects = 0  # since the last block, beyond one for each record
        self._resets_on_quote = mpid in settings.resetting_on_quote  # in any class; it saves a look-up

    def on_quote(self, quote: Quote, out: Outbox) -> None:
        self.advance(quote.ts)
        has_reject = False
        for side in quote.sides:
            klass = side.klass or self.settings.class_of(side.instrument)
            lane = lane_of(side.market, side.side)
            if side.size and self.blocks.by_trigger:
                block = self.blocks.on_quoting(quote_interest(side.kind), klass, lane, side.instrument)
                if block is not None:
                    has_reject = self._refuse(side, klass, lane, block, has_reject, out)
                    continue
            if side.kind != "standard":
                self.quotes.enter_equote(side, lane, klass, quote.ts, self.clock)
                continue
            entered = self.quotes.enter_standard(side, lane, klass, quote.ts, self.clock)
            if self._resets_on_quote and entered and side.size and side.market == "simple":
                self._reset_side(side, klass, quote.ts)

    def overwrite(self, quotes: PlainQuotes) -> bool:
        """Does what `on_quote` would, if that is only to overwrite rows of the book. Returns whether it was.

        This holds no rule. It changes nothing if a quote is late, or if any rule may bear on one.
        """
        standard = self.quotes.standard
        if quotes.ts < self.clock or self._resets_on_quote or standard.unpacked_options:
            return False
        if self.blocks.by_trigger and self._may_be_blocked(quotes):
            return False
        self.advance(quotes.ts)
        for index in range(quotes.count):
            key, size = key_of(quotes.series[index], quotes.lanes[index]), quotes.sizes[index]
            standard.put_packed(quotes.roots[index], key, quotes.ts, size, size)
        return True

    def _may_be_blocked(self, quotes: PlainQuotes) -> bool:
        for index in range(quotes.count):
            root, sides = quotes.roots[index], self.blocks.by_side[quotes.lanes[index]]
            if self.blocks.on_class(self.quotes.standard.table(root).klass) is not None:
                return True
            if sides and symbol_of(root_text(root), quotes.series[index]) in sides:
                return True
        return False

    def _refuse(
        self, side: QuoteSide, klass: str, lane: int, first: Block, has_reject: bool, out: Outbox
    ) -> bool:
        """Rejects a side that a block keeps out. Returns whether its record now has a reject."""
        most = self.rules.bulk_rejects_max
        if has_reject and most is not None and self._bulk_rejects > most:
            return True
        block = self._sent_under(first, quote_interest(side.kind), klass, lane, side.instrument, out.ts)
        if block is None:
            return has_reject
        if has_reject and most is not None:
            self._bulk_rejects += 1
            if self._bulk_rejects > most:
                detail = (
                    f"over {most:,} sides have been rejected since its last block; from now on only the "
                    "first blocked side of each record gets a reject, and the others are refused without one"
                )
                out.alert("reject_flood", detail, self.mpid)
                return True
        out.reject(block, _rejected(side, klass))
        return True

    def reject_order(self, block: Block, order: Order, after: OpenOrder, out: Outbox) -> None:
        instrument = after.instrument if after.side else ""
        if named := self._sent_under(block, after.interest, after.klass, after.lane, instrument, order.ts):
            out.reject(named, after.rejected(order))

    def _sent_under(
        self, first: Block, interest: str, klass: str, lane: int, instrument: str, ts: int
    ) -> Block | None:
        """The block that a reject names. It is None if the interest is dated before every trigger."""
        if ts >= first.ts or not self.rules.excuses_earlier_quotes:
            return first
        return self.blocks.on_quoting_at(ts, interest, klass, lane, instrument)

    def block(self, template: Block, out: Outbox) -> Block:
        self._bulk_rejects = 0
        return super().block(template, out)

    def _reset_side(self, side: QuoteSide, klass: str, ts: int) -> None:
        count = self.counts.get(klass)
        if count is not None and count.rule.reset_on_quote:
            count.forget_side(side.instrument, side.side, ts)

    def covering(self, order: OpenOrder, before: OpenOrder | None) -> Block | None:
        instrument = order.instrument if order.side else ""
        return self.blocks.on_quoting(order.interest, order.klass, order.lane, instrument)

    def on_fill(self, fill: Execution, out: Outbox) -> Trade | None:
        """Updates the book. Returns None for a fill that must be ignored."""
        if not self.is_new(fill, out):
            return None
        hit: LiveQuote | OpenOrder | None
        if fill.source == "quote":
            hit, interest = self.quotes.trade(fill, self.clock), quote_interest(fill.kind)
        else:
            hit = order = self.orders.trade(fill, self.clock)
            iso = (order is not None and order.iso) if fill.iso is None else fill.iso
            interest = order_interest("meo", fill.tif or (order.tif if order else "day"), "regular", iso)
        remaining = fill.leaves if hit is None else hit.remaining
        if remaining is None and fill.size is not None:
            remaining = fill.size - fill.qty
        klass = fill.klass or self.settings.class_of(fill.instrument)
        trade = Trade(fill, interest, klass, fill.size or (hit.size if hit else None), remaining)
        trade.terms = self.busts.take_for(fill)
        block = self.blocks.on_quoting(interest, klass, trade.lane, fill.instrument)
        if block is not None and fill.ts < block.ts and self.rules.excuses_earlier_fills:
            block = self.blocks.on_quoting_at(fill.ts, interest, klass, trade.lane, fill.instrument)
        if block is not None:
            out.leak(block, fill, klass)
        return trade

    def pull_classes(self, classes: list[str] | None) -> list[str]:
        """Takes the Standard quotes and MEO orders of these classes off the book. Returns the orders' ids."""
        self.quotes.standard.pull(classes)
        return self.orders.pull(None if classes is None else [class_group(klass) for klass in classes])

    def pull_side(self, market: Market, instrument: str, side: Side) -> list[str]:
        self.quotes.pull_side(lane_of(market, side), instrument)
        return self.orders.pull([side_group(market, instrument, side)])

    def pull(self, kinds: list[str]) -> list[str]:
        self.quotes.pull_all()
        return self.orders.pull(None)

    def purge(self, klass: str | None) -> None:
        super().purge(klass)
        if klass is None:
            self.quotes.pull_all()
        else:
            self.quotes.pull_class(klass)

    def lift(self, trigger_id: str, out: Outbox) -> Block | None:
        block = super().lift(trigger_id, out)
        self.timers.pop(trigger_id, None)
        if block is not None and block.instrument is None:
            self._start_from(block.covered_classes(), out.ts)
        return block

    def _start_from(self, classes: list[str] | None, ts: int) -> None:
        """Keeps the fills from before a request out of these classes' counts, or out of all."""
        if self.rules.requests_act_in_log_order:
            for klass in self.counts if classes is None else classes:
                if count := self.counts.get(klass):
                    count.start_from(ts)
        elif classes is None:
            self._counts_from = max(self._counts_from, ts)
        else:
            for klass in classes:
                self._count_from(klass, ts)

    def arm_count(self, klass: str) -> ArmCount:
        count = self.counts.get(klass)
        if count is None:
            rule, lateness_ns = (
                self.settings.arm_rule(self.mpid, klass),
                self.rules.lateness_ns(self.settings),
            )
            count = self.counts[klass] = ArmCount(self.mpid, klass, rule, lateness_ns)
        return count

    def count_holding(self, bust: Bust) -> ArmCount | None:
        """The fill may have named a class that its bust leaves out, so the other classes are searched too."""
        key, horizon = fill_named(bust), self.fills.horizon()
        likely = self.counts.get(class_of(bust, self.settings) or "")
        if likely is not None and likely.holds(key, horizon):
            return likely
        for klass in sorted(self.counts):
            if self.counts[klass].holds(key, horizon):
                return self.counts[klass]
        return None

    def empty_arm_count(self, count: ArmCount) -> None:
        if self.rules.requests_act_in_log_order:
            count.empty()
        else:
            self._count_from(count.klass, count.end)
            del self.counts[count.klass]

    def check_skew(self, count: ArmCount, fill: Execution, out: Outbox) -> None:
        behind_ns, period_ns = count.end - fill.ts, count.rule.period_ms * NS_PER_MS
        if (
            behind_ns
            and self.rules.tests_every_window
            and self._skew.is_due(self.mpid, behind_ns, period_ns, fill.ts)
        ):
            report_skew(self.mpid, self.mpid, behind_ns, fill.id, out)

    def history(self, klass: str) -> TriggerHistory:
        if klass not in self.histories:
            rule = self.settings.class_rule(self.mpid, klass)
            self.histories[klass] = TriggerHistory(
                "class", rule.period_ms if rule else 0, self.rules.lateness_ns(self.settings)
            )
        return self.histories[klass]

    def counts_from(self, klass: str) -> int:
        """The time before which a fill in this class no longer counts."""
        return max(self._counts_from, self._class_counts_from.get(klass, 0))

    def _count_from(self, klass: str, ts: int) -> None:
        self._class_counts_from[klass] = max(self._class_counts_from.get(klass, 0), ts)

    def tidy(self) -> None:
        super().tidy()
        self.quotes.forget(self.clock)
        if self.clock >= self._sweep_at:
            # A count is dropped once no fill that could still be accepted shares a window with it.
            self._sweep_at = self.clock + _SWEEP_EVERY_NS
            idle = self.fills.horizon() - ARM_PERIOD_MS_MAX * NS_PER_MS
            self.counts = {klass: count for klass, count in self.counts.items() if count.newest() > idle}
            self._class_counts_from = {
                klass: ts for klass, ts in self._class_counts_from.items() if ts > idle
            }

    def configure(self, settings: Settings, ts: int) -> None:
        super().configure(settings, ts)
        self._resets_on_quote = self.mpid in settings.resetting_on_quote
        lateness_ns = self.rules.lateness_ns(settings)
        for klass, count in self.counts.items():
            count.change_rule(settings.arm_rule(self.mpid, klass), lateness_ns, ts)
        for klass in list(self.histories):
            if rule := settings.class_rule(self.mpid, klass):
                self.histories[klass].configure(rule.period_ms, lateness_ns, ts)
            else:
                del self.histories[klass]

    def refile(self, class_now: Callable[[str, str], str]) -> None:
        super().refile(class_now)
        self.quotes.standard.refile(self.settings, class_now)
        if self.rules.takes_busts_and_purges:
            self.quotes.refile_equotes(class_now)

    def end_day(self, ts: int) -> None:
        super().end_day(ts)
        self.quotes, self.histories, self._skew = QuoteBook(self.settings), {}, SkewAlerts()
        self.answers.end_day()
        if not self.rules.requests_act_in_log_order:
            self.counts = {}
        for count in self.counts.values():
            count.empty()
        self._start_from(None, ts)

    def is_idle(self, ts: int) -> bool:
        return super().is_idle(ts) and not (len(self.quotes) or self.kill_switch.blocks or len(self.answers))

    def rows(self) -> Iterator[Row]:
        yield from super().rows()
        yield ["counts_from", self._counts_from, dict(self._class_counts_from), self._sweep_at]
        if self._skew.sent or self._bulk_rejects:
            yield ["alerts", dict(self._skew.sent), self._bulk_rejects]
        yield from self.quotes.rows()
        yield [count.frozen() for count in self.counts.values()]
        yield [history.frozen(klass) for klass, history in self.histories.items()]
        yield from self.answers.rows()
        yield from self.kill_switch.rows()
        yield from (["timer", *timer] for timer in self.timers.values())

    def load(self, row: Row) -> None:
        tag = row[0]
        if tag.startswith("quote"):
            self.quotes.load(row)
        elif tag.startswith("arm"):
            self.arm_count(row[1]).load(row)
        elif tag.startswith("history"):
            self.history(row[1]).load(row)
        elif tag == "answer":
            self.answers.load(row)
        elif tag == "kill":
            self.kill_switch.load(row)
        elif tag == "alerts":
            self._skew.sent, self._bulk_rejects = row[1:]
        elif tag == "timer":
            self.timers[row[2]] = Timer(*row[1:])
        elif tag == "counts_from":
            self._counts_from, self._class_counts_from, self._sweep_at = row[1:]
        else:
            super().load(row)


def _rejected(side: QuoteSide, klass: str) -> Rejected:
    return {
        "ref": side.id,
        "source": "quote",
        "kind": side.kind,
        "action": "new",
        "class": klass,
        "market": side.market,
        "instrument": side.instrument,
        "side": side.side,
    }
