"""Sweeps ARM's percentage over plain input, many times faster than the engine can.

Plain input is Standard quotes in options and their fills, in order of time, under settings with none of the
other venues' additions. Blocks stop no fills. Then a fill can have only two sizes, that of its quote or the
one that ARM guesses, and which it has depends only on whether a block ended after the quote was sent. So both
are worked out once, and a cell needs only sums. A burst of fills that stays below a limit, with no block
before it to change a size, is skipped.

The engine is the reference. It takes whatever is not plain, and the tests hold the two equal in every cell.
"""

from collections import deque
from collections.abc import Iterator
from itertools import accumulate, pairwise
from math import inf, lcm
from typing import Final

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.limits import UNLIMITED, Limit
from riskfuse._whatif.recording import Step, class_of
from riskfuse._whatif.results import Outcome
from riskfuse.schemas.events import EndOfDay, Event, Execution, Quote
from riskfuse.schemas.instruments import contracts_of, is_call
from riskfuse.schemas.settings.model import NS_PER_MS, Settings, ten_thousandths

_STEP: Final = 1 << 32  # fixed-point units in 0.0001%; each fill errs by less than one of them
_STEPS_IN_QUOTE: Final = 100 * 10_000
_WHOLE: Final = _STEPS_IN_QUOTE * _STEP
_NEXT_DAY_NS: Final = 10**15  # longer than any period, so adding it to later times empties every window

_Share = tuple[int, int, int, int, int, bool, bool]
"""A fill at one of its sizes: its time in windows, what it adds to each of the two sums that do not offset
each other, its quantity and that size, whether it trips SSP, and whether the size is a guess."""

_Fill = tuple[int, "_Class", int, int, _Share, _Share, int]
"""Its time and class, the number of its side, its quote's time, its shares with and without that quote, and
its contracts."""


class _Class:
    """One MPID's rules and state in one class."""

    def __init__(
        self, mpid: str, name: str, is_swept: bool, settings: Settings, assumed: Assumptions
    ) -> None:
        self.mpid, self.name, self.is_swept = mpid, name, is_swept
        rule = settings.arm_rule(mpid, name)
        self.is_plain = not (rule.reset_on_quote or rule.weights or any(rule.limits()))
        self.netting = rule.netting
        self.is_timed = bool(rule.auto_reset_ms)
        self.wait_ns = (rule.auto_reset_ms or assumed.reset_after_ms) * NS_PER_MS
        self.class_rule = settings.class_rule(mpid, name)
        self.period_ns = self.steps = 0  # the limit, in steps of 0.0001%; 0 if it is only being measured
        self.near: float = 0  # a level at which to look closely
        self.restart()

    def restart(self) -> None:
        self.window: deque[_Share] = deque()
        self.first = self.second = 0  # the window's two sums
        self.history: deque[int] = deque()  # of its triggers
        self.until = self.arm_until = self.wide_until = 0  # when all its blocks, ARM's and the wider ones end
        self.blocks: list[list[int]] = []  # ARM's: the start, the end, and the time in windows of the start

    def set_limit(self, percent: float | None) -> None:
        self.steps = 0 if percent is None else ten_thousandths(percent)
        self.near = (self.steps - 1) * _STEP

    def is_at_limit(self, level: int) -> bool:
        if level >= (self.steps + 1) * _STEP:
            return True
        unit = lcm(*[share[4] for share in self.window])
        first = second = 0
        for _, to_first, to_second, qty, size, _, _ in self.window:
            exact = qty * unit // size * (1 if to_first + to_second > 0 else -1)
            first, second = (first + exact, second) if to_first else (first, second + exact)
        return (abs(first) + abs(second)) * _STEPS_IN_QUOTE >= self.steps * unit


def are_plain(steps: list[Step]) -> bool:
    return all(_is_plain(step.event) for step in steps)


def _is_plain(event: Event) -> bool:
    if isinstance(event, Execution):
        return event.source == "quote" and event.kind == "standard" and event.market == "simple"
    if isinstance(event, Quote):
        return event.sides[0].kind == "standard" and event.sides[0].market == "simple"
    return isinstance(event, EndOfDay)


