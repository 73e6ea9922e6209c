"""The Dockerfile's steps without a container engine: each stage is a folder, and the host is its base."""

import json
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests import ROOT
from tests.support.deployment import WorkerProcess

STEPS = [
    line.split(" ", 1)
    for line in (ROOT / "deploy/Dockerfile").read_text().splitlines()
    if line and not line.startswith("#")
]
BASE_PATH = "/usr/local/bin:/usr/bin:/bin"  # the system's Python, as another user may not reach our own


def test_the_builder_is_sent_what_is_copied_and_no_more():
    copied = [
        name for word, rest in STEPS if word == "COPY" and "--from" not in rest for name in rest.split()[:-1]
    ]
    ignored = (ROOT / "deploy/Dockerfile.dockerignore").read_text().splitlines()

    assert [line[1:] for line in ignored if line.startswith("!")] == copied
    assert all((ROOT / name).exists() for name in copied)


class Image:
    """Paths under /opt and /src are moved into `root`."""

    def __init__(self, root):
        self.root, self.folder, self.variables, self.said = root, root, {"PATH": BASE_PATH}, {}

    def take(self, word, rest):
        for start in ("/opt/", "/src"):
            rest = rest.replace(start, f"{self.root}{start}")
        if word == "FROM":  # nothing of the stage before is left, but what is copied from it
            self.folder, self.variables = self.root, {"PATH": BASE_PATH}
            shutil.rmtree(self.root / "src", ignore_errors=True)
            if (self.root / "opt").exists():
                (self.root / "opt").rename(self.root / "earlier")
        elif word == "WORKDIR":
            self.folder = Path(rest)
            self.folder.mkdir()
        elif word == "COPY":
            self._copy(*rest.split())
        elif word == "ENV":
            name, value = rest.split("=")
            self.variables[name] = value.replace("$PATH", BASE_PATH)
        elif word == "RUN":  # pip needs the host's way to its index
            kept = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
            subprocess.run(shlex.split(rest), cwd=self.folder, env=kept | self.variables, check=True)
        else:
            assert word in ("USER", "ENTRYPOINT", "CMD")
            self.said[word] = rest

    def _copy(self, *words):
        *sources, target = words
        if sources[0].startswith("--from="):
            shutil.copytree(sources[1].replace("/opt/", "/earlier/"), target, symlinks=True)
        elif target.endswith("/"):
            for source in sources:
                shutil.copy(ROOT / source, self.folder / target)
        else:
            # Docker copies a link inside a folder as a link.
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / sources[0], self.folder / target, symlinks=True, ignore=ignore)

    def command(self, *args, **variables):
        user, group = self.said["USER"].split(":")
        drop = (
            ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"] if os.getuid() == 0 else []
        )
        only = [f"{name}={value}" for name, value in (self.variables | variables).items()]
        words = [*json.loads(self.said["ENTRYPOINT"]), *(args or json.loads(self.said["CMD"]))]
        return [*drop, "env", "-i", "-C", self.root, *only, *words]


@pytest.mark.slow
def test_the_steps_give_a_compiled_worker_that_needs_no_privilege(deploy):
    deployment = deploy(1)
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        image = Image(Path(folder))
        image.root.chmod(0o755)
        for step in STEPS:
            image.take(*step)
        where = {"RISKFUSE_BOOTSTRAP": deployment.cluster.bootstrap, "RISKFUSE_PREFIX": deployment.prefix}

        assert b"(compiled)" in subprocess.check_output(image.command("--version"))
        assert b"token_sha256" in subprocess.check_output(
            image.command("console-user", "desk-1", "--role", "viewer")
        )
        worker = WorkerProcess(image.command(**where), deployment.path(".log"))
        deployment.workers.append(worker)
        deployment.cli("settings", "apply", ROOT / "examples/settings.toml")
        deployment.cli("publish", ROOT / "examples/events.jsonl")
        deployment.wait()

        assert Path(f"/proc/{worker.process.pid}").stat().st_uid == (os.getuid() or 10001)
        assert len({trigger["protection"] for trigger in deployment.records("triggers")}) >= 5
        worker.stop()
