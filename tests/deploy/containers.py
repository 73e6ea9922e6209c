"""Runs a container's command as a plain process, with its own variables and no others.

Three things are changed, as the host is shared: its mounts move into a folder, it listens on loopback,
and each port is a free one.
"""

import json
import re
import socket
import ssl
import subprocess
import sys
import tomllib
from contextlib import suppress
from http.client import HTTPConnection, HTTPSConnection

from tests import ROOT
from tests.support.deployment import PATIENCE_S, WorkerProcess, until

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def console_user(name, role):
    """The token, and the text of a file that lets it in."""
    command = [sys.executable, "-m", "riskfuse", "console-user", name, "--role", role]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stderr.split()[-1], done.stdout


class Container(WorkerProcess):
    def __init__(self, root, args, variables, files, ports):
        self.ports = {port: _free_port() for port in ports}
        self._changes = {path: f"{root}{path}" for path in files} | {"0.0.0.0": "127.0.0.1"}
        self._changes |= {str(port): str(free) for port, free in self.ports.items()}
        root.mkdir(parents=True)
        for path, text in files.items():
            (root / path[1:]).parent.mkdir(parents=True, exist_ok=True)
            (root / path[1:]).write_text(text)
        only = [f"{name}={self.moved(value)}" for name, value in variables.items()]
        command = ["env", "-i", "-C", root, *only, sys.executable, "-m", "riskfuse", *map(self.moved, args)]
        super().__init__(command, root / "log")

    def moved(self, text):
        words = "|".join(map(re.escape, self._changes))
        return re.sub(rf"(?<!\w)({words})(?!\w)", lambda word: self._changes[word[0]], text)

    def ask(self, port, path, body=None, authority=None, **headers):
        """The status and the body. Given the `authority` that signed its certificate, it uses HTTPS."""
        address = "127.0.0.1", self.ports[port]
        if authority:
            trust = ssl.create_default_context(cafile=authority)
            connection = HTTPSConnection(*address, timeout=PATIENCE_S, context=trust)
        else:
            connection = HTTPConnection(*address, timeout=PATIENCE_S)
        headers["Content-Type"] = "application/json"
        try:
            connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        finally:
            connection.close()

    def await_passing(self, probe, what):
        def passes():
            assert self.process.poll() is None, self.log
            with suppress(ConnectionError):
                return probe()

        until(passes, what)


class Containers:
    def __init__(self, folder):
        self._folder, self._all = folder, []

    def start(self, args, variables, files, ports):
        self._all.append(Container(self._folder / str(len(self._all)), args, variables, files, ports))
        return self._all[-1]

    def close(self):
        for container in self._all:
            container.kill()


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]
