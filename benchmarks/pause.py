"""The longest that a record waits while a large book is saved, beside the compiled build of release 0.1.0."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Final

from benchmarks import released, workload
from benchmarks.plan import Plan
from benchmarks.processes import output_of, python
from benchmarks.recording import recorded
from benchmarks.results import Figures

CASE: Final = "pause"
RATIO: Final = "times 0.1.0's pause"

_PROGRAM: Final = "benchmarks.contenders.snapshotting"
_LATER_RECORDS: Final = 600_000  # enough to last until the snapshot has been encoded


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {CASE: partial(_measure, plan)}


def _measure(plan: Plan) -> Figures:
    """The book is two and a half times the usual one, which at full size is 1,000,000 quotes."""
    shape = replace(plan.shape, series=plan.shape.series * 5 // 2, sweeps=0)
    recording = recorded(shape, shape.opening + min(_LATER_RECORDS, plan.backlog))
    given = recording, workload.settings_record(shape)[3].hex(), shape.book
    ours_ms, capture_ms = json.loads(output_of(python(_PROGRAM, "ours", *given), "the snapshot"))
    theirs_ms, _ = json.loads(output_of(released.python(plan, _PROGRAM, "0.1.0", *given), "0.1.0's snapshot"))
    return {
        "live quotes": shape.book,
        "ms of the longest pause": ours_ms,
        "ms of the capture": capture_ms,
        "ms of 0.1.0's longest pause": theirs_ms,
        RATIO: ours_ms / theirs_ms,
    }
