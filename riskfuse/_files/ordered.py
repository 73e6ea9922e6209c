"""Hands on the sorted events, each completed from those before it and with its place in its file."""

from collections.abc import Iterator
from typing import Final

from riskfuse._files.meo_orders import MeoOrders
from riskfuse._files.odd_fills import OddFills
from riskfuse._files.packed import FILE, LINE, Packed, unpack
from riskfuse._files.resends import Resends
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import Event, Execution
from riskfuse.schemas.settings.model import Settings

_EVENTS_A_STEP: Final = 1_000


def placed_events(
    rows: Iterator[Packed], files: list[FileWarnings], settings: Settings, progress: Progress
) -> Iterator[tuple[Event, Cause]]:
    orders, resends, odd = MeoOrders(), Resends(settings), OddFills()
    for count, row in enumerate(rows, 1):
        event = unpack(row)
        index: int = row[FILE]
        file = files[index]
        orders.complete(event)
        if isinstance(event, Execution):
            file.line = row[LINE]
            resends.check(event, file)
            odd.check(event, file)
        yield event, {"file": file.path, "line": row[LINE]}
        if count % _EVENTS_A_STEP == 0:
            progress.step(_EVENTS_A_STEP)
