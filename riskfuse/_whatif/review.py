"""Compares each limit with the peak that the input reaches.

The SEC's order on the Risk Protection Monitor expects the exchange to assess it from time to time, and warns
of rates so low that they reject agency orders. A logged count cannot show that, because a trigger empties it
and the block hides what follows. So the recording is simulated with the limits removed: once for ARM and RPM,
and once for Single Class Protection and Firm Protection, which count the triggers of ARM as it is set.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from statistics import median_low
from typing import Final, NamedTuple

from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.limits import UNLIMITED, Limit, Peak, Peaks, limit_of, orderings
from riskfuse._whatif.plans import constant, with_tables
from riskfuse._whatif.recording import Recording, relevant_steps
from riskfuse._whatif.results import SimulationResult
from riskfuse._whatif.simulation import simulate
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.settings.tables import MEASURES

VERDICTS: Final = ("too_tight", "too_loose", "near", "ok", "idle")
_PROTECTIONS: Final = ("rpm", "arm", "class", "firm")
_ROOM_TO_TIGHTEN: Final = 2  # a limit this near the venue's least is as tight as it can usefully be


class Thresholds(NamedTuple):
    """The thresholds of the verdicts. `tight_days` is a percentage of the days, and the rest of the limit."""

    tight_at: float = 100
    tight_days: float = 10
    near_at: float = 80
    loose_at: float = 10


def findings_of(
    recording: Recording, settings: Settings, assumed: Assumptions, thresholds: Thresholds
) -> tuple[list[Record], SimulationResult]:
    """Returns a finding for each limit, the worst first, and the result of the settings as they are."""
    steps, peaks = relevant_steps(recording, [settings], assumed), Peaks(recording.days)
    plan = constant(_without_count_limits(settings), recording.versions)
    for ordered in orderings(steps):
        simulate(ordered, plan, assumed, observe=peaks.observe_counts)
    for limit, days in list(peaks.daily.items()):
        if limit.is_percent:  # on a day with fills and no ARM trigger, the counts of ARM triggers are 0
            for wider in (limit._replace(protection="class"), _firm_limit(limit, settings)):
                peaks.daily.setdefault(wider, {}).update({day: Peak(0, 0, None) for day in days})
    plan = constant(_without_trigger_limits(settings), recording.versions)
    for ordered in orderings(steps):
        simulate(ordered, plan, assumed, observe=peaks.observe_arm_triggers)
    triggers, rejected = Counter[Limit](), Counter[Limit]()
    result = simulate(steps, constant(settings, recording.versions), assumed, recording.wanted)
    for trigger in result.triggers:
        if trigger.protection not in _PROTECTIONS:  # the others have no limit to review
            continue
        limit = limit_of(trigger.decision).as_set(settings)
        triggers[limit] += 1
        rejected[limit] += trigger.orders_rejected
    findings = [
        _finding(limit, list(days.values()), settings, thresholds)
        | {
            "triggers": triggers[limit],
            "orders_rejected": rejected[limit] if limit.protection == "rpm" else None,
        }
        for limit, days in _by_entry(peaks, settings, recording).items()
        if limit.in_force(settings)[0] is not None
    ]
    return sorted(findings, key=_rank), result


def _without_count_limits(settings: Settings) -> Settings:
    arm = [
        entry
        | {"percent": float(UNLIMITED)}
        | {measure: UNLIMITED for measure in MEASURES if entry.get(measure)}
        for entry in settings.rows("arm")
    ]
    rpm = [entry | {"action": "warn", "warn_at": []} for entry in settings.rows("rpm")]
    unlimited = with_tables(settings, arm=arm, rpm=rpm, ssp=[])
    return unlimited.changed({"exchange": settings.overrides | {"arm_percent": float(UNLIMITED)}}, [])


def _without_trigger_limits(settings: Settings) -> Settings:
    return with_tables(
        settings,
        class_protection=[entry | {"triggers": UNLIMITED} for entry in settings.rows("class_protection")],
        firm_protection=[entry | {"classes": UNLIMITED} for entry in settings.rows("firm_protection")],
        rpm=[],
    )


def _firm_limit(limit: Limit, settings: Settings) -> Limit:
    return Limit("firm", firm=settings.firm_of.get(limit.mpid or ""))


def _by_entry(peaks: Peaks, settings: Settings, recording: Recording) -> dict[Limit, dict[date, Peak]]:
    found: dict[Limit, dict[date, Peak]] = {
        limit: {} for limit in _listed(settings) if recording.wanted.admits(limit.scope(), settings)
    }
    for limit, days in peaks.daily.items():
        if recording.wanted.admits(limit.scope(), settings):
            highest = found.setdefault(limit.as_set(settings), {})
            highest.update(
                {day: max(peak, highest.get(day, peak), key=_observed) for day, peak in days.items()}
            )
    return found


def _listed(settings: Settings) -> Iterator[Limit]:
    for entry in settings.rows("arm"):
        for counts in (None, *MEASURES):
            yield Limit("arm", entry["mpid"], entry.get("class"), counts=counts)
    yield from (Limit("class", e["mpid"], e.get("class")) for e in settings.rows("class_protection"))
    yield from (Limit("firm", firm=entry["firm"]) for entry in settings.rows("firm_protection"))
    yield from (limit_of(entry | {"protection": "rpm"}) for entry in settings.rows("rpm"))


def _finding(limit: Limit, days: list[Peak], settings: Settings, thresholds: Thresholds) -> Record:
    value, period_ms = limit.in_force(settings)
    assert value is not None
    rate = limit.rate_rule(settings)
    finding: Record = {"type": "limit", "verdict": "idle", **limit.scope(), "limit": value}
    finding |= {"period_ms": period_ms, "action": rate.action if rate else None, "days": len(days)}
    if not days:
        return finding
    peak = max(days, key=_observed)
    # RPM allows a count that equals its limit; the others trigger on it.
    mark, equal_is_allowed = value * thresholds.tight_at, limit.protection == "rpm"
    over = sum(100 * d.observed > mark or (100 * d.observed == mark and not equal_is_allowed) for d in days)
    if over and 100 * over >= thresholds.tight_days * len(days):
        verdict = "too_tight"
    elif over or 100 * peak.observed >= value * thresholds.near_at:
        verdict = "near"
    else:
        verdict = "too_loose" if _is_loose(limit, value, peak, settings, thresholds) else "ok"
    return finding | {
        "verdict": verdict,
        "peak": {"observed": peak.observed, "ts": peak.ts or None, "class": peak.klass},
        "used_percent": round(100 * peak.observed / value, 1),
        "median_peak": median_low(day.observed for day in days),
        "days_over": over,
    }


def _is_loose(limit: Limit, value: float, peak: Peak, settings: Settings, thresholds: Thresholds) -> bool:
    rule = settings.firm_rule(limit.firm or "") if limit.protection == "firm" else None
    if rule is not None and rule.only is not None and len(rule.only) < value:
        return True
    # A peak of 0, as in an input with no ARM trigger, does not show that a limit of 5 is too loose.
    observed = max(peak.observed, 1)
    return value > _ROOM_TO_TIGHTEN * limit.least(settings) and 100 * observed < value * thresholds.loose_at


def _observed(peak: Peak) -> float:
    return peak.observed


def _rank(finding: Record) -> tuple[object, ...]:
    names = [finding[key] or "" for key in ("mpid", "class", "firm", "group", "counts", "rate")]
    order = VERDICTS.index(finding["verdict"]), _PROTECTIONS.index(finding["protection"])
    return *order, -finding.get("used_percent", 0), *names
