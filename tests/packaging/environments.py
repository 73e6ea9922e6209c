"""A copy of the repository to build from, and a user's virtual environment to install into."""

import os
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

from tests import ROOT
from tests.support.deployment import PATIENCE_S

FOLDERS = ("schemas", "processors", "streams")

_BUILD_S = 30 * PATIENCE_S
_NOT_SOURCE = shutil.ignore_patterns(".*", "build", "dist", "target", "*.egg-info", "__pycache__")


def copy_repository(folder):
    return shutil.copytree(ROOT, folder, symlinks=True, ignore=_NOT_SOURCE)


def package_files():
    """Returns the path of every file that the package must have, as it is named in a wheel."""
    return {
        Path(folder, name).relative_to(ROOT).as_posix()
        for folder, _, names in os.walk(ROOT / "riskfuse", followlinks=True)
        for name in names
        if "__pycache__" not in folder and not name.startswith(".")
    }


class Environment:
    """A virtual environment that borrows our dependencies, but not our editable install of riskfuse."""

    def __init__(self, folder, build_tools):
        venv.create(folder, symlinks=True)
        self.folder = folder
        (self.site_packages,) = folder.glob("lib/python*/site-packages")
        # Python does not read the .pth files of a folder that a .pth file names.
        (self.site_packages / "borrowed.pth").write_text(f"{build_tools}\n{sysconfig.get_path('purelib')}\n")

    def run(self, program, *args, cwd=None, status=0, **variables):
        """Runs one of the environment's programs, and returns all that it printed."""
        inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(
            [self.folder / "bin" / program, *args],
            cwd=cwd or self.folder,
            env=inherited | variables,
            capture_output=True,
            text=True,
            timeout=_BUILD_S,
            check=False,
        )
        assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout + done.stderr

    def install(self, *what, compiled=False, isolated=False, status=0):
        """Only with `isolated` does pip fetch the build's requirements, as it does for a user."""
        options = ["--no-deps", "--no-compile", "--ignore-installed", "--no-cache-dir"]
        options += [] if isolated else ["--no-build-isolation"]
        variables = {"RISKFUSE_COMPILE": str(int(compiled)), "MYPYC_OPT_LEVEL": "0"}
        return self.run("python", "-m", "pip", "install", *options, *what, status=status, **variables)

    def build(self, kind, source, into):
        """Builds a pure "wheel" or an "sdist", and returns its path."""
        options = (f"--{kind}", "--no-isolation", "--skip-dependency-check", "--outdir", into)
        self.run("python", "-m", "build", *options, source, RISKFUSE_COMPILE="0")
        (built,) = into.iterdir()
        return built
