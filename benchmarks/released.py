"""Release 0.1.0, which some targets are measured against."""

import os
import shutil
import sys
from functools import cache
from pathlib import Path
from typing import Final

from benchmarks.lineup import once
from benchmarks.plan import Plan
from benchmarks.processes import BUILD, ROOT, BenchmarkError, output_of

_RELEASED_COMMIT: Final = "6a85968"


def python(plan: Plan, module: str, *arguments: object, compiled: bool = True) -> list[str]:
    """Builds the command that runs a module with 0.1.0 ahead of the repository on its path."""
    return [*_interpreter(plan.released, compiled), "-m", module, *map(str, arguments)]


@cache
def _interpreter(folder: str | None, compiled: bool) -> list[str]:
    """Takes 0.1.0 from this folder, or else builds it from Git history."""
    home = Path(folder).resolve() if folder else _build_released(compiled)
    command = ["env", f"PYTHONPATH={home}{os.pathsep}{ROOT}", sys.executable, "-P"]
    version = output_of([*command, "-m", "riskfuse", "--version"], "0.1.0's riskfuse --version")
    kind = "compiled" if compiled else "pure Python"
    if not (version.startswith("riskfuse 0.1.0") and kind in version):
        raise BenchmarkError(f"{home} must hold the {kind} build of 0.1.0, but gives {version!r}")
    return command


def _build_released(compiled: bool) -> Path:
    home = BUILD / ("riskfuse-0.1.0" if compiled else "riskfuse-0.1.0-pure")

    def build() -> None:
        archive, source = home / "source.tar", home / "source"
        output_of(["git", "-C", str(ROOT), "archive", f"--output={archive}", _RELEASED_COMMIT], "git archive")
        shutil.unpack_archive(archive, source)
        pip = ["env", f"RISKFUSE_COMPILE={compiled:d}", sys.executable, "-m", "pip", "install", "--no-deps"]
        output_of([*pip, "--target", str(home / "installed"), f"{source}{os.sep}"], "building 0.1.0")

    once(home, sys.version + _RELEASED_COMMIT, build)
    return home / "installed"
