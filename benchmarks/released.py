"""The compiled build of release 0.1.0, which some targets are measured against."""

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


def python(plan: Plan, module: str, *arguments: object) -> list[str]:
    """Builds the command that runs a module with 0.1.0 ahead of the repository on its path."""
    return [*_interpreter(plan.released), "-m", module, *map(str, arguments)]


@cache
def _interpreter(folder: str | None) -> list[str]:
    """Takes 0.1.0 from this folder, or else compiles it from Git history."""
    home = Path(folder).resolve() if folder else _compile_released()
    command = ["env", f"PYTHONPATH={home}{os.pathsep}{ROOT}", sys.executable, "-P"]
    version = output_of([*command, "-m", "riskfuse", "--version"], "0.1.0's riskfuse --version")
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
