"""Times the whole of `riskfuse run` on the workload as a file, beside the compiled build of release 0.1.0."""

import csv
import json
import os
import shutil
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Final

from benchmarks import recording, workload
from benchmarks.lineup import once
from benchmarks.plan import Plan
from benchmarks.processes import BUILD, ROOT, BenchmarkError, output_of, python
from benchmarks.results import Figures
from riskfuse._files import settings_toml
from riskfuse.schemas.avro import fast_decoder, wire
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.text import event_rows, text_form

RATIO: Final = "times 0.1.0's rate"

_RELEASED_COMMIT: Final = "6a85968"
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
    released, folder = _released(plan.released), _written(plan)
    arguments = ["run", str(folder / name), "--settings", str(folder / "settings.toml"), "--format", "jsonl"]
    ours_s, ours = _timed(python("riskfuse", *arguments), "riskfuse run")
    theirs_s, theirs = _timed([*released, *arguments], "0.1.0's riskfuse run")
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


@cache
def _released(folder: str | None) -> list[str]:
    """Returns the command that runs 0.1.0, from this folder or else compiled from Git history."""
    home = Path(folder).resolve() if folder else _compile_released()
    command = ["env", f"PYTHONPATH={home}", sys.executable, "-P", "-m", "riskfuse"]
    version = output_of([*command, "--version"], "0.1.0's riskfuse --version")
    if not (version.startswith("riskfuse 0.1.0") and "compiled" in version):
        raise BenchmarkError(f"{home} must hold the compiled build of 0.1.0, but gives {version!r}")
    return command


def _compile_released() -> Path:
    home = BUILD / "riskfuse-0.1.0"

    def build() -> None:
        archive, source = home / "source.tar", home / "source"
        output_of(["git", "-C", str(ROOT), "archive", f"--output={archive}", _RELEASED_COMMIT], "git archive")
        shutil.unpack_archive(archive, source)
        pip = ["env", "RISKFUSE_COMPILE=1", sys.executable, "-m", "pip", "install", "--no-deps", "--target"]
        output_of([*pip, str(home / "installed"), f"{source}{os.sep}"], "compiling 0.1.0")

    once(home, sys.version + _RELEASED_COMMIT, build)
    return home / "installed"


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
