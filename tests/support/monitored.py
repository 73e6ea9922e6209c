"""A worker with its monitor port open, read as Prometheus and a kubelet read it."""

import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from tests.support.deployment import PATIENCE_S, until

_SAMPLE = re.compile(r"^(\w+)\{(.*)\} (\S+)$", re.MULTILINE)


def get(url):
    """The status and the body."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE_S) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


class Monitored:
    def __init__(self, deployment, *args, **more):
        self.worker = deployment.worker("--monitor", "0", *args, **more).await_log("metrics and probes")
        self.address = re.search(r"are on http://([\d.:]+)", self.worker.log)[1]

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def await_ready(self):
        until(lambda: self.get("/readyz") == (200, "ok\n"), "the worker to be ready")
        return self

    def await_unready(self, reason):
        until(lambda: (answer := self.get("/readyz"))[0] == 503 and reason in answer[1], repr(reason))

    def samples(self):
        """Each as its name, labels and value."""
        return [
            (name, dict(re.findall(r'(\w+)="([^"]*)"', labels)), float(value))
            for name, labels, value in _SAMPLE.findall(self.get("/metrics")[1])
        ]

    def total(self, name, **wanted):
        found = [v for each, labels, v in self.samples() if each == name and wanted.items() <= labels.items()]
        assert found, f"there is no {name} with {wanted}"
        return sum(found)

    def by(self, name, label):
        """The samples that are not 0."""
        return {labels[label]: value for each, labels, value in self.samples() if each == name and value}

    def await_total(self, name, total, **wanted):
        """A counter moves a moment after its batch can be read."""
        until(lambda: self.total(name, **wanted) >= total, f"{name} to reach {total}")
        assert self.total(name, **wanted) == total
