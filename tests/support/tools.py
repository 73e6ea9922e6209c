"""Other people's programs, which the tests run."""

import os
import shutil
import subprocess

import pytest

_FETCH_S = 900


def need(program):
    if shutil.which(program) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not on PATH")
    return program


def run(*command, cwd=None):
    need(command[0])
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=_FETCH_S, check=False)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout
