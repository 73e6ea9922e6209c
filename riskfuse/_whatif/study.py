"""Puts together one run of `whatif`: the comparison, the sweeps, and what they recommend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from riskfuse._files import settings_toml
from riskfuse._text.terminal import tell
from riskfuse._whatif.comparison import Comparison
from riskfuse._whatif.recording import Recording, relevant_steps
from riskfuse._whatif.simulation import Assumptions, Plan, simulate, with_tables
from riskfuse._whatif.slices import Slicer
from riskfuse._whatif.sweep import Cell, Sweep, Sweeper
from riskfuse._whatif.warnings import assumptions, data_warnings, recommendation_warnings, sweep_assumptions
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.checks import checked
from riskfuse.schemas.settings.model import Settings

_DEFAULT_KINDS: Final = ("arm", "rpm.orders", "rpm.contracts")
_DEFAULT_MAX: Final = 8  # of each kind


@dataclass
class Study:
    source: str
    names: tuple[str, str]  # of the settings before and after
    settings: tuple[Settings, Settings]  # as they stand at the end of the input
    follows_changes: bool  # of the settings, in the input
    assumed: Assumptions
    comparison: Comparison
    sweeps: list[Sweep]
    warnings: list[str]  # about the recommendations

    @property
    def recording(self) -> Recording:
        return self.comparison.recording

    def assumptions(self) -> list[str]:
        lines = assumptions(self.recording, self.assumed, self.follows_changes)
        return lines + sweep_assumptions(self.sweeps) if self.sweeps else lines

    def data_warnings(self) -> list[str]:
        return data_warnings(self.recording, self.settings, [self.comparison.before, self.comparison.after])

    def records(self) -> Iterator[Record]:
        yield input_record(self.recording, self.source)
        yield {"type": "assumptions", **self.assumed._asdict()}
        yield from (pair.record() for pair in self.comparison.pairs)
        yield from self.comparison.days()
        yield from self.comparison.protections()
        for sweep in self.sweeps:
            yield from ({"type": "cell", **sweep.limit.scope(), **c._asdict()} for c in sweep.cells.values())
            yield _recommendation(sweep)
        yield from ({"type": "caution", "detail": text} for text in [*self.data_warnings(), *self.warnings])
        yield self.comparison.summary()


def input_record(recording: Recording, source: str) -> Record:
    days, changes = recording.days, len(recording.versions) - 1
    span = {"first": {"ts": days.first()}, "last": {"ts": days.last()}, "days": len(days)}
    sizes = {"events": recording.events, "contracts": recording.contracts}
    resets = {"resets_left_out": recording.resets}
    return {"type": "input", "source": source, **span, **sizes, **resets, "settings_changes": changes}


def compare(recording: Recording, before: Plan, after: Plan, assumed: Assumptions) -> Comparison:
    steps = relevant_steps(recording, [*before, *after])
    results = (simulate(steps, plan, assumed, recording.wanted) for plan in (before, after))
    return Comparison(recording, *results)


def sweeps_of(
    recording: Recording, settings: Settings, sweeper: Sweeper, kind: str | None, per_class: bool
) -> list[Sweep]:
    """Sweeps the limits of one kind, or by default the busiest ARM percentages and RPM rates that are set."""
    slicer, limits = Slicer(recording, settings), []
    for each in [kind] if kind else _DEFAULT_KINDS:
        found = slicer.limits(each, per_class, unset_too=kind is not None)
        if kind is None and len(found) > _DEFAULT_MAX:
            tell(f"sweeping the {_DEFAULT_MAX} busiest of {len(found):,} limits; --sweep {each} sweeps all")
            del found[_DEFAULT_MAX:]
        limits += found
    return [sweep for limit in limits if (sweep := sweeper.sweep(limit, slicer.of(limit)))]


def as_recommended(plan: Plan, sweeps: list[Sweep]) -> Plan:
    """Applies the recommendations to every version in a plan, as their sweeps did."""
    entries = _entries(sweeps)
    return [settings.changed(entries, [], settings.version) for settings in plan]


def check_recommendations(
    recording: Recording, plan: Plan, sweeps: list[Sweep], assumed: Assumptions
) -> list[str]:
    """Simulates all the recommendations together, with every protection on, and returns any warnings."""
    if not sweeps:
        return []
    plan = as_recommended(plan, sweeps)
    result = simulate(relevant_steps(recording, plan), plan, assumed, recording.wanted)
    return list(recommendation_warnings(sweeps, recording.days, result))


def recommended(settings: Settings, sweeps: list[Sweep]) -> Settings:
    return checked(settings.changed(_entries(sweeps), [], settings.version))


def toml_of(sweeps: list[Sweep]) -> str:
    """Returns the recommended entries as TOML, without the rest of the settings."""
    return settings_toml(with_tables(Settings(), **_entries(sweeps))).partition("\n\n")[2]


def _entries(sweeps: list[Sweep]) -> dict[str, list[Record]]:
    entries: dict[str, list[Record]] = {}
    for sweep in sweeps:
        entries.setdefault(sweep.limit.table, []).extend(sweep.entries())
    return entries


def _recommendation(sweep: Sweep) -> Record:
    best, (value, period_ms) = sweep.best(), sweep.limit.in_force(sweep.settings)
    head = {"type": "recommendation", **sweep.limit.scope(), "found": best is not None}
    budget = {"max_triggers": sweep.options.budget(sweep.limit), "on_average": sweep.options.on_average}
    record = head | budget | {"horizon_ms": sweep.horizon_ms}
    record["in_force"] = _figures(sweep.in_force()) or {"limit": value, "period_ms": period_ms}
    record["frontier"] = [_figures(cell) for cell in sweep.frontier()]
    if best is not None:
        record |= _figures(best) | {"looser_but_over": sweep.looser_but_over(best), "toml": toml_of([sweep])}
    return record


def _figures(cell: Cell | None) -> Record:
    return cell._asdict() if cell else {}
