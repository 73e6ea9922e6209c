"""The input, read once and cut down to what other settings could decide otherwise."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Final

from riskfuse._whatif.days import Days
from riskfuse._whatif.thinning import StandardQuotes, Step, without_idle_orders
from riskfuse.processors.engine import Engine
from riskfuse.processors.flow import Flow
from riskfuse.processors.outbox import Outbox
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Event, Execution, Fields, Order, Quote, Record, Reset, SettingsChange
from riskfuse.schemas.members import Filter, firm_of
from riskfuse.schemas.routes import StateKey, routes_of, state_key_of
from riskfuse.schemas.settings.model import Settings

KEPT_MAX: Final = 10_000_000

TUNABLE: Final = ("arm", "class", "firm", "ssp", "rpm")
"""The protections that settings govern. Their logged resets answer the logged triggers, so are left out."""


class Logged:
    """What was really decided, with the input's own resets, to hold the simulation against."""

    def __init__(self) -> None:
        self.triggers: Counter[str] = Counter()
        self.waits_ns: dict[str, list[int]] = {}  # from a block to its unblock, by protection
        self.refused_changes = 0  # of the settings
        self._blocked_at: dict[str, int] = {}

    def add(self, decision: Fields) -> None:
        if decision["type"] == "trigger":
            self.triggers[decision["protection"]] += 1
            self._blocked_at[decision["id"]] = decision["ts"]
        elif decision["type"] == "unblock" and decision["trigger_id"] in self._blocked_at:
            wait = decision["ts"] - self._blocked_at.pop(decision["trigger_id"])
            self.waits_ns.setdefault(decision["protection"], []).append(wait)


@dataclass
class Tape:
    wanted: Filter
    days: Days
    versions: list[Settings]  # the first, then one for each settings change among the steps
    steps: list[Step] = field(default_factory=list)
    mpids: set[str] = field(default_factory=set)  # all that have events, wanted or not
    events: int = 0
    contracts: int = 0  # traded by those wanted
    resets: int = 0  # left out
    logged: Logged = field(default_factory=Logged)


class Recorder:
    """Takes events in the order that they were decided. `others` are the settings that will be tried."""

    def __init__(self, first: Settings, others: Sequence[Settings], wanted: Filter, zone: tzinfo) -> None:
        self._tape = Tape(wanted, Days(zone), [first])
        self._others = others
        self._number = 0
        self._quotes = StandardQuotes()
        self._flows: dict[StateKey, Flow] = {}  # only to tell a resent fill, as the engine does
        self._unheard = Outbox(0)
        self._take_stock()

    def configure(self, ts: int, settings: Settings) -> None:
        versions = self._tape.versions
        if self._tape.days:
            self._keep(SettingsChange(ts, None, None, None, None, None, {}, [], None), {})
        else:
            versions.clear()  # nothing was decided under it
        versions.append(settings)
        for flow in self._flows.values():
            flow.configure(settings, ts)
        self._take_stock()

    def note(self, decisions: Iterable[Fields]) -> None:
        for decision in decisions:
            if decision["type"] in ("trigger", "unblock") and self._is_wanted(decision):
                self._tape.logged.add(decision)
            elif decision["type"] == "refused" and decision["request"]["type"] == "settings":
                # One that lost a race was sent again.
                self._tape.logged.refused_changes += decision["reason"] != "stale_settings"

    def add(self, event: Event, cause: Record) -> None:
        """Any event but a change of settings, which is for `configure` once it has been granted."""
        self._tape.events += 1
        if isinstance(event, (Quote, Order, Execution)):
            self._tape.days.note(event.ts)
            self.add_market_event(event, cause)
        elif isinstance(event, Reset) and event.protection in TUNABLE:
            self._tape.resets += 1
        elif not isinstance(event, SettingsChange):
            self._keep(event, cause)

    def add_market_event(self, event: Quote | Order | Execution, cause: Record) -> None:
        """By itself, for what was already resting when the input began."""
        self._tape.mpids.add(event.mpid)
        if self._related is not None and event.mpid not in self._related:
            return
        flow = self._flow(state_key_of(event) or ("", ""))
        flow.advance(event.ts)
        if isinstance(event, Quote):
            self._on_quote(event)
        elif isinstance(event, Order):
            self._keep(event, cause)
        elif flow.is_new(event, self._unheard):
            self._on_fill(event, cause)
        else:
            self._unheard.decisions.clear()

    def finish(self) -> Tape:
        tape = self._tape
        if not tape.days:
            raise RiskfuseError("there are no quotes, orders or fills in the input")
        everyone = [*tape.versions, *self._others]
        if any(tape.wanted) and not any(_is_about(step.event, tape.wanted, everyone) for step in tape.steps):
            raise RiskfuseError("no order or fill in the input matches --firm, --mpid and --class")
        resetting = {mpid for settings in everyone for mpid in settings.resetting_on_quote}
        tape.steps = sorted(tape.steps + self._quotes.steps(resetting))
        return tape

    def _on_quote(self, quote: Quote) -> None:
        for side in quote.sides:
            if side.kind == "standard":
                self._number += 1
                self._quotes.on_quote(self._number, quote.ts, quote.mpid, side, quote.mpid in self._resetting)
            else:
                self._keep(Quote(quote.ts, None, quote.mpid, [side]), {})

    def _on_fill(self, fill: Execution, cause: Record) -> None:
        if fill.source == "quote" and fill.kind == "standard":
            self._quotes.on_fill(fill)
        self._keep(fill, cause)
        if self._is_wanted({"mpid": fill.mpid, "class": class_of(fill, self._tape.versions[-1])}):
            self._tape.contracts += contracts_of(fill)

    def _keep(self, event: Event, cause: Record) -> None:
        self._number += 1
        self._tape.steps.append(Step(self._number, event, cause))
        if len(self._tape.steps) + len(self._quotes) > KEPT_MAX:
            raise RiskfuseError(
                f"the input has over {KEPT_MAX:,} orders, fills and quotes that traded; "
                "take fewer days, or one member with --firm or --mpid"
            )

    def _flow(self, unit: StateKey) -> Flow:
        flow = self._flows.get(unit)
        if flow is None:
            flow = self._flows[unit] = Flow(unit[1], "", self._tape.versions[-1])
        return flow

    def _is_wanted(self, record: Fields) -> bool:
        return self._tape.wanted.admits(record, self._tape.versions[-1])

    def _take_stock(self) -> None:
        everyone, wanted = [self._tape.versions[-1], *self._others], self._tape.wanted
        self._resetting = {mpid for settings in everyone for mpid in settings.resetting_on_quote}
        self._related: set[str] | None = None
        if wanted.firm or wanted.mpid:
            self._related = {mpid for settings in everyone for mpid in _related(wanted, settings)}


