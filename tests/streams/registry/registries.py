"""Schema Registries on loopback: a small one of ours that can be made to fail, and Apicurio's."""

import base64
import json
import re
import tarfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from riskfuse._local_kafka.jars import Child, find_java
from tests.support.deployment import until
from tests.support.tools import run

APICURIO = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


class SmallRegistry:
    """The five calls of Confluent's REST API that riskfuse and Confluent's serializers make."""

    def __init__(self, user=None):
        self.user = user  # NAME:PASSWORD
        self.fault = None  # "hang", "hang up", "nonsense" or an HTTP status
        self.schemas, self.subjects, self.requests = [], {}, []
        self.closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.closed.set()
        self._server.shutdown()
        self._server.server_close()

    def add(self, subject, text):
        if text not in self.schemas:
            self.schemas.append(text)
        if text not in self.subjects.setdefault(subject, []):
            self.subjects[subject].append(text)
        return self.schemas.index(text) + 1

    def answer(self, method, path, body):
        """Raises `LookupError` or `ValueError` for what is not there."""
        match method, *path:
            case "POST", "subjects", subject, "versions":
                return {"id": self.add(subject, body["schema"])}
            case "POST", "subjects", subject:
                return self._version(subject, self.subjects[subject].index(body["schema"]) + 1)
            case "GET", "subjects", subject, "versions":
                return [n + 1 for n in range(len(self.subjects[subject]))]
            case "GET", "subjects", subject, "versions", version:
                return self._version(subject, int(version))
            case "GET", "schemas", "ids", schema_id:
                return {"schema": dict(enumerate(self.schemas, 1))[int(schema_id)]}
        raise LookupError

    def _version(self, subject, version):
        text = self.subjects[subject][version - 1]
        return {"subject": subject, "version": version, "id": self.schemas.index(text) + 1, "schema": text}


class _Handler(BaseHTTPRequestHandler):
    def serve(self):
        registry, path = self.server.registry, unquote(urlsplit(self.path).path).split("/")[1:]
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "null")
        registry.requests.append("/".join(path))
        user = base64.b64decode((self.headers["Authorization"] or "").removeprefix("Basic ")).decode()
        fault = registry.fault or (401 if registry.user not in (None, user) else None)
        if fault == "hang":
            while registry.fault == "hang" and not registry.closed.wait(0.02):
                pass
        elif fault == "nonsense":
            self.reply(200, "<html>")
        elif isinstance(fault, int):
            self.reply(fault, json.dumps({"error_code": fault, "message": self.responses[fault][0]}))
        elif fault is None:
            try:
                self.reply(200, json.dumps(registry.answer(self.command, path, body)))
            except (LookupError, ValueError):
                self.reply(404, json.dumps({"error_code": 40403, "message": "Schema not found"}))

    do_GET = do_POST = serve  # noqa: N815

    def reply(self, status, text):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@contextmanager
def apicurio(folder):
    """Gives the address of its Confluent-compatible API. It keeps its schemas in memory."""
    copy = ["org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy", f"-Dartifact={APICURIO}"]
    run(
        "mvn",
        "--batch-mode",
        "--quiet",
        "--strict-checksums",
        *copy,
        f"-DoutputDirectory={folder}",
        cwd=folder,
    )
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    options = ["-Xmx512m", "-Dquarkus.http.host=127.0.0.1", "-Dquarkus.http.port=0"]
    log = folder / "apicurio.log"
    server = Child([find_java(), *options, "-jar", str(next(folder.glob("*-runner.jar")))], log)

    def address():
        assert server.running, server.telling_lines()
        return re.search(r"Listening on: (http://127\.0\.0\.1:\d+)", log.read_text())

    try:
        yield f"{until(address, 'Apicurio to start')[1]}/apis/ccompat/v6"
    finally:
        server.kill()
