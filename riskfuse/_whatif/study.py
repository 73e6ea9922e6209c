"""One run of `whatif`: the comparison, the sweeps, and what is said about them."""

from collections.abc import Iterator
from dataclasses import dataclass

from riskfuse._whatif import warnings
from riskfuse._whatif.alerts import alert_records
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.comparison import Comparison
from riskfuse._whatif.confirmation import Confirmation
from riskfuse._whatif.recommending import toml_of
from riskfuse._whatif.recording import Recording
from riskfuse._whatif.results import SimulationResult
from riskfuse._whatif.sweep import Cell, Sweep
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.model import Settings


@dataclass
class Study:
    source: str
    names: tuple[str, str]  # of the settings before and after
    settings: tuple[Settings, Settings]  # as they stand at the end of the input
    follows_changes: bool  # of the settings, in the input
    assumed: Assumptions
    comparison: Comparison
    sweeps: list[Sweep]
    recommended: SimulationResult | None  # without --against, it is the comparison's `after`
    confirmations: list[Confirmation]

    @property
    def recording(self) -> Recording:
        return self.comparison.recording

    @property
    def is_narrowed(self) -> bool:
        return any(self.recording.wanted)

    def model(self) -> str:
        return warnings.model(self.assumed)

    def assumptions(self) -> list[str]:
        lines = warnings.assumptions(self.recording, self.assumed, self.follows_changes)
        names = [key for each in self.settings for entry in each.rows("arm") for key in entry if entry[key]]
        notes = measure_notes([*names, *(sweep.limit.counts for sweep in self.sweeps)])
        return [*lines, *warnings.sweep_assumptions(self.sweeps), *notes]

    def alerts(self) -> list[Record]:
        before, after = self.comparison.before, self.comparison.after
        passes = {"logged": self.recording.logged.alerts, "before": before.alerts, "after": after.alerts}
        if self.recommended is not None and self.recommended is not after:
            passes["recommended"] = self.recommended.alerts
        return alert_records(passes)

    def data_warnings(self) -> list[str]:
        lines = warnings.data_warnings(self.recording, self.settings, self.alerts())
        return [*lines, *warnings.guessed_sizes(self.sweeps)]

    def sweep_warnings(self) -> list[str]:
        """Lists the warnings about the recommendations."""
        if self.recommended is None:
            return []
        return list(warnings.recommendation_warnings(self.sweeps, self.recording.days, self.recommended))

    def records(self) -> Iterator[Record]:
        yield input_record(self.recording, self.source)
        yield self.assumed.record()
        yield from (pair.record() for pair in self.comparison.pairs)
        yield from self.comparison.days()
        yield from self.comparison.protections()
        for sweep in self.sweeps:
            yield from ({"type": "cell", **sweep.limit.scope(), **c.record()} for c in sweep.cells.values())
            yield _recommendation(sweep)
        yield from self.alerts()
        yield from cautions([*self.data_warnings(), *self.sweep_warnings()])
        yield from ({"type": "confirmation", **each._asdict()} for each in self.confirmations)
        yield self.comparison.summary()


def cautions(texts: list[str]) -> list[Record]:
    return [{"type": "caution", "detail": text} for text in texts]


def input_record(recording: Recording, source: str) -> Record:
    days, changes = recording.days, len(recording.versions) - 1
    span = {"first": {"ts": days.first()}, "last": {"ts": days.last()}, "days": len(days)}
    sizes = {"events": recording.events, "contracts": recording.contracts}
    resets = {"resets_left_out": recording.resets}
    return {"type": "input", "source": source, **span, **sizes, **resets, "settings_changes": changes}


def _recommendation(sweep: Sweep) -> Record:
    best, (value, period_ms) = sweep.best(), sweep.limit.in_force(sweep.settings)
    head = {"type": "recommendation", **sweep.limit.scope(), "found": best is not None}
    budget = {"max_triggers": sweep.options.budget(sweep.limit), "on_average": sweep.options.on_average}
    record = head | budget | {"horizon_ms": sweep.horizon_ms}
    record["in_force"] = _figures(sweep.in_force()) or {"limit": value, "period_ms": period_ms}
    record["frontier"] = [_figures(cell) for cell in sweep.frontier()]
    if best is None:
        return record | {"why_not": warnings.why_not_found(sweep)}
    looser = sweep.looser_but_over(best)
    return record | _figures(sweep.together) | {"looser_but_over": looser, "toml": toml_of([sweep])}


def _figures(cell: Cell | None) -> Record:
    return cell.record() if cell else {}
