"""Reads the input once, and keeps only the events that other settings could decide differently.

Nearly all of a real day is quotes and orders that never trade, and those are dropped. A Standard quote can
affect a decision in only two ways. The last one before a fill gives that fill its size; if a block rejects
it, the same block has already pulled the one before. And with `reset_on_quote`, a quote that follows a fill
takes the fill out of the count. An order that never trades matters only to a rate that counts orders.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Final, NamedTuple

from riskfuse._whatif.alerts import Alerts
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.resets import is_replaced
from riskfuse.processors import versions
from riskfuse.processors.engine import Engine
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.seen_fills import SeenFills
from riskfuse.schemas.decisions import Cause, Command, Decision
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Bust, Event, Execution, Fields, Order, Quote, QuoteSide, SettingsChange
from riskfuse.schemas.instruments import contracts_of
from riskfuse.schemas.members import Filter, KnownNames, firm_of
from riskfuse.schemas.protections import ProtectionName
from riskfuse.schemas.routes import StateKey, flow_key, routes_of
from riskfuse.schemas.settings.model import ARM_PERIOD_MS_MAX, NS_PER_MS, Owner, Settings

KEPT_MAX: Final = 10_000_000

_COUNTED_NS_MAX: Final = ARM_PERIOD_MS_MAX * NS_PER_MS

_SideKey = tuple[str, str, str, str]  # the MPID, market, instrument and side
_SeenQuote = tuple[int, int, str, QuoteSide]  # the step number, time, MPID and quote


class Days:
    """The calendar days on which the input has events."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.spans: dict[date, list[int]] = {}  # the times of each day's first and last event
        self._span = [1, 0]
        self._start = self._end = 0  # of the latest day, so that most events need no date arithmetic
        self._last_asked = 0, 0, date.min

    def __len__(self) -> int:
        return len(self.spans)

    def note(self, ts: int) -> None:
        if not self._start <= ts < self._end:
            day = self.of(ts)
            self._span = self.spans.setdefault(day, [ts, ts])
            self._start, self._end, _ = self._last_asked
        if ts > self._span[1]:
            self._span[1] = ts
        elif ts < self._span[0]:
            self._span[0] = ts

    def of(self, ts: int) -> date:
        start, end, day = self._last_asked
        if not start <= ts < end:
            day = self.local(ts).date()
            self._last_asked = self._midnight(day), self._midnight(day + timedelta(1)), day
        return day

    def local(self, ts: int) -> datetime:
        seconds, ns = divmod(ts, 10**9)
        return datetime.fromtimestamp(seconds, self.zone).replace(microsecond=ns // 1000)

    def stamp(self, ts: int) -> str:
        """Formats a local date and time, to the millisecond."""
        return f"{self.local(ts):%Y-%m-%d %H:%M:%S.%f}"[:-3]

    def first(self) -> int:
        return min(first for first, _ in self.spans.values())

    def last(self) -> int:
        return max(last for _, last in self.spans.values())

    def _midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp()) * 10**9


class Step(NamedTuple):
    number: int  # its place in the input
    event: Event  # a quote has one side
    cause: Cause  # kept only for an event that can trigger


