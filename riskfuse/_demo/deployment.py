"""Connects the simulated exchange to the rules, in this process or through Kafka, and cleans up."""

import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Final, cast

from riskfuse._gateway.blocks import BlocksInForce
from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.gateway import Gateway
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import Child
from riskfuse.processors.engine import Engine
from riskfuse.schemas.avro import wire
from riskfuse.schemas.decisions import Decision
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.events import Event, Record
from riskfuse.schemas.settings.checks import settings_from
from riskfuse.schemas.validation import event_from
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import Publisher, wait_until_processed
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.kafka.threads import wait_until

_START_TIMEOUT_S: Final = 180  # as for the broker: it takes a second, except on a machine short of memory
_ATTEMPT_S: Final = 0.5  # how long a dead worker can go unnoticed during the start

_SIGNALS: Final = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_AGAIN_S: Final = 0.05


class EngineLink:
    """Runs the engine in this process."""

    path = "in one process, with no broker"

    def __init__(self, settings: Record) -> None:
        self._engine = Engine(settings_from(settings))
        self._decided: list[Decision] = []
        self.gate = BlocksInForce()
        self.gate.class_of_root = self._engine.settings.classes

    def send(self, event: Event) -> None:
        self._decided += self._engine.decide(event, {})

    def poll(self, timeout_s: float) -> list[Decision]:
        decided, self._decided = self._decided, []
        for decision in decided:
            self.gate.apply(decision)
        if not decided:
            time.sleep(timeout_s)
        return decided

    def is_suspended(self, _: Quote | Order) -> bool:
        return False  # there is no commit for a hold to precede


class KafkaLink:
    """Starts a broker and a worker, which `cleanup` stops. It raises `BrokerUnavailable` before either."""

    path = "through Kafka and the worker"

    def __init__(self, settings: Record, cleanup: ExitStack, progress: Callable[[str], None]) -> None:
        broker = Broker(progress=progress)
        cleanup.callback(broker.stop)
        broker.start()
        self._cluster = cluster = Cluster(broker.bootstrap)
        create_topics(cluster)
        self._publisher = cleanup.enter_context(Publisher(cluster, live=True))
        progress(f"Starting a worker on {self._publisher.partitions} partitions")
        self._children = {"worker": _start(cluster, cleanup, "worker")[0]}
        self.gate = cleanup.enter_context(Gateway(cluster.bootstrap, prefix=cluster.prefix, holds=True))
        # A gateway has no need of these two topics, but the table shows them.
        self._others = cleanup.enter_context(Reader(cluster))
        self._others.start(cluster.ends(topics.places(["triggers", "notices"], self._publisher.partitions)))
        self._apply(settings)

    def start_console(self, port: int, cleanup: ExitStack) -> str:
        """Starts the console, and returns its address."""
        self._children["console"], log = _start(self._cluster, cleanup, "console", "--port", str(port))

        def address() -> re.Match[str] | None:
            self.poll(0)  # raises if the console has stopped
            return re.search(r"the console is at (\S+/)\n", log.read_text(errors="replace"))

        if not (found := wait_until(address, _START_TIMEOUT_S)):
            raise RiskfuseError(f"the console was not ready after {_START_TIMEOUT_S} s")
        return found[1]

    def send(self, event: Event) -> None:
        self._publisher.send(event)

    def poll(self, timeout_s: float) -> list[Decision]:
        for name, child in self._children.items():
            if not child.running:
                last_words = "".join(f"; its log ends: {line}" for line in child.telling_lines()[-1:])
                raise RiskfuseError(f"the {name} stopped, so the demo cannot go on{last_words}")
        commands = self.gate.poll(timeout_s)
        others = [wire.decode(stored.value)[1] for stored in self._others.poll(0)]
        return cast(list[Decision], [*commands, *others])

    def is_suspended(self, entry: Quote | Order) -> bool:
        return self.gate.suspended_by(entry) is not None

    def _apply(self, settings: Record) -> None:
        """Applies the settings. `Publisher.ask` would wait for its whole timeout if the worker had died."""
        self.send(event_from("settings", {"ts": time.time_ns(), "set": settings}))
        deadline, answered = time.monotonic() + _START_TIMEOUT_S, False
        while not (answered and not self.gate.silent_partitions() and self._is_settled()):
            if time.monotonic() > deadline:
                raise RiskfuseError(f"the worker was not ready after {_START_TIMEOUT_S} s")
            for answer in self.poll(_ATTEMPT_S / 10):
                if answer["type"] == "refused":
                    raise RiskfuseError(f"the demo's settings were refused: {answer['detail']}")
                answered = True
        self._publisher.refresh_routes()

    def _is_settled(self) -> bool:
        try:
            wait_until_processed(self._cluster, _ATTEMPT_S)
        except StreamError:
            return False
        return True


Link = EngineLink | KafkaLink
"""`poll` returns new decisions of every type, and holds, after `gate` has applied them."""


def _start(cluster: Cluster, cleanup: ExitStack, name: str, *options: str) -> tuple[Child, Path]:
    """Runs one of our commands. Returns it, and its log."""
    log = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="riskfuse-demo-")), f"{name}.log")
    # The user's variables describe their own cluster, whose security settings would not fit this one.
    unset = [word for variable in os.environ if variable.startswith("RISKFUSE_") for word in ("-u", variable)]
    # Without -P, a module in the current directory could be imported in place of an installed one.
    command = [sys.executable, "-P", "-m", "riskfuse", name, *options]
    where = ["--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix]
    child = Child(["/usr/bin/env", *unset, *command, *where], log)
    cleanup.callback(child.kill)
    return child, log


@contextmanager
def cleaning_up() -> Iterator[ExitStack]:
    """Yields a stack that a signal unwinds but cannot interrupt, and then exits as a shell would report."""
    caught: list[int] = []
    unwinding = False

    def on_signal(number: int, _frame: object) -> None:
        caught.append(number)
        if len(caught) == 1 and not unwinding:
            raise KeyboardInterrupt

    def on_lost(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a destructor, so such a signal is sent again."""
        if lost.exc_type is KeyboardInterrupt and caught:
            again = threading.Timer(_AGAIN_S, os.kill, (os.getpid(), caught[0]))
            caught.clear()
            again.start()
        else:
            report(lost)

    report, sys.unraisablehook = sys.unraisablehook, on_lost
    before = {number: signal.signal(number, on_signal) for number in _SIGNALS}
    try:
        with ExitStack() as stack:
            try:
                yield stack
            finally:
                unwinding = True
    finally:
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if caught else handler)
        if caught:  # whatever Kafka's client has made of the exception
            raise SystemExit(128 + caught[0])
