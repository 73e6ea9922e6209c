"""One run of `whatif`: the comparison, the sweeps, and what they recommend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from riskfuse._files import settings_toml
from riskfuse._text.terminal import tell
from riskfuse._whatif.cautions import cautions
from riskfuse._whatif.caveats import assumptions, doubts
from riskfuse._whatif.comparison import Comparison
from riskfuse._whatif.plans import Plan, with_tables
from riskfuse._whatif.sweep import Cell, Sweep, Sweeper
from riskfuse._whatif.tables import sweep_assumptions
from riskfuse._whatif.tape import Tape, playable
from riskfuse._whatif.targets import Strands
from riskfuse._whatif.world import Assumptions, play
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.checks import checked
from riskfuse.schemas.settings.model import Settings

_UNASKED_KINDS: Final = ("arm", "rpm.orders", "rpm.contracts")
_UNASKED_MAX: Final = 8  # of each kind


@dataclass
class Study:
    source: str
    names: tuple[str, str]  # of the settings before and after
    settings: tuple[Settings, Settings]  # as they stand at the end of the input
    follows_changes: bool  # of the settings, in the input
    assumed: Assumptions
    comparison: Comparison
    sweeps: list[Sweep]
    cautions: list[str]

    @property
    def tape(self) -> Tape:
        return self.comparison.tape

    def assumptions(self) -> list[str]:
        lines = assumptions(self.tape, self.assumed, self.follows_changes)
        return lines + sweep_assumptions(self.sweeps) if self.sweeps else lines

    def doubts(self) -> list[str]:
        return doubts(self.tape, self.settings, [self.comparison.before, self.comparison.after])

    def records(self) -> Iterator[Record]:
        yield input_record(self.tape, self.source)
        yield {"type": "assumptions", **self.assumed._asdict()}
        yield from (pair.record() for pair in self.comparison.pairs)
        yield from self.comparison.days()
        yield from self.comparison.protections()
        for sweep in self.sweeps:
            yield from ({"type": "cell", **sweep.limit.scope(), **c._asdict()} for c in sweep.cells.values())
            yield _recommendation(sweep)
        yield from ({"type": "caution", "detail": text} for text in [*self.doubts(), *self.cautions])
        yield self.comparison.summary()


def input_record(tape: Tape, source: str) -> Record:
    span = {"first": {"ts": tape.days.first()}, "last": {"ts": tape.days.last()}, "days": len(tape.days)}
    sizes = {"events": tape.events, "contracts": tape.contracts, "resets_left_out": tape.resets}
    return {"type": "input", "source": source, **span, **sizes, "settings_changes": len(tape.versions) - 1}


def compare(tape: Tape, before: Plan, after: Plan, assumed: Assumptions) -> Comparison:
    steps = playable(tape, [*before, *after])
    return Comparison(tape, *(play(steps, plan, assumed, tape.wanted) for plan in (before, after)))


def sweeps_of(
    tape: Tape, settings: Settings, sweeper: Sweeper, kind: str | None, per_class: bool
) -> list[Sweep]:
    """With no `kind`, the busiest of the ARM percentages and of the RPM rates that are set."""
    strands, limits = Strands(tape, settings), []
    for each in [kind] if kind else _UNASKED_KINDS:
        found = strands.limits(each, per_class, unset_too=kind is not None)
        if kind is None and len(found) > _UNASKED_MAX:
            tell(f"sweeping the {_UNASKED_MAX} busiest of {len(found):,}; --sweep {each} takes them all")
            del found[_UNASKED_MAX:]
        limits += found
    return [sweep for limit in limits if (sweep := sweeper.sweep(limit, strands.of(limit)))]


def as_recommended(plan: Plan, sweeps: list[Sweep]) -> Plan:
    """Each recommendation holds throughout, as it did in its sweep."""
    entries = _entries(sweeps)
    return [settings.changed(entries, [], settings.version) for settings in plan]


def cautions_about(tape: Tape, plan: Plan, sweeps: list[Sweep], assumed: Assumptions) -> list[str]:
    if not sweeps:
        return []
    plan = as_recommended(plan, sweeps)
    return list(cautions(sweeps, tape.days, play(playable(tape, plan), plan, assumed, tape.wanted)))


def recommended(settings: Settings, sweeps: list[Sweep]) -> Settings:
    return checked(settings.changed(_entries(sweeps), [], settings.version))


def toml_of(sweeps: list[Sweep]) -> str:
    """Only the entries that the recommendations set."""
    return settings_toml(with_tables(Settings(), **_entries(sweeps))).partition("\n\n")[2]


def _entries(sweeps: list[Sweep]) -> dict[str, list[Record]]:
    entries: dict[str, list[Record]] = {}
    for sweep in sweeps:
        entries.setdefault(sweep.limit.protection, []).extend(sweep.entries())
    return entries


def _recommendation(sweep: Sweep) -> Record:
    best, (value, period_ms) = sweep.best(), sweep.limit.in_force(sweep.settings)
    head = {"type": "recommendation", **sweep.limit.scope(), "found": best is not None}
    budget = {"max_triggers": sweep.wish.budget(sweep.limit), "on_average": sweep.wish.on_average}
    record = head | budget | {"horizon_ms": sweep.horizon_ms}
    record["in_force"] = _figures(sweep.in_force()) or {"limit": value, "period_ms": period_ms}
    record["frontier"] = [_figures(cell) for cell in sweep.frontier()]
    if best is not None:
        record |= _figures(best) | {"looser_but_over": sweep.looser_but_over(best), "toml": toml_of([sweep])}
    return record


def _figures(cell: Cell | None) -> Record:
    return cell._asdict() if cell else {}
