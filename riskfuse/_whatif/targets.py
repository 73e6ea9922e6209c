"""What a sweep varies: whose limit, over which of the tape's steps, and by which entries of the settings."""

from collections import Counter
from collections.abc import Iterator
from heapq import merge

from riskfuse._whatif.episodes import Strand
from riskfuse._whatif.limits import Limit, limit_of
from riskfuse._whatif.plans import with_tables
from riskfuse._whatif.tape import Tape, class_of
from riskfuse._whatif.thinning import Step, without_idle_orders
from riskfuse.schemas.events import Event, Execution, Order, Quote, Record, RpmControl
from riskfuse.schemas.routes import state_key_of
from riskfuse.schemas.settings.model import Owner, Settings
from riskfuse.schemas.settings.tables import TABLES


class Strands:
    """The tape, in parts that cannot affect one another once the escalations and other rates are off."""

    def __init__(self, tape: Tape, settings: Settings) -> None:
        self._tape = tape
        self._settings = settings
        self._quoting: dict[str, dict[str, list[Step]]] = {}  # by MPID and class
        self._ordering: dict[str, list[Step]] = {}
        self._requests: list[Step] = []
        self._order_classes: dict[tuple[str, str], str] = {}
        self._fills: Counter[tuple[str, str]] = Counter()
        for step in tape.steps:
            self._file(step)

    def of(self, limit: Limit) -> list[Strand]:
        if limit.protection == "arm":
            by_class = self._quoting[limit.mpid or ""]
            own = self._settings.tables["arm"]
            classes = [limit.klass] if limit.klass else [k for k in by_class if (limit.mpid, k) not in own]
            parts = [by_class[klass] for klass in classes]
            requests = [step for step in self._requests if _bears_on_quotes(step.event, limit)]
            return [Strand(without_idle_orders(list(merge(part, requests)))) for part in parts]
        mpids = self._mpids_ever(limit.owner)
        steps = list(merge(self._requests, *(self._ordering.get(mpid, []) for mpid in mpids)))
        return [
            Strand(without_idle_orders(steps, mpids if limit.counts == "orders" else ()), divisible=False)
        ]

    def limits(self, kind: str, per_class: bool, unset_too: bool) -> list[Limit]:
        """Those wanted that the tape has anything for, busiest first."""
        protection, _, counts = kind.partition(".")
        sizes: Counter[Limit] = Counter()
        if protection == "arm":
            for (mpid, klass), fills in self._fills.items():
                if self._tape.wanted.admits({"mpid": mpid, "class": klass}, self._settings):
                    limit = Limit("arm", mpid, klass, counts=counts or None)
                    sizes[limit if per_class else limit.as_set(self._settings)] += fills
        else:
            for limit in self._rates(counts, unset_too):
                if self._tape.wanted.admits(limit.scope(), self._settings):
                    sizes[limit] = sum(len(self._ordering.get(m, ())) for m in self._mpids_ever(limit.owner))
        return [limit for limit, size in sizes.most_common() if size]

    def _rates(self, counts: str, unset_too: bool) -> Iterator[Limit]:
        rates = [entry for entry in self._settings.rows("rpm") if entry["counts"] == counts]
        yield from (limit_of(entry | {"protection": "rpm"}) for entry in rates)
        if unset_too:
            unset = self._settings.mpids.keys() - {entry.get("firm") for entry in rates}
            yield from (Limit("rpm", firm=firm, counts=counts) for firm in sorted(unset))

    def _mpids_ever(self, owner: Owner) -> list[str]:
        everyone = [self._settings, *self._tape.versions]
        return sorted({mpid for settings in everyone for mpid in settings.mpids_of(owner)})

    def _file(self, step: Step) -> None:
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
            return event.sides[0].klass or self._settings.class_of(event.sides[0].instrument)
        assert isinstance(event, Order)
        before = (
            None
            if event.action == "new"
            else self._order_classes.get((event.mpid, event.orig_id or event.id))
        )
        klass = event.klass or before or self._settings.class_of(event.instrument or "")
        self._order_classes[event.mpid, event.id] = klass
        return klass


def _bears_on_quotes(request: Event, limit: Limit) -> bool:
    return not isinstance(request, RpmControl) and getattr(request, "mpid", None) in (None, limit.mpid)


def entry_for(limit: Limit, settings: Settings, value: float, period_ms: int) -> Record:
    """The entry of its protection's table that sets a limit. Any other keys stay as they are."""
    table, scope = TABLES[limit.protection], limit.scope() | {"id": limit.rate}
    named = {key: scope[key] for key in table.identity if scope[key]}
    entry = settings.tables[limit.protection].get(table.identity_of(named), named)
    if limit.protection == "rpm":
        return entry | {"limit": int(value), "period_ms": period_ms, "action": entry.get("action", "block")}
    figures: Record = {limit.counts: int(value)} if limit.counts else {"percent": float(value)}
    return entry | figures | {"period_ms": period_ms}


def alone(limit: Limit, settings: Settings, value: float, period_ms: int) -> Settings:
    """With one limit set, and with no escalation or other rate, whose long blocks would hide its triggers."""
    entry = entry_for(limit, settings, value, period_ms)
    if limit.protection == "arm":
        inherited = settings.tables["arm"].get((limit.mpid or "", ""))
        arm = [inherited, entry] if inherited else [entry]
        return with_tables(settings, arm=arm, class_protection=[], firm_protection=[], rpm=[])
    action = "notify" if entry["action"] == "warn" else entry["action"]  # or there would be nothing to count
    return with_tables(settings, rpm=[entry | {"action": action, "warn_at": []}])
