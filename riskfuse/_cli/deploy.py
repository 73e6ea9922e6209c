"""`broker`, `init` and `worker`: the commands that set up and run a deployment."""

import argparse
import re
import signal
from contextlib import nullcontext
from pathlib import Path

from riskfuse._cli import Subparsers
from riskfuse._cli.options import WholeNumber, add_command, add_kafka_command, cluster_from
from riskfuse._cli.topic_options import add_framing_option, add_layout_options, apply_topic_options
from riskfuse._config import DEFAULT_PORT
from riskfuse._gc import collect_only_the_young
from riskfuse._text.logs import add_log_option, logging_from
from riskfuse._text.terminal import tell
from riskfuse._text.wording import counted
from riskfuse.streams.topics import SOURCES, TOPICS


def add_commands(subparsers: Subparsers) -> None:
    summary = "run a one-node Apache Kafka broker for trying riskfuse out"
    parser = add_command(subparsers, "broker", summary, "It listens only on 127.0.0.1, and needs Java 17.")
    add = parser.add_argument
    meaning = "listen on this port; 0 picks a free one (default: %(default)s)"
    add("--port", type=WholeNumber(0, 65_535), default=DEFAULT_PORT, help=meaning)
    add("--data", type=Path, metavar="DIR", help="keep the data in DIR (default: delete it on exit)")
    parser.set_defaults(func=broker)

    more = "With --registry it also registers the schemas. You can safely run it again."
    parser = add_kafka_command(subparsers, "init", "create the Kafka topics", more)
    add_layout_options(parser, "4")
    parser.set_defaults(func=init)

    more = (
        "Several workers share the partitions between them. On SIGTERM or Ctrl-C a worker commits its work "
        "and hands its partitions to the others."
    )
    parser = add_kafka_command(subparsers, "worker", "apply the protections to the events on Kafka", more)
    parser.add_argument(
        "--snapshot-every",
        type=WholeNumber(1, 10**12),
        metavar="N",
        help="save a snapshot of each partition every N records (default: about 280000, and more as the "
        "partition's state grows)",
    )
    parser.add_argument(
        "--skip-lost-input",
        action="store_true",
        help="if Kafka's retention has deleted input that was never processed, raise an alert and continue",
    )
    parser.add_argument(
        "--skip-record",
        type=_record_place,
        action="append",
        default=[],
        metavar="TOPIC:PARTITION:OFFSET",
        help="if this input record cannot be fetched or applied, raise an alert and continue; a parked "
        "partition's message names the record; repeat it for several",
    )
    parser.add_argument(
        "--monitor",
        type=_address,
        metavar="[HOST:]PORT",
        help="serve /metrics, /livez and /readyz here; HOST is 127.0.0.1 unless you give it (default: off)",
    )
    add_framing_option(parser)
    add_log_option(parser)
    parser.set_defaults(func=worker)


def _address(text: str) -> tuple[str, int]:
    """Parses [HOST:]PORT. An empty host is refused, as a socket would take it to mean every interface."""
    found = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]{2,45})\]|([\w.-]{1,253})):)?(\d+)", text, re.ASCII)
    if found is None:
        raise argparse.ArgumentTypeError("must be PORT, HOST:PORT or [IPV6]:PORT")
    return found[1] or found[2] or "127.0.0.1", WholeNumber(0, 65_535)(found[3])


def _record_place(text: str) -> str:
    found = re.fullmatch(rf"({'|'.join(SOURCES)}):(\d{{1,9}}):(\d{{1,19}})", text, re.ASCII)
    if found is None:
        raise argparse.ArgumentTypeError(f"must be like quotes:0:1041, with one of {', '.join(SOURCES)}")
    return f"{found[1]}:{int(found[2])}:{int(found[3])}"


def broker(args: argparse.Namespace) -> int:
    from riskfuse._local_kafka.broker import Broker, BrokerError

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(args.port, args.data, progress=tell) as running:
            print(f"Kafka is ready on {running.bootstrap}; Ctrl-C stops it", flush=True)
            running.wait()
    except KeyboardInterrupt:
        return 0
    raise BrokerError("Kafka stopped by itself")


def init(args: argparse.Namespace) -> int:
    from riskfuse.streams.kafka.admin import check_topics, create_topics
    from riskfuse.streams.registry.client import register_schemas

    cluster = apply_topic_options(args, cluster_from(args))
    created = create_topics(cluster, args.partitions, args.replication)
    done = f"created {counted(len(created), 'topic')}" if created else "every topic was already there"
    print(f"{done}: {cluster.name('*')}, with {counted(check_topics(cluster), 'partition')}")
    if any(cluster.topic_overrides):
        kept = (
            "the topics that were already there keep their settings; " if len(created) < len(TOPICS) else ""
        )
        tell(f"{kept}`riskfuse doctor` says what the topics' settings cost")
    if cluster.registry:
        print(register_schemas(cluster))
    return 0


def worker(args: argparse.Namespace) -> int:
    from riskfuse.streams.worker.context import WorkerOptions
    from riskfuse.streams.worker.health import Health
    from riskfuse.streams.worker.http import serving
    from riskfuse.streams.worker.metrics import Metrics
    from riskfuse.streams.worker.worker import Worker

    with logging_from(args):
        cluster = cluster_from(args)
        metrics, health = Metrics(cluster.prefix), Health()
        # The handler is set early, as a container's first process ignores a signal that has none.
        signal.signal(signal.SIGTERM, lambda *_: health.stop())
        # The server starts first, so that a busy port stops the worker before it takes any partition.
        with serving(args.monitor, metrics, health) if args.monitor else nullcontext():
            confluent = args.framing == "confluent"
            skips = frozenset(args.skip_record)
            options = WorkerOptions(args.snapshot_every, args.skip_lost_input, skips, confluent)
            running = Worker(cluster, metrics, health, options)
            signal.signal(signal.SIGINT, lambda *_: health.stop())
            collect_only_the_young()
            running.run()
    return 0
