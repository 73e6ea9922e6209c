"""`broker`, `init` and `worker`: the commands that set up and run a deployment."""

import argparse
import re
import signal
from contextlib import nullcontext
from pathlib import Path

from riskfuse._cli import Subparsers
from riskfuse._cli.options import Count, add_kafka_command, cluster_from
from riskfuse._config import DEFAULT_PORT
from riskfuse._gc import collect_only_the_young
from riskfuse._text.logs import add_log_option, logging_from
from riskfuse._text.terminal import tell
from riskfuse._text.wording import counted


def add_commands(subparsers: Subparsers) -> None:
    summary = "run a one-node Apache Kafka on loopback, for trying things out"
    parser = subparsers.add_parser("broker", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument(
        "--port",
        type=Count(0, 65_535),
        default=DEFAULT_PORT,
        help="0 picks a free one (default: %(default)s)",
    )
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="keep the data here; by default it is not kept"
    )
    parser.set_defaults(func=broker)

    parser = add_kafka_command(
        subparsers,
        "init",
        "create the topics",
        "With --registry it registers the schemas too. It is safe to repeat.",
    )
    parser.add_argument("--partitions", type=Count(1, 1_000), metavar="N", help="fixed for good (default: 4)")
    parser.add_argument(
        "--replication", type=Count(1, 99), metavar="N", help="default: 3, or the number of brokers if fewer"
    )
    parser.set_defaults(func=init)

    more = "Start several to share the partitions. SIGTERM hands them over."
    parser = add_kafka_command(subparsers, "worker", "run the processors until stopped", more)
    parser.add_argument(
        "--snapshot-every",
        type=Count(1, 10**12),
        metavar="N",
        help="records between a partition's snapshots (default: about 100000, more as its state grows)",
    )
    parser.add_argument(
        "--skip-lost-input", action="store_true", help="go on, with an alert, past input lost to retention"
    )
    parser.add_argument(
        "--monitor",
        type=_address,
        metavar="[HOST:]PORT",
        help="serve /metrics, /livez and /readyz; on 127.0.0.1 unless HOST is given (default: off)",
    )
    parser.add_argument(
        "--framing",
        choices=("single-object", "confluent"),
        default="single-object",
        help="of the records that it writes; confluent needs --registry (default: %(default)s)",
    )
    add_log_option(parser)
    parser.set_defaults(func=worker)


def _address(text: str) -> tuple[str, int]:
    """An empty host is refused: to a socket it would mean every interface."""
    found = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]{2,45})\]|([\w.-]{1,253})):)?(\d+)", text, re.ASCII)
    if found is None:
        raise argparse.ArgumentTypeError("must be PORT, HOST:PORT or [IPV6]:PORT")
    return found[1] or found[2] or "127.0.0.1", Count(0, 65_535)(found[3])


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

    cluster = cluster_from(args)
    created = create_topics(cluster, args.partitions, args.replication)
    done = f"created {counted(len(created), 'topic')}" if created else "every topic was already there"
    print(f"{done}: {cluster.name('*')}, with {counted(check_topics(cluster), 'partition')}")
    if cluster.registry:
        print(register_schemas(cluster))
    return 0


def worker(args: argparse.Namespace) -> int:
    from riskfuse.streams.worker.health import Health
    from riskfuse.streams.worker.http import serving
    from riskfuse.streams.worker.metrics import Metrics
    from riskfuse.streams.worker.worker import Worker

    with logging_from(args):
        cluster = cluster_from(args)
        metrics, health = Metrics(cluster.prefix), Health()
        # At once, as a container's first process ignores a signal that it has no handler for.
        signal.signal(signal.SIGTERM, lambda *_: health.stop())
        # First, so that a port which is taken stops the worker before it takes partitions from others.
        with serving(args.monitor, metrics, health) if args.monitor else nullcontext():
            confluent = args.framing == "confluent"
            running = Worker(cluster, metrics, health, args.snapshot_every, args.skip_lost_input, confluent)
            signal.signal(signal.SIGINT, lambda *_: health.stop())
            collect_only_the_young()
            running.run()
    return 0
