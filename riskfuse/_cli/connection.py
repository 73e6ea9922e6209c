"""The options that say where Kafka is, which every command that uses it shares."""

import argparse
from typing import TYPE_CHECKING

from riskfuse._cli import Subparsers
from riskfuse._config import DEFAULT_PORT as DEFAULT_PORT
from riskfuse._config import load_cluster

if TYPE_CHECKING:
    from riskfuse.streams.kafka.cluster import Cluster


def add_kafka_command(
    subparsers: Subparsers, name: str, summary: str, more: str = ""
) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {more}"
    )
    add_connection_options(parser)
    return parser


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Kafka").add_argument
    add("--bootstrap", metavar="HOST:PORT", help=f"or RISKFUSE_BOOTSTRAP (default: 127.0.0.1:{DEFAULT_PORT})")
    add(
        "--prefix",
        metavar="NAME",
        help="of every topic, group and id; or RISKFUSE_PREFIX (default: riskfuse)",
    )
    add(
        "-X",
        dest="properties",
        action="append",
        default=[],
        type=_property,
        metavar="KEY=VALUE",
        help="a librdkafka property; or a variable such as RISKFUSE_X_SECURITY_PROTOCOL. "
        "Other users can see a command line, so give a secret as '${file:PATH}' or '${env:NAME}'",
    )
    add("--registry", metavar="URL", help="a Schema Registry; or RISKFUSE_REGISTRY (default: none)")
    add(
        "--config",
        metavar="FILE",
        help="TOML with bootstrap, prefix, [properties] and [registry]; or RISKFUSE_CONFIG",
    )


def positive_seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) <= 86_400:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be a number of seconds, above 0 and up to 86400")


class Count:
    """An argparse type: a whole number within bounds."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most

    def __call__(self, text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and self._least <= int(text) <= self._most):
            raise argparse.ArgumentTypeError(f"must be a whole number from {self._least:,} to {self._most:,}")
        return int(text)


def _property(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError("must be KEY=VALUE")  # not echoed: it may be a password
    return key, value


def cluster_from(args: argparse.Namespace) -> "Cluster":
    return load_cluster(
        args.config,
        bootstrap=args.bootstrap,
        prefix=args.prefix,
        properties=dict(args.properties),
        registry=args.registry,
    )
