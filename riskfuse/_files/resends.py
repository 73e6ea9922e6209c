"""Warns of the fills in a file that the rules will take for resends."""

from collections.abc import Iterable

from riskfuse._files.warnings import FileWarnings
from riskfuse.processors import versions
from riskfuse.processors.outbox import Outbox
from riskfuse.processors.seen_fills import SeenFills
from riskfuse.processors.window import Recent
from riskfuse.schemas.events import Execution
from riskfuse.schemas.routes import StateKey, flow_key
from riskfuse.schemas.settings.model import Settings


class Resends:
    """Reports the fills that the rules will silently drop as resends.

    If a column of order ids were mistaken for the fills' own ids, most of a day's fills would vanish.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._flows: dict[StateKey, tuple[SeenFills, Recent[object, tuple[object, ...]]]] = {}
        self._out = Outbox(0)

    def check(self, fill: Execution, file: FileWarnings) -> None:
        """Counts the fill if the rules take it for a resend. It must be given the fills in order of time."""
        if (flow := flow_key(fill)) not in self._flows:
            self._flows[flow] = SeenFills(self._settings, versions.latest()), Recent()
        seen, originals = self._flows[flow]
        key, details = (fill.id, fill.instrument, fill.side, fill.qty), (fill.price, fill.leaves, fill.ref)
        if seen.is_new(fill, self._out):
            self._out.decisions.clear()  # the engine will raise these alerts itself
            originals.forget(seen.horizon())
            originals.put(key, fill.ts, details)
        elif _differ(originals.get(key, 0) or details, details):
            remark = "taken for a resend by its id, yet unlike the first; each fill needs an id of its own"
            file.count("warning", "fill", f"{remark}, from --column id=NAME, or none, by --ignore id")
        else:
            file.count("note", "fill", "taken for a resend, as an earlier one has its id and quantity")


def _differ(ones: Iterable[object], others: Iterable[object]) -> bool:
    return any(a != b for a, b in zip(ones, others, strict=True) if a is not None and b is not None)
