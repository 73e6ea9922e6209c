"""A worker's HTTP port, which serves its metrics and its two probes and changes nothing."""

import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Final

from riskfuse.streams.errors import StreamError
from riskfuse.streams.worker.health import Health
from riskfuse.streams.worker.metrics import Metrics

_CONNECTIONS_MAX: Final = 32  # each is a thread that competes with the rules for the interpreter
_SILENCE_S: Final = 5  # after which a client loses its connection
_STOP_POLL_S: Final = 0.2
_METRICS: Final = "text/plain; version=0.0.4; charset=utf-8"
_TEXT: Final = "text/plain; charset=utf-8"

_log = logging.getLogger(__name__)


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = _SILENCE_S
    error_content_type = _TEXT
    error_message_format = "%(message)s\n"

    def do_GET(self) -> None:
        self.wfile.write(self._begin())

    def do_HEAD(self) -> None:
        self._begin()

    def _begin(self) -> bytes:
        """Sends the headers, and returns the body."""
        status, kind, text = self.server.answer(self.path.partition("?")[0])
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        super().send_error(code)  # the message would repeat the client's text

    def version_string(self) -> str:
        return "riskfuse"

    def log_message(self, *_: Any, **__: Any) -> None:
        """Logs nothing, as a probe comes every few seconds."""


class _Server(socketserver.ThreadingTCPServer):
    """A plain TCP server, because `HTTPServer` looks up its own name in DNS before it listens."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _CONNECTIONS_MAX

    def __init__(self, host: str, port: int, metrics: Metrics, health: Health) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._metrics, self._health = metrics, health
        self._open: set[object] = set()
        super().__init__((host, port), _Handler)

    def answer(self, path: str) -> tuple[HTTPStatus, str, str]:
        if path == "/metrics":
            return HTTPStatus.OK, _METRICS, self._metrics.text(self._health.partitions)
        probe = {"/livez": self._health.why_not_live, "/readyz": self._health.why_not_ready}.get(path)
        if probe is None:
            return HTTPStatus.NOT_FOUND, _TEXT, "there are /metrics, /livez and /readyz\n"
        reasons = probe()
        status = HTTPStatus.SERVICE_UNAVAILABLE if reasons else HTTPStatus.OK
        return status, _TEXT, "".join(f"{line}\n" for line in reasons or ["ok"])

    def verify_request(self, request: Any, _: Any) -> bool:
        self._open.add(request)
        return len(self._open) <= _CONNECTIONS_MAX

    def close_request(self, request: Any) -> None:
        self._open.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(error := sys.exception(), OSError):  # a client may hang up when it likes
            _log.error("cannot answer a request for metrics or a probe: %r", error, exc_info=True)


@contextmanager
def serving(address: tuple[str, int], metrics: Metrics, health: Health) -> Iterator[None]:
    host, port = address
    shown = f"[{host}]" if ":" in host else host
    try:
        server = _Server(host, port, metrics, health)
    except OSError as error:
        raise StreamError(f"--monitor: cannot listen on {shown}:{port}: {error.strerror or error}") from None
    with server:
        port = server.socket.getsockname()[1]
        threading.Thread(
            target=server.serve_forever, args=[_STOP_POLL_S], name="monitor", daemon=True
        ).start()
        _log.info("metrics and probes are on http://%s:%d", shown, port)
        try:
            yield
        finally:
            server.shutdown()
