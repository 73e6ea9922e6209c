"""The demo's deployment: a broker, a worker process, and the clients that the exchange uses."""

import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Final

from riskfuse._demo.link import Decision
from riskfuse._gateway.gateway import Gateway
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import Child
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.validation import event_from
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import Publisher, read_routes, wait_until_processed
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader

_START_TIMEOUT_S: Final = 180  # as for the broker: it takes a second, except on a machine short of memory
_ATTEMPT_S: Final = 0.5  # how long a dead worker can go unnoticed during the start


class KafkaLink:
    """All that it starts is left on `cleanup`. Raises `BrokerUnavailable` before starting anything."""

    path = "through Kafka and the worker"

    def __init__(self, settings: Record, cleanup: ExitStack, progress: Callable[[str], None]) -> None:
        broker = Broker(progress=progress)
        cleanup.callback(broker.stop)
        broker.start()
        self._cluster = cluster = Cluster(broker.bootstrap)
        create_topics(cluster)
        self._publisher = Publisher(cluster)
        progress(f"Starting a worker on {self._publisher.partitions} partitions")
        self._children = {"worker": _start(cluster, cleanup, "worker")[0]}
        self.gate = cleanup.enter_context(Gateway(cluster.bootstrap, prefix=cluster.prefix))
        # A gateway has no need of these two topics, but the table shows them.
        self._others = cleanup.enter_context(Reader(cluster))
        self._others.start(cluster.ends(topics.places(["triggers", "notices"], self._publisher.partitions)))
        self._apply(settings)

    def start_console(self, port: int, cleanup: ExitStack) -> str:
        """Returns its address."""
        self._children["console"], log = _start(self._cluster, cleanup, "console", "--port", str(port))
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not (found := re.search(r"the console is at (\S+/)\n", log.read_text(errors="replace"))):
            if time.monotonic() > deadline:
                raise RiskfuseError(f"the console was not ready after {_START_TIMEOUT_S} s")
            self.poll(_ATTEMPT_S / 10)
        return found[1]

    def send(self, event: Event) -> None:
        self._publisher.send(event)

    def poll(self, timeout_s: float) -> list[Decision]:
        for name, child in self._children.items():
            if not child.running:
                last_words = "".join(f"; its log ends: {line}" for line in child.telling_lines()[-1:])
                raise RiskfuseError(f"the {name} stopped, so the demo cannot go on{last_words}")
        return self.gate.poll(timeout_s) + [wire.decode(stored.value)[1] for stored in self._others.poll(0)]

    def _apply(self, settings: Record) -> None:
        """Not with `Publisher.ask`, which would wait out its whole timeout for a worker that has died."""
        self.send(event_from("settings", {"ts": time.time_ns(), "set": settings}))
        deadline, answered = time.monotonic() + _START_TIMEOUT_S, False
        while not (answered and not self.gate.silent_partitions() and self._is_settled()):
            if time.monotonic() > deadline:
                raise RiskfuseError(f"the worker was not ready after {_START_TIMEOUT_S} s")
            for answer in self.poll(_ATTEMPT_S / 10):
                if answer["type"] == "refused":
                    raise RiskfuseError(f"the demo's settings were refused: {answer['detail']}")
                answered = True
        self._publisher.routes = read_routes(self._cluster)

    def _is_settled(self) -> bool:
        try:
            wait_until_processed(self._cluster, _ATTEMPT_S)
        except StreamError:
            return False
        return True


def _start(cluster: Cluster, cleanup: ExitStack, name: str, *options: str) -> tuple[Child, Path]:
    """Runs one of our commands. Returns it, and its log."""
    log = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="riskfuse-demo-")), f"{name}.log")
    # The user's variables describe their own cluster, whose security settings would not fit this one.
    unset = [word for variable in os.environ if variable.startswith("RISKFUSE_") for word in ("-u", variable)]
    # Without -P, a folder named schemas or streams in the current directory would be imported for ours.
    command = [sys.executable, "-P", "-m", "riskfuse", name, *options]
    where = ["--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix]
    child = Child(["/usr/bin/env", *unset, *command, *where], log)
    cleanup.callback(child.kill)
    return child, log
