"""Cuts a recording into slices and episodes that give the same result when each is simulated alone.

A slice has all the steps that can affect one limit. For ARM that is one MPID's class, or under Firm
Protection all the firm's quoting. For RPM it is the orders of the firms that groups tie together.

A slice is cut further, into episodes. Most episodes never come near a limit, so a sweep simulates them once
and not for every cell. A cut is safe where the last event has left every window, any block that it caused has
been reset, and no later event is about a quote, order or fill from before the cut.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property
from heapq import merge
from itertools import accumulate, pairwise
from typing import NamedTuple

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.book import InterestKey, key_of
from riskfuse._whatif.limits import Limit, limit_of
from riskfuse._whatif.plans import Plan
from riskfuse._whatif.recording import Recording, Step, class_of, related_mpids, without_idle_orders
from riskfuse.schemas.events import Bust, Event, Execution, Kill, Order, Quote, RpmControl, SettingsChange
from riskfuse.schemas.members import firm_of
from riskfuse.schemas.routes import flow_key
from riskfuse.schemas.settings.model import NS_PER_MS, Owner, Settings

_FillKey = tuple[str, str, str, str]


class Episode(NamedTuple):
    steps: list[Step]
    version: int  # of the plan, when it begins


class _Cut(NamedTuple):
    before: int  # the index of a step
    quiet_ns: int  # since the last event that was counted
    counted: int  # how many were, before it
    version: int


class Slice:
    """`classes` are the MPIDs and classes of a slice of quotes. A slice of orders has none."""

    def __init__(self, steps: list[Step], classes: Collection[tuple[str, str]], version: int = 0) -> None:
        self.steps = steps
        self.classes = classes
        self.version = version

    def episodes(self, plan: Plan, assumed: Assumptions) -> list[Episode]:
        quiet_ns = max(ns for settings in plan for ns in self._effects_ns(settings, assumed))
        cuts = [_Cut(0, 0, 0, 0)]
        for cut in self._cuts:
            if cut.quiet_ns >= quiet_ns and cut.counted > cuts[-1].counted:
                cuts.append(cut)
        cuts.append(_Cut(len(self.steps), 0, 0, 0))
        return [
            Episode(self.steps[cut.before : end.before], self.version + cut.version)
            for cut, end in pairwise(cuts)
        ]

    def part(self, episodes: list[Episode]) -> "Slice":
        """Joins consecutive episodes of this slice."""
        return Slice([step for each in episodes for step in each.steps], self.classes, episodes[0].version)

    def _effects_ns(self, settings: Settings, assumed: Assumptions) -> Iterator[int]:
        """Yields the times for which an event can have an effect: in a window, or through a block."""
        member_ns, help_desk_ns = assumed.wait_ns("arm", settings), assumed.wait_ns("rpm", settings)
        if not self.classes:
            yield help_desk_ns
            yield from (entry["period_ms"] * NS_PER_MS for entry in settings.rows("rpm"))
        for mpid, klass in self.classes:
            arm = settings.arm_rule(mpid, klass)
            yield max(member_ns, arm.period_ms * NS_PER_MS, (arm.auto_reset_ms or 0) * NS_PER_MS)
            if mpid in settings.ssp:
                yield assumed.wait_ns("ssp", settings)
            for rule in (settings.class_rule(mpid, klass), settings.firm_rule(firm_of(mpid, settings))):
                if rule is not None:
                    yield max(rule.period_ms * NS_PER_MS, help_desk_ns + member_ns)

    @cached_property
    def _cuts(self) -> list[_Cut]:
        steps = self.steps
        if any(map(_has_lasting_effect, steps)):
            return []
        needed_from = list(accumulate(reversed(_origins(steps)), min))[::-1]
        earliest_ts = list(accumulate((s.event.ts for s in reversed(steps)), min))[::-1]  # some may be late
        uncounted = (Quote, Order, SettingsChange) if self.classes else SettingsChange
        cuts, busy_until, counted, version = [], 0, 0, 0
        for index, (_, event, _) in enumerate(steps):
            if needed_from[index] == index:
                cuts.append(_Cut(index, earliest_ts[index] - busy_until, counted, version))
            if not isinstance(event, uncounted):
                busy_until, counted = max(busy_until, event.ts), counted + 1
            version += isinstance(event, SettingsChange)
        return cuts


def _has_lasting_effect(step: Step) -> bool:
    """Whether a step outlasts any cut, as a kill switch or a pause does, and a Day eQuote in later sizes."""
    event = step.event
    return isinstance(event, (Kill, RpmControl)) or (
        isinstance(event, Quote) and event.sides[0].kind == "day"
    )


def _fill_key(event: Execution | Bust) -> _FillKey:
    return event.mpid, event.id, event.instrument, event.side


def _origins(steps: list[Step]) -> list[int]:
    """Returns, for each step, the earliest step that it depends on: for a fill, its quote or order."""
    origins = list(range(len(steps)))
    entered: dict[InterestKey, int] = {}
    traded: set[InterestKey] = set()
    busted = {_fill_key(event) for _, event, _ in steps if isinstance(event, Bust)}
    first_named: dict[_FillKey, int] = {}  # a bust may come before its fill
    for index, (_, event, _) in enumerate(steps):
        if isinstance(event, Execution):
            origins[index] = entered.get(key := key_of(event), index)
            traded.add(key)
        elif isinstance(event, Order):
            if event.action != "new":
                origins[index] = entered.get(key_of(event, replaced=True), index)
            entered[key_of(event)] = origins[index]
        elif isinstance(event, Quote) and ((key := key_of(event)) in traded or key not in entered):
            entered[key] = index
            traded.discard(key)
        if busted and isinstance(event, (Execution, Bust)) and _fill_key(event) in busted:
            origins[index] = min(origins[index], first_named.setdefault(_fill_key(event), index))
    return origins


class Slicer:
    """Divides a recording's steps into slices, which cannot affect one another under a plan."""

    def __init__(self, recording: Recording, steps: list[Step], plan: Plan) -> None:
        self._recording = recording
        self._plan = plan
        self._settings = plan[-1]
        self._quoting: dict[str, dict[str, list[Step]]] = {}  # by MPID and class
        self._ordering: dict[str, list[Step]] = {}
        self._requests: list[Step] = []
        self._order_classes: dict[tuple[str, str], str] = {}
        self._fills: Counter[tuple[str, str]] = Counter()
        busted = {_fill_key(event) for _, event, _ in steps if isinstance(event, Bust)}
        self._busted_classes = {
            _fill_key(event): class_of(event, self._settings)
            for _, event, _ in (steps if busted else ())
            if isinstance(event, Execution) and _fill_key(event) in busted
        }
        for step in steps:
            self._add(step)

    def of(self, limit: Limit) -> list[Slice]:
        if limit.protection == "rpm":
            mpids = {mpid for settings in self._plan for mpid in related_mpids([limit.owner], settings)}
            parts = [self._ordering.get(mpid, []) for mpid in sorted(mpids)]
            return [Slice(list(merge(self._requests, *parts)), ())]
        mpid = limit.mpid or ""
        if firms := {("firm", firm_of(mpid, s)) for s in self._plan if s.firm_rule(firm_of(mpid, s))}:
            mpids = {each for firm in firms for each in self._mpids_ever(firm)}
            return [self._quotes([(each, k) for each in sorted(mpids) for k in self._quoting.get(each, ())])]
        return [self._quotes([(mpid, k)]) for k in self._quoting[mpid] if limit.sets(mpid, k, self._settings)]

    def _quotes(self, classes: list[tuple[str, str]]) -> Slice:
        mpids = {None, *(mpid for mpid, _ in classes)}
        requests = [
            step
            for step in self._requests
            if not isinstance(step.event, RpmControl) and getattr(step.event, "mpid", None) in mpids
        ]
        steps = sorted([*requests, *(step for mpid, k in classes for step in self._quoting[mpid][k])])
        return Slice(without_idle_orders(steps), classes)

    def limits(self, kind: str, per_class: bool, unset_too: bool) -> list[Limit]:
        """Lists the wanted limits of one kind that have any events, busiest first."""
        protection, _, counts = kind.partition(".")
        sizes: Counter[Limit] = Counter()
        if protection == "arm":
            for (mpid, klass), fills in self._fills.items():
                if self._recording.wanted.admits({"mpid": mpid, "class": klass}, self._settings):
                    limit = Limit("arm", mpid, klass, counts=counts or None)
                    sizes[limit if per_class else limit.as_set(self._settings)] += fills
        else:
            for limit in self._rates(counts, unset_too):
                if self._recording.wanted.admits(limit.scope(), self._settings):
                    sizes[limit] = sum(len(self._ordering.get(m, ())) for m in self._mpids_ever(limit.owner))
        return [limit for limit, size in sizes.most_common() if size]

    def _rates(self, counts: str, unset_too: bool) -> Iterator[Limit]:
        rates = [entry for entry in self._settings.rows("rpm") if entry["counts"] == counts]
        yield from (limit_of(entry | {"protection": "rpm"}) for entry in rates)
        if unset_too:
            unset = self._settings.mpids.keys() - {entry.get("firm") for entry in rates}
            yield from (Limit("rpm", firm=firm, counts=counts) for firm in sorted(unset))

    def _mpids_ever(self, owner: Owner) -> list[str]:
        return sorted({mpid for settings in self._plan for mpid in settings.mpids_of(owner)})

    def _add(self, step: Step) -> None:
        event = step.event
        if not isinstance(event, (Quote, Order, Execution, Bust)):
            self._requests.append(step)
        elif flow_key(event)[0] == "orders":
            self._ordering.setdefault(event.mpid, []).append(step)
        else:
            klass = self._class_of(event)
            self._quoting.setdefault(event.mpid, {}).setdefault(klass, []).append(step)
            if isinstance(event, Execution):
                self._fills[event.mpid, klass] += 1

    def _class_of(self, event: Event) -> str:
        if isinstance(event, Execution):
            return class_of(event, self._settings)
        if isinstance(event, Quote):
            return class_of(event.sides[0], self._settings)
        if isinstance(event, Bust):  # which need not name its fill's class
            return self._busted_classes.get(_fill_key(event)) or class_of(event, self._settings)
        assert isinstance(event, Order)
        before = (
            None
            if event.action == "new"
            else self._order_classes.get((event.mpid, event.orig_id or event.id))
        )
        klass = event.klass or before or self._settings.class_of(event.instrument or "")
        self._order_classes[event.mpid, event.id] = klass
        return klass
