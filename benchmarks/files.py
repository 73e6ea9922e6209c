"""Times the whole of `riskfuse run` on the workload as a file, beside the compiled build of release 0.1.0."""

import csv
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Final

from benchmarks import recording, released, workload
from benchmarks.lineup import once
from benchmarks.plan import Plan
from benchmarks.processes import BUILD, BenchmarkError, output_of, python
from benchmarks.results import Figures
from riskfuse._files import settings_toml
from riskfuse.schemas.avro import fast_decoder, wire
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import event_rows, text_form

RATIO: Final = "times 0.1.0's rate"

_FILES: Final = {
    "JSON Lines": "day.jsonl",
    "CSV": "day.csv",
    "JSON Lines with integer times": "integer.jsonl",
}
_COLUMNS: Final = (
    *("type", "ts", "mpid", "instrument", "side", "size", "price", "kind", "market", "id", "qty", "source"),
    *("via", "action", "tif", "ref", "protection", "by", "class"),
)


def cases(plan: Plan) -> dict[str, Callable[[], Figures]]:
    return {f"run, {form}": partial(_measure, plan, name) for form, name in _FILES.items()}


def _measure(plan: Plan, name: str) -> Figures:
    folder = _written(plan)
    arguments = ["run", str(folder / name), "--settings", str(folder / "settings.toml"), "--format", "jsonl"]
    ours_s, ours = _timed(python("riskfuse", *arguments), "riskfuse run")
    theirs_s, theirs = _timed(released.python(plan, "riskfuse", *arguments), "0.1.0's riskfuse run")
    if ours != theirs or not ours:
        raise BenchmarkError(f"its {len(ours):,} decisions are not the same as 0.1.0's {len(theirs):,}")
    return {
        "events a second": plan.growth_events / ours_s,
        "0.1.0's events a second": plan.growth_events / theirs_s,
        RATIO: theirs_s / ours_s,
        "decisions": len(ours),
    }


def _timed(command: list[str], what: str) -> tuple[float, list[tuple[object, ...]]]:
    start = time.perf_counter()
    output = output_of(command, what)
    seconds = time.perf_counter() - start
    decisions = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    return seconds, [(d["type"], d["id"], d["ts"], d.get("mpid"), d["cause"]) for d in decisions]


def _written(plan: Plan) -> Path:
    """Writes the start of the workload in each form, unless it is there already."""
    folder, count = BUILD / "files", plan.growth_events

    def build() -> None:
        settings = settings_from(workload.settings_of(plan.shape))
        (folder / "settings.toml").write_text(settings_toml(settings))
        paths = [folder / name for name in _FILES.values()]
        with paths[0].open("w") as iso, paths[1].open("w") as table, paths[2].open("w") as integer:
            writer = csv.DictWriter(table, _COLUMNS, lineterminator="\n")
            writer.writeheader()
            for value in (value for _, values, _ in recording.chunks(plan.shape, count) for value in values):
                for row in event_rows(fast_decoder.decode(value) or wire.decode_event(value)):
                    text = text_form(row)
                    writer.writerow(text)
                    print(json.dumps(text), file=iso)
                    print(json.dumps(text | {"ts": row["ts"]}), file=integer)

    once(folder, f"{recording.recorded(plan.shape, count).stem} {count} {Path(__file__).read_text()}", build)
    return folder