class StandardQuotes:
    """Keeps the Standard quotes that a fill needs. Any other is dropped when the next one replaces it."""

    def __init__(self) -> None:
        self._latest: dict[_SideKey, _SeenQuote] = {}
        self._filled_at: dict[_SideKey, int] = {}
        self._hit: list[_SeenQuote] = []
        self._after_fills: list[_SeenQuote] = []

    def __len__(self) -> int:
        return len(self._hit) + len(self._after_fills)

    def on_quote(self, number: int, ts: int, mpid: str, quote: QuoteSide, resets_counts: bool) -> None:
        key, seen = (mpid, quote.market, quote.instrument, quote.side), (number, ts, mpid, quote)
        latest = self._latest.get(key)
        if latest is not None and ts < latest[1]:
            self._hit.append(latest)  # the engine will prefer it to this late one
        self._latest[key] = seen
        if quote.size and key in self._filled_at:
            self._after_fills.append(seen)
            # The first is kept for everyone, as a change of settings may yet turn `reset_on_quote` on.
            if not resets_counts or ts > self._filled_at[key] + _COUNTED_NS_MAX:
                del self._filled_at[key]

    def on_fill(self, fill: Execution) -> None:
        key = fill.mpid, fill.market, fill.instrument, fill.side
        self._filled_at[key] = max(fill.ts, self._filled_at.get(key, 0))
        if latest := self._latest.pop(key, None):
            self._hit.append(latest)

    def steps(self, resetting_on_quote: Collection[str]) -> list[Step]:
        kept = {seen[0]: seen for seen in self._after_fills if seen[2] in resetting_on_quote}
        kept.update((seen[0], seen) for seen in self._hit)
        return [Step(number, Quote(ts, None, mpid, [side]), {}) for number, ts, mpid, side in kept.values()]


def without_idle_orders(steps: list[Step], counted: Collection[str] = ()) -> list[Step]:
    """Keeps the orders that lead to a fill, and every FIX order of the `counted` MPIDs."""
    traded: set[tuple[str, str | None]] = set()
    kept = []
    for step in reversed(steps):
        event = step.event
        if isinstance(event, Execution) and event.source == "order":
            traded.add((event.mpid, event.ref))
        elif isinstance(event, Order) and (event.via == "meo" or event.mpid not in counted):
            names = {(event.mpid, event.id), (event.mpid, event.orig_id or event.id)}
            if traded.isdisjoint(names):
                continue
            traded |= names
        kept.append(step)
    return kept[::-1]


class Logged:
    """Counts what was really decided, with the input's own resets, for comparison with the simulation."""

    def __init__(self) -> None:
        self.triggers: Counter[ProtectionName] = Counter()
        self.waits_ns: dict[str, list[int]] = {}  # from a block to its unblock, by protection
        self.refused_changes = 0  # of the settings
        self.blocks_at_start = 0  # in force when a range of the journal began
        self.alerts = Alerts()
        self._blocked_at: dict[str, int] = {}

    def add(self, decision: Decision) -> None:
        if decision["type"] == "trigger":
            self.triggers[decision["protection"]] += 1
            self._blocked_at[decision["id"]] = decision["ts"]
        elif decision["type"] == "unblock" and decision["trigger_id"] in self._blocked_at:
            wait = decision["ts"] - self._blocked_at.pop(decision["trigger_id"])
            self.waits_ns.setdefault(decision["protection"], []).append(wait)


@dataclass
class Recording:
    wanted: Filter
    days: Days
    versions: list[Settings]  # the first, then one for each settings change among the steps
    steps: list[Step] = field(default_factory=list)
    mpids: set[str] = field(default_factory=set)  # all that have events, wanted or not
    classes: set[str] = field(default_factory=set)  # all that have orders or fills, wanted or not
    events: int = 0
    unsized: set[str] = field(default_factory=set)  # the MPIDs that have a quote's fill with no size
    contracts: int = 0  # traded by the members that are wanted
    changes: list[tuple[SettingsChange, int]] = field(default_factory=list)  # each with the version after it
    resets: int = 0  # that were left out
    logged: Logged = field(default_factory=Logged)

    def admits(self, record: Fields) -> bool:
        """Whether a decision or a limit passes --firm, --mpid and --class, under the latest settings."""
        return self.wanted.admits(record, self.versions[-1])

    def wants(self, fill: Execution) -> bool:
        return self.admits({"mpid": fill.mpid, "class": class_of(fill, self.versions[-1])})


