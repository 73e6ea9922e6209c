"""Runs real Apache Kafka on loopback, for the demo, the tests and the benchmarks.

Each node is one JVM that is both broker and KRaft controller. Node N keeps its settings, its log
(`kafka.log`) and its data in `node-N` under the data folder.
"""

import base64
import fcntl
import math
import socket
import sys
import tempfile
import time
import uuid
from array import array
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition

from riskfuse._local_kafka.jars import BrokerUnavailable, Child, find_jars, find_java
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.streams.kafka.threads import wait_until

__all__ = ["Broker", "BrokerError", "BrokerUnavailable"]

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 180  # A start takes seconds, but some machines are very slow to touch fresh memory.
_STOP_TIMEOUT_S = 15  # After this a node is killed, which costs only a log recovery at the next start.
_ATTEMPT_TIMEOUT_S = 1.0  # A blocking client call holds up Ctrl-C, so each is kept short.
_NOT_READY = (OSError, KafkaException)

_JVM_OPTIONS = (
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",  # A killed JVM would leave its counters' file behind.
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.net.preferIPv4Stack=true",
)

_LOGGING = """\
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=[%d] %p %m%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
logger.acls.name=kafka.authorizer.logger
logger.acls.level=DEBUG
"""

_FIXED_SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    # A starting node is admitted at a heartbeat. A killed one keeps its partitions, and cannot come
    # back, until its session ends. The defaults are 2 s and 9 s.
    "broker.heartbeat.interval.ms": 250,
    "broker.session.timeout.ms": 4000,
}


class BrokerError(RiskfuseError):
    """Kafka could not be started: its port or data folder is in use, or it failed."""


@dataclass
class _Node:
    id: int
    folder: Path
    port: int
    controller_port: int
    other_ports: dict[str, int]  # by listener
    process: Child | None = None

    @property
    def address(self) -> str:
        return f"{_HOST}:{self.port}"

    @property
    def settings_file(self) -> Path:
        return self.folder / "server.properties"

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process = None


