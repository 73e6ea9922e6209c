"""Takes the CPU time of a default `riskfuse whatif`, beside the same kind of build of release 0.1.0."""

import csv
import json
import os
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Final

from benchmarks import released
from benchmarks.lineup import once
from benchmarks.plan import Plan
from benchmarks.processes import BUILD, BenchmarkError, output_of, python
from benchmarks.results import Figures
from examples import three_days
from riskfuse.processors import engine

CASE: Final = "whatif, a default sweep"
RATIO: Final = "times as fast as 0.1.0"

_Found = dict[tuple[Any, Any, Any], Any]


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {CASE: partial(_measure, plan)}


def _measure(plan: Plan) -> Figures:
    arguments = ["whatif", str(_written(plan.swept_fills)), "--format", "jsonl"]
    is_compiled = not engine.__file__.endswith(".py")
    old = released.python(plan, "riskfuse", *arguments, compiled=is_compiled)
    ours_s, cells, best = _timed(python("riskfuse", *arguments), "riskfuse whatif")
    theirs_s, old_cells, old_best = _timed(old, "0.1.0's riskfuse whatif")
    if best != old_best or not best:
        raise BenchmarkError(f"it recommends {best}, and 0.1.0 {old_best}")
    return {
        "CPU seconds": ours_s,
        "0.1.0's CPU seconds": theirs_s,
        RATIO: theirs_s / ours_s,
        "cells": len(cells),
        # 0.1.0 reported the higher count of two models.
        "cells with 0.1.0's triggers": len(cells.items() & old_cells.items()),
    }


def _timed(command: list[str], what: str) -> tuple[float, _Found, _Found]:
    """Returns the CPU time, each cell's triggers, and each MPID's recommendation."""
    start = os.times()
    records = [json.loads(line) for line in output_of(command, what).splitlines()]
    end = os.times()
    seconds = end.children_user + end.children_system - start.children_user - start.children_system
    cells, best = (
        {
            (r["mpid"], r.get("limit"), r.get("period_ms")): r.get("triggers")
            for r in records
            if r["type"] == kind
        }
        for kind in ("cell", "recommendation")
    )
    return seconds, cells, best


def _written(fills: int) -> Path:
    """Writes days like those of the manual's example until they have that many fills."""
    path = BUILD / "whatif" / "days.csv"

    def build() -> None:
        with path.open("w") as file:
            writer = csv.DictWriter(file, three_days.COLUMNS, lineterminator="\n")
            writer.writeheader()
            opening, written = datetime(2026, 1, 5, 14, 30, tzinfo=UTC), 0
            while written < fills:
                writer.writerows(rows := three_days.day(opening))
                written += sum(row["type"] == "execution" for row in rows)
                opening += timedelta(days=1)

    once(path.parent, f"{fills} {Path(three_days.__file__).read_text()}", build)
    return path
