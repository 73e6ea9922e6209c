"""Starts the benchmark's other processes, so that they run the same build of riskfuse as this one does."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Final

import riskfuse
from riskfuse.schemas.errors import RiskfuseError

ROOT: Final = Path(__file__).resolve().parents[1]
BUILD: Final = ROOT / "build" / "bench"

_TIMEOUT_S: Final = 1_800  # a bound on a hang; the longest growth case takes minutes without the compiler


class BenchmarkError(RiskfuseError):
    """Why one figure is missing. It goes into the report, and the run goes on."""


def python(module: str, *arguments: object, interpreter: Path | None = None) -> list[str]:
    """Builds the command that runs a module. Another `interpreter` gets only the repository on its path."""
    home = Path(riskfuse.__file__).resolve().parents[1]
    ahead = [] if interpreter or home == ROOT else [home]
    path = os.pathsep.join(map(str, [*ahead, ROOT]))
    program = str(interpreter or sys.executable)
    return ["env", f"PYTHONPATH={path}", program, "-P", "-m", module, *map(str, arguments)]


def output_of(command: list[str], what: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BenchmarkError(f"{what}: {error}") from None
    if done.returncode:
        last_lines = (done.stderr.strip() or done.stdout.strip()).splitlines()[-3:]
        raise BenchmarkError(f"{what} failed: {' | '.join(last_lines)}")
    return (done.stdout or done.stderr).strip()