class Broker:
    """A Kafka cluster of `nodes` nodes, numbered from 1.

    `port` is the first node's; 0 picks a free one. `data` is formatted once and reused by later
    runs; without it the data goes in a temporary folder that `stop` removes. `listeners` gives the
    protocol of each further listener by its name, and `settings` are added to every node's.
    """

    def __init__(
        self,
        port: int = 0,
        data: Path | None = None,
        nodes: int = 1,
        progress: Callable[[str], None] = lambda _message: None,
        *,
        listeners: Mapping[str, str] | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        if nodes < 1:
            raise ValueError(f"a cluster needs at least one node, not {nodes}")
        self._port = port
        self._data = data
        self._node_count = nodes
        self._progress = progress
        self._listeners = dict(listeners or {})
        self._settings = dict(settings or {})
        self._java: list[str] = []
        self._nodes: dict[int, _Node] = {}
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()

    @property
    def bootstrap(self) -> str:
        """Every node's address, as `bootstrap.servers` takes them. A restart does not change it."""
        if not self._nodes:
            raise BrokerError("the broker has not been started")
        return ",".join(node.address for node in self._nodes.values())

    def address(self, listener: str, node: int = 1) -> str:
        return f"{_HOST}:{self._node(node).other_ports[listener]}"

    def log(self, node: int = 1) -> str:
        """Return a node's log, which has its warnings and its authorizer's decisions."""
        return (self._node(node).folder / "kafka.log").read_text(errors="replace")

    def start(self) -> None:
        """Return once the cluster serves records, transactions and consumer groups."""
        if self._nodes:
            raise BrokerError("the broker is already started")
        self._java = [find_java(), *_JVM_OPTIONS, "-cp", str(find_jars(self._progress) / "*")]
        try:
            self._prepare()
            for node in self._nodes.values():
                self._launch(node)
            self._await_service()
        except BaseException:
            self._release()
            raise

    def stop(self) -> None:
        """Stop every node that is running."""
        try:
            # Temporary data is about to be removed, so a clean shutdown would only cost time.
            if self._data is not None:
                self._shut_down_cleanly()
        finally:
            self._release()

    def kill(self, node: int = 1) -> None:
        """End a node with SIGKILL, keeping its data."""
        self._node(node).kill()

    def restart(self, node: int = 1) -> None:
        """Start a node again on its port and data, killing it first if it is running.

        Returns once it serves, or at once if too few nodes are up for any of them to serve.
        """
        self.kill(node)
        self._launch(self._node(node))
        if 2 * len(self._processes()) > self._node_count:
            self._await_service()

    def wait(self) -> None:
        """Block until one of the running nodes exits."""
        processes = self._processes()
        wait_until(lambda: not (processes and all(process.running for process in processes)), math.inf)

    def pid(self, node: int = 1) -> int:
        """The process id of a node's JVM."""
        process = self._node(node).process
        if process is None:
            raise BrokerError(f"node {node} is not running")
        return process.pid

    def _node(self, node: int) -> _Node:
        if node not in self._nodes:
            raise BrokerError(f"no node {node} has been started")
        return self._nodes[node]

    def _processes(self) -> list[Child]:
        return [node.process for node in self._nodes.values() if node.process is not None]

    def _prepare(self) -> None:
        ids = range(1, self._node_count + 1)
        ports = _reserve_ports([self._port] + [0] * (2 * len(ids) - 1), self._held)
        others = {n: {name: _reserve_ports([0], self._held)[0] for name in self._listeners} for n in ids}
        try:
            folder = _claim_folder(self._data, self._held)
            cluster_id = _cluster_id(folder, len(ids))
            self._nodes = {n: _Node(n, folder / f"node-{n}", ports[n - 1], ports[-n], others[n]) for n in ids}
            for node in self._nodes.values():
                _write_settings(node, list(self._nodes.values()), self._listeners, self._settings)
        except OSError as error:
            raise BrokerError(f"cannot write Kafka's data: {error}") from error
        self._progress(f"Starting Apache Kafka on {self.bootstrap}")
        for node in self._nodes.values():
            self._format(node, cluster_id)

    def _format(self, node: _Node, cluster_id: str) -> None:
        if (node.folder / "data" / "meta.properties").exists():
            return
        arguments = ["format", f"--cluster-id={cluster_id}", f"--config={node.settings_file}"]
        # The tool ends before the optimising compiler could repay its work. The broker keeps it.
        tool = self._run_java(node, "-XX:TieredStopAtLevel=1", "kafka.tools.StorageTool", *arguments)
        if not tool.finish(_START_TIMEOUT_S):
            raise _failure(f"Kafka could not format {node.folder}", [tool])

    def _launch(self, node: _Node) -> None:
        node.process = self._run_java(node, "kafka.Kafka", str(node.settings_file))

    def _run_java(self, node: _Node, *arguments: str) -> Child:
        logging = f"-Dlog4j2.configurationFile={(node.folder / 'log4j2.properties').as_uri()}"
        # The compression libraries unpack native code there, and a killed JVM does not remove it.
        scratch = f"-Djava.io.tmpdir={node.folder}"
        return Child([*self._java, logging, scratch, *arguments], node.folder / "kafka.log")

    def _await_service(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        # Kafka opens its client port only when the controller has admitted the node.
        for node in self._nodes.values():
            if node.process is not None:
                self._retry(partial(_connect, node.port), deadline)
        if len(self._processes()) == self._node_count:
            self._warm_coordinators(deadline)

    def _warm_coordinators(self, deadline: float) -> None:
        """Make Kafka create and load its own topics now, so that the first client need not wait."""
        client = {
            "bootstrap.servers": self.bootstrap,
            "log_level": 0,
            "retry.backoff.ms": 10,
            "retry.backoff.max.ms": 50,
        }
        # Ids that differ by one hash to neighbouring partitions, so these reach every coordinator.
        for name in (f"warm-up-{n}" for n in self._nodes):
            with closing(Consumer({**client, "group.id": name})) as consumer:
                producer = Producer({**client, "transactional.id": name})
                self._retry(partial(producer.init_transactions, _ATTEMPT_TIMEOUT_S), deadline)
                offsets = [TopicPartition(name, 0)]
                self._retry(partial(consumer.committed, offsets, _ATTEMPT_TIMEOUT_S), deadline)

    def _retry(self, attempt: Callable[[], object], deadline: float) -> None:
        def succeeds() -> bool:
            if exited := [process for process in self._processes() if not process.running]:
                raise _failure("Kafka exited while starting", exited)
            attempt()
            return True

        try:
            wait_until(succeeds, deadline - time.monotonic(), lambda error: isinstance(error, _NOT_READY))
        except _NOT_READY as error:
            summary = f"Kafka was not ready after {_START_TIMEOUT_S} s ({error})"
            raise _failure(summary, self._processes()) from error

    def _shut_down_cleanly(self) -> None:
        for process in self._processes():
            process.terminate()
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        for process in self._processes():
            process.finish(max(0.0, deadline - time.monotonic()))

    def _release(self) -> None:
        with self._held:
            for node in self._nodes.values():
                node.kill()
            self._nodes = {}


def _failure(summary: str, processes: list[Child]) -> BrokerError:
    lines = [line for process in processes for line in process.telling_lines()]
    return BrokerError("\n  ".join([summary, *lines]))


def _connect(port: int) -> None:
    socket.create_connection((_HOST, port), _ATTEMPT_TIMEOUT_S).close()


def _reserve_ports(wanted: list[int], held: ExitStack) -> list[int]:
    with ExitStack() as sockets:
        ports = [_bind(sockets.enter_context(socket.socket()), port) for port in wanted]
        # Linux lets Kafka listen on a port that we have bound. Keeping it bound stops the kernel
        # from giving it to someone else while a node is starting or down.
        if sys.platform == "linux":
            held.enter_context(sockets.pop_all())
    return ports


def _bind(holder: socket.socket, port: int) -> int:
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        holder.bind((_HOST, port))
    except (OSError, OverflowError) as error:
        cause = error.strerror if isinstance(error, OSError) else "ports go from 0 to 65535"
        raise BrokerError(f"cannot listen on {_HOST}:{port} ({cause}): choose another port") from error
    return int(holder.getsockname()[1])


def _claim_folder(data: Path | None, held: ExitStack) -> Path:
    if data is None:
        return Path(held.enter_context(tempfile.TemporaryDirectory(prefix="riskfuse-broker-")))
    data.mkdir(parents=True, exist_ok=True)
    lock = held.enter_context((data / "broker.lock").open("w"))
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise BrokerError(f"{data} is in use by another broker: stop it, or choose another folder") from None
    return data.absolute()


def _cluster_id(folder: Path, node_count: int) -> str:
    """Return the id of the cluster in `folder`, and create one if the folder is new."""
    # The set of controllers is fixed when a cluster is made; with another, Kafka hangs or loses data.
    found = len(list(folder.glob("node-*/server.properties")))
    if found not in (0, node_count):
        raise BrokerError(f"{folder} holds a {found}-node cluster: choose another folder for {node_count}")
    file = folder / "cluster-id"
    if not file.exists():
        file.write_bytes(base64.urlsafe_b64encode(uuid.uuid4().bytes).rstrip(b"="))
    return file.read_text()


def _write_settings(
    node: _Node, cluster: list[_Node], listeners: dict[str, str], more: dict[str, str]
) -> None:
    replicas = min(len(cluster), 3)
    in_sync = replicas // 2 + 1
    ports = {"PLAINTEXT": node.port} | node.other_ports
    served = ",".join(f"{name}://{_HOST}:{port}" for name, port in ports.items())
    protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | listeners
    own_topics = ("offsets.topic", "transaction.state.log", "share.coordinator.state.topic")
    settings = {
        **_FIXED_SETTINGS,
        "node.id": node.id,
        "log.dirs": _escape(str(node.folder / "data")),
        "listeners": f"{served},CONTROLLER://{_HOST}:{node.controller_port}",
        "advertised.listeners": served,
        "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
        "controller.quorum.voters": ",".join(f"{n.id}@{_HOST}:{n.controller_port}" for n in cluster),
        "default.replication.factor": replicas,
        "min.insync.replicas": in_sync,
        **{f"{topic}.num.partitions": len(cluster) for topic in own_topics},
        **{f"{topic}.replication.factor": replicas for topic in own_topics},
        **{f"{topic}.min.isr": in_sync for topic in own_topics if topic != "offsets.topic"},
        **more,
    }
    node.folder.mkdir(exist_ok=True)
    node.settings_file.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    (node.folder / "log4j2.properties").write_text(_LOGGING)


def _escape(path: str) -> str:
    """Escape a path for a properties file, which Java reads as Latin-1 with backslash escapes."""
    if "," in path:
        raise BrokerError(f"Kafka would read {path} as a list of folders: choose one without a comma")
    units = array("H", path.encode("utf-16"))[1:]  # The first is a byte-order mark.
    return "".join(chr(u) if 32 <= u < 127 and chr(u) != "\\" else f"\\u{u:04x}" for u in units)