class FastArm:
    """The plain steps of one slice, under one version of the settings. `of` makes one.

    The `last` version says which classes have an entry of their own, and so are not swept with the others.
    """

    def __init__(self, limit: Limit, settings: Settings, last: Settings, assumed: Assumptions) -> None:
        self._limit, self._settings, self._last, self._assumed = limit, settings, last, assumed
        self._ssp_ns = assumed.wait_ns("ssp", settings)
        self._firm = settings.firm_of.get(limit.mpid or "", "")
        self._firm_rule = settings.firm_rule(self._firm)
        self._classes: dict[tuple[str, str], _Class] = {}
        self._fills: list[_Fill] = []
        self._day_ends: list[int] = []
        self._starts: list[int] = []  # for each fill, the time of the earliest quote of it or any later fill
        self._gaps: list[int] = []  # for each fill but the first, from the fill before to that time
        self._restart()

    @classmethod
    def of(
        cls, steps: list[Step], limit: Limit, settings: Settings, last: Settings, assumed: Assumptions
    ) -> "FastArm | None":
        """Prepares steps that are all plain. Returns None if they or their settings need the engine."""
        # With other waits, a reset can fall between two events of the same time, or beat the Help Desk's.
        if (
            not limit.is_percent
            or assumed.stops_fills
            or not 0 < assumed.reset_after_ms < assumed.help_desk_after_ms
        ):
            return None
        fast = cls(limit, settings, last, assumed)
        if not fast._read(steps):
            return None
        fast._starts = list(accumulate((fill[3] for fill in reversed(fast._fills)), min))[::-1]
        fast._gaps = [start - fill[0] for fill, start in zip(fast._fills, fast._starts[1:], strict=False)]
        return fast

    def peak(self, period_ms: int) -> float:
        """Returns the highest percentage that the swept classes reach when they have no limit."""
        for each in self._set_period(period_ms):
            each.near = 0 if each.is_swept else inf
        self._restart()
        return (self._scan(self._fills)[0] + _STEP // 2) // _STEP / 10_000

    def column(self, period_ms: int, percents: list[float]) -> Iterator[Outcome]:
        """Yields the outcome of each limit, at one period. The limits must rise."""
        followers = self._set_period(period_ms)
        quiet_ns = max(
            [self._ssp_ns * bool(self._settings.ssp), *(c.period_ns for c in self._classes.values())]
        )
        cuts = [0, *(index for index, gap in enumerate(self._gaps, 1) if gap >= quiet_ns), len(self._fills)]
        bursts = [self._fills[first:end] for first, end in pairwise(cuts)]
        peaks, guesses = self._undisturbed(bursts)
        all_guesses, hot = sum(guesses), list(range(len(bursts)))
        for percent in percents:
            for each in followers:
                each.set_limit(percent)
            near = (ten_thousandths(percent) - 1) * _STEP
            hot = [index for index in hot if peaks[index] >= near]
            self._restart()
            index, unknown_sizes = 0, all_guesses
            for first in hot:
                index = max(index, first)
                while index == first or (index < len(bursts) and self._starts[cuts[index]] < self._until):
                    unknown_sizes += self._scan(bursts[index])[1] - guesses[index]
                    index += 1
            yield self._finish(unknown_sizes)

    def _read(self, steps: list[Step]) -> bool:
        settings, newest, shift = self._settings, 0, 0
        book: dict[tuple[str, str, str], tuple[Quote, int]] = {}  # each side's quote, and what is left of it
        sides: dict[tuple[str, str, str], int] = {}
        for _, event, _ in steps:
            if event.ts < newest:
                return False
            newest = event.ts
            if isinstance(event, Quote):
                side = event.sides[0]
                book[event.mpid, side.instrument, side.side] = event, side.size
            elif isinstance(event, Execution):
                key, own = (event.mpid, event.instrument, event.side), self._class_of(event)
                has_ssp, at = event.mpid in settings.ssp, event.ts + shift
                left = event.size - event.qty if event.leaves is None and event.size else event.leaves
                with_quote = alone = _share(
                    event, at, own, event.size, has_ssp and left is not None and left <= 0
                )
                quote, left = book.get(key, (None, 0))
                if quote is not None and left > 0:
                    side = quote.sides[0]
                    if side.klass != event.klass and class_of(side, settings) != own.name:
                        return False
                    left = left - event.qty if event.leaves is None else event.leaves
                    book[key] = quote, left
                    if has_ssp or not event.size:
                        with_quote = _share(event, at, own, event.size or side.size, has_ssp and left <= 0)
                quoted_at = event.ts if quote is None or with_quote is alone else quote.ts
                number = sides.setdefault(key, len(sides))
                self._fills.append((event.ts, own, number, quoted_at, with_quote, alone, contracts_of(event)))
            else:
                book.clear()
                self._day_ends.append(event.ts)
                shift += _NEXT_DAY_NS
        return all(
            each.is_plain and settings.firm_of.get(each.mpid, "") == self._firm
            for each in self._classes.values()
        )

    def _class_of(self, fill: Execution) -> _Class:
        key = fill.mpid, class_of(fill, self._settings)
        if key not in self._classes:
            is_swept = self._limit.sets(*key, self._last)
            self._classes[key] = _Class(*key, is_swept, self._settings, self._assumed)
        return self._classes[key]

    def _set_period(self, period_ms: int) -> list[_Class]:
        """Returns the classes that take the swept limit, which some that are not swept may inherit."""
        settings, followers = self._limit.applied(self._settings, UNLIMITED, period_ms), []
        for each in self._classes.values():
            rule = settings.arm_rule(each.mpid, each.name)
            each.period_ns = rule.period_ms * NS_PER_MS
            each.set_limit(None if rule.percent == UNLIMITED else rule.percent)
            if not each.steps:
                followers.append(each)
        return followers

    def _undisturbed(self, bursts: list[list[_Fill]]) -> tuple[list[float], list[int]]:
        """Returns each burst's peak and guessed sizes if no block precedes it. A trigger's peak is inf."""
        peaks: list[float] = []
        guesses = []
        self._restart()
        for burst in bursts:
            peak, guessed = self._scan(burst)
            peaks.append(inf if self._until else peak)
            guesses.append(guessed)
            if self._until:
                self._restart()
        return peaks, guesses

    def _restart(self) -> None:
        for each in self._classes.values():
            each.restart()
        self._until = 0  # when the last ARM or wider block ends
        self._sides_until: dict[int, int] = {}  # when each side's last SSP block ends
        self._firm_history: deque[tuple[int, str]] = deque()
        self._spared = self._escalations = 0

    def _scan(self, fills: list[_Fill]) -> tuple[int, int]:
        """Counts fills. Returns the peak of the classes with no limit, and how many sizes were guessed."""
        peak = guessed = 0
        sides_until = self._sides_until
        for ts, own, side, quoted_at, share, alone, contracts in fills:
            if share is not alone and (quoted_at < own.until or quoted_at < sides_until.get(side, 0)):
                share = alone  # noqa: PLW2901
            at, first, second, _, _, trips_ssp, is_guess = share
            if trips_ssp and ts >= sides_until.get(side, 0):
                sides_until[side] = ts + self._ssp_ns
            if ts < own.until:
                if own.is_swept and ts >= own.wide_until:
                    self._spared += contracts
                continue
            if is_guess and own.is_swept:
                guessed += 1
            window, cutoff = own.window, at - own.period_ns
            first += own.first
            second += own.second
            while window and window[0][0] <= cutoff:
                gone = window.popleft()
                first -= gone[1]
                second -= gone[2]
            window.append(share)
            own.first, own.second = first, second
            if (level := abs(first) + abs(second)) >= own.near:
                if not own.steps:
                    peak = max(peak, level)
                elif own.is_at_limit(level):
                    self._trigger(own, ts, at)
        return peak, guessed

    def _trigger(self, own: _Class, ts: int, at: int) -> None:
        own.window.clear()
        own.first = own.second = 0
        own.until = own.arm_until = ts + own.wait_ns
        own.blocks.append([ts, own.until, at])
        self._until = max(self._until, own.until)
        if rule := own.class_rule:
            own.history.append(at)
            while own.history[0] <= at - rule.period_ms * NS_PER_MS:
                own.history.popleft()
            if len(own.history) >= rule.triggers:
                own.history.clear()
                self._escalations += own.is_swept
                self._block([own], ts)
        if (wide := self._firm_rule) and (wide.only is None or own.name in wide.only):
            history = self._firm_history
            history.append((at, own.name))
            while history[0][0] <= at - wide.period_ms * NS_PER_MS:
                history.popleft()
            if len({name for _, name in history}) >= wide.classes:
                history.clear()
                self._escalations += 1
                self._block(
                    [c for c in self._classes.values() if wide.only is None or c.name in wide.only], ts
                )

    def _block(self, classes: list[_Class], ts: int) -> None:
        """Blocks classes until the Help Desk resets them. A member's reset of ARM has to wait for that."""
        for each in classes:
            each.wide_until = ts + self._assumed.help_desk_after_ms * NS_PER_MS
            if ts < each.arm_until and not each.is_timed:
                each.blocks[-1][1] = each.arm_until = each.wide_until + each.wait_ns
            each.until = max(each.arm_until, each.wide_until)
            self._until = max(self._until, each.until)

    def _finish(self, unknown_sizes: int) -> Outcome:
        outcome = Outcome(spared=self._spared, escalations=self._escalations, unknown_sizes=unknown_sizes)
        for each in self._classes.values():
            for start, end, at in each.blocks if each.is_swept else ():
                day = (at - start) // _NEXT_DAY_NS
                outcome.times.append(start)
                outcome.blocks.append((each.mpid, start, min([end, *self._day_ends[day : day + 1]])))
        return outcome


def _share(fill: Execution, at: int, own: _Class, size: int | None, trips_ssp: bool) -> _Share:
    whole = size or fill.qty + (fill.leaves or 0)
    amount = fill.qty * _WHOLE // whole
    if fill.side == "sell" and own.netting != "none":
        amount = -amount
    if own.netting == "by_type" and not is_call(fill.instrument):
        return at, 0, amount, fill.qty, whole, trips_ssp, not size
    return at, amount, 0, fill.qty, whole, trips_ssp, not size
