"""Serves the real page with answers that a test sets, for what a real deployment makes only slowly."""

import json
import mimetypes
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from urllib.parse import urlsplit

from riskfuse.schemas.protections import PROTECTIONS
from tests.console.running import check_answer

_STATIC = resources.files("riskfuse._console") / "static"
_WELL = {"behind": False, "unprotected": []}
_SUMS = "blocks blocked_mpids awaiting_help_desk pauses triggers alerts leaks leaked_qty"


def listing(*items):
    return _WELL | {"items": list(items), "total": len(items)}


class MockConsole(ThreadingHTTPServer):
    """Every answer is checked against the API's description. A list that is not in `answers` is empty."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.closed = threading.Event()
        self.on_post = None  # takes a route's name and a body, and returns a status and an answer
        self.faults = []
        rules = [
            {"name": name, "title": row.title, "citation": row.citation, "statement": row.statement}
            | {"scope": list(row.scope), "precedence": row.precedence, "unit": row.unit or ""}
            for name, row in PROTECTIONS.items()
        ]
        self.status = _WELL | {"user": {"name": "desk-1", "role": "help_desk"}, "prefix": "mock"}
        self.status |= {"backlog": 0, "partitions": 1, "silent_partitions": [], "waiting": []}
        self.status |= {"workers_behind": False, "workers_backlog": 0}
        self.answers = {
            "protections": listing(*rules),
            "summary": _WELL | dict.fromkeys(_SUMS.split(), 0),
            "names": {"items": [], "total": 0},
        }

    def handle_error(self, *_):
        self.faults.append(repr(sys.exception()))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = urlsplit(self.path).path
        with suppress(ConnectionError):
            if path == "/api/events":
                self._stream()
            elif path.startswith("/api/"):
                self._json(path, 200, self.server.answers.get(path.removeprefix("/api/"), listing()))
            else:
                name = path.removeprefix("/static/") if path != "/" else "index.html"
                self._start(200, mimetypes.guess_type(name)[0])
                self.wfile.write((_STATIC / name).read_bytes())

    def do_POST(self):
        path, body = urlsplit(self.path).path, self.rfile.read(int(self.headers["Content-Length"]))
        self._json(path, *self.server.on_post(path.removeprefix("/api/"), json.loads(body)))

    def _stream(self):
        self._start(200, "text/event-stream")
        while True:
            check_answer("GET", "/api/status", 200, status := self.server.status)
            self.wfile.write(f"event: change\ndata: {json.dumps(status)}\n\n".encode())
            if self.server.closed.wait(0.3):
                return

    def _json(self, path, status, answer):
        check_answer(self.command, path, status, answer)
        self._start(status, "application/json")
        self.wfile.write(json.dumps(answer).encode())

    def _start(self, status, kind):
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def mock_console():
    with MockConsole() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.closed.set()
            server.shutdown()
    assert server.faults == []
