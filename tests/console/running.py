"""A console process, and a client that checks every answer against the API's own description."""

import http.client
import json
import re
import sys
import time
from datetime import datetime
from itertools import groupby
from urllib.parse import urlencode, urlsplit

from jsonschema import Draft202012Validator

from riskfuse._console import openapi
from riskfuse._console.auth import User, new_entry
from tests.support.deployment import PATIENCE_S, WorkerProcess, until

BRISK = ("-X", "session.timeout.ms=3000")  # a killed console holds its partitions this long
ADDRESS = re.compile(r"the console is at (\S+/)")


def _closed(schema):
    """The description lets a client skip new fields. Here, one that it leaves out is a fault."""
    if isinstance(schema, list):
        return [_closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closing = {"additionalProperties": False} if "properties" in schema else {}
    return {key: _closed(value) for key, value in schema.items()} | closing


_DOCUMENT = _closed(openapi.document())


def check_answer(method, path, status, body):
    template = re.sub("^/api/triggers/.+", "/api/triggers/{trigger_id}", path)
    if operation := _DOCUMENT["paths"].get(template, {}).get(method.lower()):
        schema = operation["responses"][str(status)]["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": _DOCUMENT["components"]}).validate(body)


def write_users(path, *users):
    """Returns each one's token, by name."""
    made = {user[0]: new_entry(User(*user)) for user in users}
    path.write_text("\n".join(entry for _, entry in made.values()))
    return {name: token for name, (token, _) in made.items()}


class Client:
    def __init__(self, url, token=None, tls=None):
        self.url, self.token, self._tls = url, token, tls

    def open(self, method, path, body=None, headers=None):
        where = urlsplit(self.url).netloc
        if self._tls:
            connection = http.client.HTTPSConnection(where, timeout=PATIENCE_S, context=self._tls)
        else:
            connection = http.client.HTTPConnection(where, timeout=PATIENCE_S)
        usual = {"Content-Type": "application/json", "Connection": "close"}
        usual |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        sent = body if isinstance(body, bytes | None) else json.dumps(body)
        connection.request(method, path, sent, usual | (headers or {}))
        return connection.getresponse()

    def call(self, method, path, body=None, headers=None):
        """The status, and the body as JSON or text."""
        with self.open(method, path, body, headers) as response:
            answer = response.read().decode()
        if response.headers.get_content_type() == "application/json":
            answer = json.loads(answer)
            check_answer(method, urlsplit(path).path, response.status, answer)
        return response.status, answer

    def get(self, name, status=200, **query):
        found, answer = self.call("GET", f"/api/{name}?{urlencode(query)}")
        assert found == status, answer
        return answer

    def items(self, name, **query):
        return self.get(name, limit=10_000, **query)["items"]

    def post(self, name, body, status=200):
        found, answer = self.call("POST", f"/api/{name}", body)
        assert found == status, answer
        return answer


class Console(Client):
    def __init__(self, deployment, *args, options=None, token=None, tls=None, module="riskfuse"):
        """`options` say how to reach Kafka, if not as the deployment does."""
        command = [sys.executable, "-m", module, "console", "--port", "0", *BRISK, *map(str, args)]
        self.process = WorkerProcess([*command, *(options or deployment.options)], deployment.path(".log"))
        deployment.workers.append(self.process)  # to be killed with them
        self.process.await_log("the console is at")
        super().__init__(until(lambda: ADDRESS.search(self.process.log), "the address")[1], token, tls)

    def catch_up(self):
        """Returns once the console says that it has all that is committed now."""
        now, said = time.time(), {}

        def current():
            assert self.process.process.poll() is None, "the console exited"
            said.update(self.call("GET", "/api/status")[1])
            return said.get("as_of") and datetime.fromisoformat(said["as_of"]).timestamp() > now

        try:
            until(current, "the console to catch up")
        except AssertionError as error:
            error.add_note(f"{said}\n{self.process.log[-3000:]}")
            raise
        return self


def in_force(client, **query):
    """The console's blocks and pauses, without the words that it adds."""
    found = [*client.items("blocks", **query), *client.items("pauses", **query)]
    return [
        {key: value for key, value in row.items() if key not in ("member", "why", "warning")} for row in found
    ]


def status_of(deployment, *args):
    found = (row for row in deployment.jsonl("status", *args) if row["type"] != "summary")
    rows = [{key: value for key, value in row.items() if key != "command"} for row in found]
    # The two order alike, but for blocks of one protection that began together.
    ties = groupby(rows, lambda row: (row["ts"], row["protection"], row.get("mpids", [])[:1]))
    return [row for _, tied in ties for row in sorted(tied, key=lambda row: row.get("trigger_id", ""))]