def _is_about(event: Event, wanted: Filter, everyone: list[Settings]) -> bool:
    """Only related MPIDs are on the tape, so any one's order or fill may block the MPID that is wanted."""
    if not isinstance(event, (Order, Execution)):
        return False
    mpid = wanted.mpid or event.mpid
    return any(
        wanted.admits({"mpid": mpid, "class": event.klass or each.class_of(event.instrument or "")}, each)
        for each in everyone
    )


def _related(wanted: Filter, settings: Settings) -> list[str]:
    """The wanted MPIDs, and those whose events can block them: their firm's and its groups'."""
    firm, routes = firm_of(wanted.mpid, settings) if wanted.mpid else wanted.firm or "", routes_of(settings)
    owned = [("group", name) for name, group in settings.groups.items() if group["owner"] == firm]
    keys = {routes.key_of(unit) for unit in [("firm", firm), *owned]}
    return [firm, *(mpid for mpid in settings.firm_of if routes.key_of(("orders", mpid)) in keys)]


def record_files(events: Iterable[tuple[Event, Record]], settings: Settings, recorder: Recorder) -> None:
    """Runs the files as `run` does, which says what was logged and which changes of settings hold."""
    engine = Engine(settings)
    for event, cause in events:
        recorder.add(event, cause)
        recorder.note(engine.decide(event, cause))
        if engine.settings is not settings:
            settings = engine.settings
            recorder.configure(event.ts, settings)


def playable(tape: Tape, plan: Sequence[Settings]) -> list[Step]:
    """The steps that can matter under a plan."""
    counted = {
        mpid
        for settings in plan
        for owner, rates in settings.rates.items()
        if any(rate.counts == "orders" or rate.action.startswith("block") for rate in rates)
        for mpid in settings.mpids_of(owner)
    }
    return without_idle_orders(tape.steps, counted)


def class_of(fill: Execution, settings: Settings) -> str:
    return fill.klass or settings.class_of(fill.instrument)


def contracts_of(fill: Execution) -> int:
    """A strategy whose fill does not give its contracts counts as one."""
    return fill.contracts if fill.contracts is not None and fill.market == "complex" else fill.qty
