"""Cuts a recording into slices and episodes that give the same result when each is simulated alone.

A slice has the steps of one MPID in one class, or those of one firm's or group's orders. A slice of quotes is
cut further, into episodes. Most episodes never come near a limit, so a sweep simulates them once and not for
every cell. A cut is safe where the last fill has left every window, any block that it caused has been reset,
and no later fill is of a quote or order from before the cut, which that block might have pulled.
"""

from collections import Counter
from collections.abc import Iterator
from heapq import merge
from itertools import accumulate, pairwise
from typing import NamedTuple

from riskfuse._whatif.book import InterestKey, key_of
from riskfuse._whatif.limits import Limit, limit_of
from riskfuse._whatif.recording import Recording, Step, class_of, without_idle_orders
from riskfuse._whatif.simulation import with_tables
from riskfuse.schemas.events import (
    EndOfDay,
    Event,
    Execution,
    Kill,
    Order,
    Quote,
    Record,
    RpmControl,
    SettingsChange,
)
from riskfuse.schemas.routes import state_key_of
from riskfuse.schemas.settings.model import Owner, Settings
from riskfuse.schemas.settings.tables import TABLES


class Episode(NamedTuple):
    steps: list[Step]
    version: int  # of the plan, when it begins


class _Cut(NamedTuple):
    before: int  # the index of a step
    quiet_ns: int  # since the last fill
    fills: int  # before it
    version: int


class Slice:
    def __init__(self, steps: list[Step], divisible: bool = True) -> None:
        self.steps = steps
        self._cuts = _cuts(steps) if divisible and not any(map(_has_lasting_effect, steps)) else []

    def episodes(self, quiet_ns: int) -> list[Episode]:
        """Cuts the slice where no fill came for `quiet_ns`, the longer of the period and the reset delay."""
        cuts = [_Cut(0, 0, 0, 0)]
        for cut in self._cuts:
            if cut.quiet_ns >= quiet_ns and cut.fills > cuts[-1].fills:
                cuts.append(cut)
        cuts.append(_Cut(len(self.steps), 0, 0, 0))
        return [Episode(self.steps[cut.before : end.before], cut.version) for cut, end in pairwise(cuts)]


def _has_lasting_effect(step: Step) -> bool:
    """Whether a step outlasts any cut, as a kill switch does, and a Day eQuote, which adds to later sizes."""
    event = step.event
    return isinstance(event, Kill) or (isinstance(event, Quote) and event.sides[0].kind == "day")


def _cuts(steps: list[Step]) -> list[_Cut]:
    needed_from = list(accumulate(reversed(_origins(steps)), min))[::-1]
    earliest_ts = list(accumulate((step.event.ts for step in reversed(steps)), min))[::-1]  # some may be late
    cuts, busy_until, fills, version = [], 0, 0, 0
    for index, (_, event, _) in enumerate(steps):
        if needed_from[index] == index:
            cuts.append(_Cut(index, earliest_ts[index] - busy_until, fills, version))
        if isinstance(event, (Execution, EndOfDay)):
            busy_until = max(busy_until, event.ts)
        fills += isinstance(event, Execution)
        version += isinstance(event, SettingsChange)
    return cuts


def _origins(steps: list[Step]) -> list[int]:
    """Returns, for each step, the earliest step that it depends on: for a fill, its quote or order."""
    origins = list(range(len(steps)))
    entered: dict[InterestKey, int] = {}
    traded: set[InterestKey] = set()
    for index, (_, event, _) in enumerate(steps):
        if isinstance(event, Execution):
            origins[index] = entered.get(key := key_of(event), index)
            traded.add(key)
        elif isinstance(event, Order):
            first = entered.get(key_of(event, replaced=True), index)
            entered[key_of(event)] = index if event.action == "new" else first
        elif isinstance(event, Quote) and ((key := key_of(event)) in traded or key not in entered):
            entered[key] = index
            traded.discard(key)
    return origins


class Slicer:
    """Divides a recording into slices, which cannot affect one another under `isolated` settings."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording = recording
        self._settings = settings
        self._quoting: dict[str, dict[str, list[Step]]] = {}  # by MPID and class
        self._ordering: dict[str, list[Step]] = {}
        self._requests: list[Step] = []
        self._order_classes: dict[tuple[str, str], str] = {}
        self._fills: Counter[tuple[str, str]] = Counter()
        for step in recording.steps:
            self._add(step)

    def of(self, limit: Limit) -> list[Slice]:
        if limit.protection == "arm":
            by_class = self._quoting[limit.mpid or ""]
            own = self._settings.tables["arm"]
            classes = [limit.klass] if limit.klass else [k for k in by_class if (limit.mpid, k) not in own]
            parts = [by_class[klass] for klass in classes]
            requests = [step for step in self._requests if _affects_quotes(step.event, limit)]
            return [Slice(without_idle_orders(list(merge(part, requests)))) for part in parts]
        mpids = self._mpids_ever(limit.owner)
        steps = list(merge(self._requests, *(self._ordering.get(mpid, []) for mpid in mpids)))
        return [Slice(without_idle_orders(steps, mpids if limit.counts == "orders" else ()), divisible=False)]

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
        everyone = [self._settings, *self._recording.versions]
        return sorted({mpid for settings in everyone for mpid in settings.mpids_of(owner)})

    def _add(self, step: Step) -> None:
        event = step.event
        if not isinstance(event, (Quote, Order, Execution)):
            self._requests.append(step)
        elif state_key_of(event) == ("orders", event.mpid):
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
        assert isinstance(event, Order)
        before = (
            None
            if event.action == "new"
            else self._order_classes.get((event.mpid, event.orig_id or event.id))
        )
        klass = event.klass or before or self._settings.class_of(event.instrument or "")
        self._order_classes[event.mpid, event.id] = klass
        return klass


def _affects_quotes(request: Event, limit: Limit) -> bool:
    return not isinstance(request, RpmControl) and getattr(request, "mpid", None) in (None, limit.mpid)


def entry_for(limit: Limit, settings: Settings, value: float, period_ms: int) -> Record:
    """Builds the settings entry that sets a limit. The entry's other keys stay as they are."""
    table, scope = TABLES[limit.table], limit.scope() | {"id": limit.rate}
    named = {key: scope[key] for key in table.identity if scope[key]}
    entry = settings.tables[limit.table].get(table.identity_of(named), named)
    if limit.protection == "rpm":
        return entry | {"limit": int(value), "period_ms": period_ms, "action": entry.get("action", "block")}
    figures: Record = {limit.counts: int(value)} if limit.counts else {"percent": float(value)}
    return entry | figures | {"period_ms": period_ms}


def isolated(limit: Limit, settings: Settings, value: float, period_ms: int) -> Settings:
    """Sets one limit, and removes the wider protections and other rates, whose blocks would hide triggers."""
    entry = entry_for(limit, settings, value, period_ms)
    if limit.protection == "arm":
        inherited = settings.tables["arm"].get((limit.mpid or "", ""))
        arm = [inherited, entry] if inherited else [entry]
        return with_tables(settings, arm=arm, class_protection=[], firm_protection=[], rpm=[])
    action = "notify" if entry["action"] == "warn" else entry["action"]  # or there would be nothing to count
    return with_tables(settings, rpm=[entry | {"action": action, "warn_at": []}])