class Recorder:
    """Builds a recording from events in the order decided. `others` are the settings that will be tried."""

    def __init__(self, first: Settings, others: Sequence[Settings], wanted: Filter, zone: tzinfo) -> None:
        self._recording = Recording(wanted, Days(zone), [first])
        self._others = others
        self._number = 0
        self._quotes = StandardQuotes()
        self._seen: dict[StateKey, SeenFills] = {}  # to tell a resent fill, as the engine does
        self._discarded = Outbox(0)
        self._read_settings()

    def configure(self, ts: int, settings: Settings) -> None:
        versions = self._recording.versions
        if self._recording.days:
            self._keep(SettingsChange(ts, None, None, None, None, None, {}, [], None), {})
        else:
            versions.clear()  # nothing was decided under it
        versions.append(settings)
        for seen in self._seen.values():
            seen.configure(settings)
        self._read_settings()

    def note_blocks_at_start(self, blocks: Iterable[Command]) -> None:
        self._recording.logged.blocks_at_start += sum(map(self._recording.admits, blocks))

    def note_change(self, change: SettingsChange) -> None:
        """Notes a change in a file once it has been decided, whether or not it was granted."""
        self._recording.changes.append((change, len(self._recording.versions) - 1))

    def note(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            if decision["type"] in ("trigger", "unblock") and self._recording.admits(decision):
                self._recording.logged.add(decision)
            elif decision["type"] == "alert":
                if self._related is None or decision["mpid"] is None or decision["mpid"] in self._related:
                    self._recording.logged.alerts.add(decision)
            elif decision["type"] == "refused" and decision["request"]["type"] == "settings":
                # A change that lost a race with another was sent again, so it does not count.
                self._recording.logged.refused_changes += decision.get("reason") != "stale_settings"

    def add(self, event: Event, cause: Cause) -> None:
        """Records an event. A settings change is only counted here; call `configure` if it is granted."""
        self._recording.events += 1
        if isinstance(event, (Quote, Order, Execution)):
            self._recording.days.note(event.ts)
            self.add_market_event(event, cause)
        elif is_replaced(event):
            self._recording.resets += 1
        elif not isinstance(event, SettingsChange):
            self._keep(event, cause)

    def add_market_event(self, event: Quote | Order | Execution, cause: Cause) -> None:
        """Records a quote, order or fill. Call it directly for what was resting when the input began."""
        self._recording.mpids.add(event.mpid)
        if not isinstance(event, Quote) and event.instrument:
            self._recording.classes.add(class_of(event, self._recording.versions[-1]))
        if self._related is not None and event.mpid not in self._related:
            return
        if isinstance(event, Quote):
            self._on_quote(event)
        elif isinstance(event, Order):
            self._keep(event, cause)
        else:
            if self._seen_fills(flow_key(event)).is_new(event, self._discarded):
                self._on_fill(event, cause)
            self._discarded.decisions.clear()

    def finish(self) -> Recording:
        recording = self._recording
        if not recording.days:
            raise RiskfuseError("there are no quotes, orders or fills in the input")
        everyone = [*recording.versions, *self._others]
        wanted, known = recording.wanted, KnownNames(*everyone)
        known.add("mpid", recording.mpids)
        known.add("class", recording.classes)
        known.check("firm", wanted.firm)
        known.check("mpid", wanted.mpid)
        known.check("class", wanted.klass)
        if any(wanted) and not any(_is_about(step.event, wanted, everyone) for step in recording.steps):
            raise RiskfuseError("no order or fill in the input matches --firm, --mpid and --class")
        resetting = {mpid for settings in everyone for mpid in settings.resetting_on_quote}
        recording.steps = sorted(recording.steps + self._quotes.steps(resetting))
        return recording

    def _on_quote(self, quote: Quote) -> None:
        for side in quote.sides:
            if side.kind == "standard":
                self._number += 1
                self._quotes.on_quote(self._number, quote.ts, quote.mpid, side, quote.mpid in self._resetting)
            else:
                self._keep(Quote(quote.ts, None, quote.mpid, [side]), {})

    def _on_fill(self, fill: Execution, cause: Cause) -> None:
        if fill.source == "quote" and fill.kind == "standard":
            self._quotes.on_fill(fill)
            if not fill.size:
                self._recording.unsized.add(fill.mpid)
        self._keep(fill, cause)
        if not any(self._recording.wanted) or self._recording.wants(fill):
            self._recording.contracts += contracts_of(fill)

    def _keep(self, event: Event, cause: Cause) -> None:
        self._number += 1
        self._recording.steps.append(Step(self._number, event, cause))
        if len(self._recording.steps) + len(self._quotes) > KEPT_MAX:
            raise RiskfuseError(
                f"the input has over {KEPT_MAX:,} orders, fills and quotes that traded; "
                "use fewer days, or choose one member with --firm or --mpid"
            )

    def _seen_fills(self, key: StateKey) -> SeenFills:
        if key not in self._seen:
            self._seen[key] = SeenFills(self._recording.versions[-1], versions.latest())
        return self._seen[key]

    def _read_settings(self) -> None:
        everyone, wanted = [self._recording.versions[-1], *self._others], self._recording.wanted
        self._resetting = {mpid for settings in everyone for mpid in settings.resetting_on_quote}
        self._related: set[str] | None = None
        if wanted.firm or wanted.mpid:
            self._related = {mpid for settings in everyone for mpid in _related(wanted, settings)}


def _is_about(event: Event, wanted: Filter, everyone: list[Settings]) -> bool:
    """Whether an order or fill can affect the wanted member. Only related MPIDs were recorded."""
    if not isinstance(event, (Order, Execution)):
        return False
    mpid = wanted.mpid or event.mpid
    return any(wanted.admits({"mpid": mpid, "class": class_of(event, each)}, each) for each in everyone)


def _related(wanted: Filter, settings: Settings) -> list[str]:
    """Lists the wanted MPIDs, and the MPIDs of their firm and groups, whose events can block them."""
    firm = firm_of(wanted.mpid, settings) if wanted.mpid else wanted.firm or ""
    owned = [("group", name) for name, group in settings.groups.items() if group["owner"] == firm]
    return [firm, *related_mpids([("firm", firm), *owned], settings)]


def related_mpids(owners: list[Owner], settings: Settings) -> list[str]:
    """Lists the MPIDs of these firms and groups, and of all the firms that groups tie to them."""
    routes = routes_of(settings)
    keys = {routes.key_of(owner) for owner in owners}
    return [mpid for mpid in settings.firm_of if routes.key_of(("orders", mpid)) in keys]


def record_files(events: Iterable[tuple[Event, Cause]], settings: Settings, recorder: Recorder) -> None:
    """Records files of events. It decides them as `run` does, to learn the logged triggers and settings."""
    engine = Engine(settings)
    for event, cause in events:
        recorder.add(event, cause)
        if decisions := engine.decide(event, cause):
            recorder.note(decisions)
        if engine.settings is not settings:
            settings = engine.settings
            recorder.configure(event.ts, settings)
        if isinstance(event, SettingsChange):
            recorder.note_change(event)


def relevant_steps(
    recording: Recording, plan: Sequence[Settings], assumed: Assumptions, every_order: bool = False
) -> list[Step]:
    """Returns the steps that can affect a decision under a plan, or with `every_order` under any rates."""
    counted = {
        mpid
        for settings in plan
        for owner, rates in settings.rates.items()
        if any(rate.counts == "orders" or rate.action.startswith("block") for rate in rates)
        for mpid in settings.mpids_of(owner)
    }
    steps = without_idle_orders(recording.steps, recording.mpids if every_order else counted)
    quoting = recording.unsized.union(*(settings.ssp | settings.resetting_on_quote for settings in plan))
    if assumed.stops_fills or quoting >= recording.mpids:
        return steps
    return [  # nobody else needs the book of Standard quotes
        step
        for step in steps
        if not isinstance(event := step.event, Quote)
        or event.mpid in quoting
        or event.sides[0].kind != "standard"
    ]


def class_of(event: QuoteSide | Order | Execution | Bust, settings: Settings) -> str:
    return event.klass or settings.class_of(event.instrument or "")
