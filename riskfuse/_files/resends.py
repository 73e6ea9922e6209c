"""Points out the fills that the rules will drop as resends, which they do without a word."""

from collections.abc import Iterable
from typing import Final

from riskfuse._files.findings import Findings
from riskfuse.schemas.events import Execution
from riskfuse.schemas.settings.model import NS_PER_MS, Settings

FILLS_MAX: Final = 50_000  # in each of the two generations that are remembered

_WINDOW_NS: Final = Settings().exchange.resend_window_ms * NS_PER_MS

_Key = tuple[str, bool, str, str, str]
_Seen = tuple[int, int, int | None, int | None, str | None]  # ts, qty, price, leaves, ref


class Resends:
    """A column of order ids, taken for the fills' own, would make most of a day's fills vanish."""

    def __init__(self) -> None:
        self._newer: dict[_Key, _Seen] = {}
        self._older: dict[_Key, _Seen] = {}

    def check(self, fill: Execution, file: Findings) -> None:
        """Must be given the fills in order of time."""
        in_order_flow = fill.source == "order" and fill.via == "fix"
        key = fill.mpid, in_order_flow, fill.id, fill.instrument, fill.side
        seen = fill.ts, fill.qty, fill.price, fill.leaves, fill.ref
        first = self._newer.get(key) or self._older.get(key)
        if first is None or fill.ts - first[0] >= _WINDOW_NS:
            if len(self._newer) >= FILLS_MAX:
                self._older, self._newer = self._newer, {}
            self._newer[key] = seen
        elif _differ(first[1:], seen[1:]):
            remark = "taken for a resend by its id, yet unlike the first; each fill needs an id of its own"
            file.count("warning", "fill", remark)
        else:
            file.count("note", "fill", "taken for a resend, as an earlier one has its id")


def _differ(ones: Iterable[object], others: Iterable[object]) -> bool:
    return any(a != b for a, b in zip(ones, others, strict=True) if a is not None and b is not None)
