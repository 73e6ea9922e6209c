"""The options that several commands share, and the code that reads them."""

import argparse
import getpass
import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._config import DEFAULT_PORT, load_cluster
from riskfuse._files.times import read_time
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse.schemas.events import Record, Request
from riskfuse.schemas.validation import event_from

ANSWER_TIMEOUT_S: Final = 30.0  # long enough for a worker that has just been started, or a failover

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


def add_time_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ts", metavar="TIME", help="its time (default: now); give one when playing an old day"
    )


def add_timeout_option(parser: argparse.ArgumentParser, default: float, waited_for: str) -> None:
    parser.add_argument(
        "--timeout",
        type=positive_seconds,
        default=default,
        metavar="S",
        help=f"seconds to wait for {waited_for} (default: %(default)g)",
    )


def add_request_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for the audit trail").add_argument
    add("--id", help="names the request, so that sending it again has no second effect")
    add("--requested-by", metavar="NAME", help="who asked; for a group's RPM, the group's owner")
    add("--operator", metavar="NAME", help="who entered it (default: your user name)")
    add("--note", metavar="TEXT")
    add_time_option(parser)
    add_timeout_option(parser, ANSWER_TIMEOUT_S, "the answer")
    add_format_option(parser)


def time_from(args: argparse.Namespace) -> int:
    return time.time_ns() if args.ts is None else read_time(args.ts)


def request_from(kind: str, record: Record, args: argparse.Namespace) -> Request:
    trail = {"id": args.id, "requested_by": args.requested_by, "note": args.note}
    request = event_from(
        kind, record | trail | {"ts": time_from(args), "operator": args.operator or user_name()}
    )
    assert isinstance(request, Request)
    return request


def user_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run as a user with no name
        return None


def print_answer(answer: Record, args: argparse.Namespace) -> int:
    Printer(args.format).print(answer)
    return 0 if answer["type"] == "ack" else 1


if TYPE_CHECKING:
    from riskfuse.streams.audit.history import History


def add_history_command(
    subparsers: Subparsers, name: str, summary: str, more: str = ""
) -> argparse.ArgumentParser:
    parser = add_kafka_command(subparsers, name, summary, more)
    parser.add_argument(
        "--files", type=Path, metavar="DIR", help="read what `riskfuse export` wrote, in place of a broker"
    )
    add_format_option(parser)
    return parser


def add_point_option(parser: argparse.ArgumentParser, flag: str, dest: str, meaning: str) -> None:
    forms = (
        "a time, or TOPIC:PARTITION:OFFSET in the journal or an input topic; repeat it for more partitions"
    )
    parser.add_argument(
        flag, dest=dest, action="append", default=[], metavar="POINT", help=f"{meaning}: {forms}"
    )


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"warning: {record.getMessage()}")


_WARNINGS: Final = _Warnings(logging.WARNING)


@contextmanager
def history_from(args: argparse.Namespace, exact: bool = False) -> Iterator["History"]:
    from riskfuse._gc import collect_only_the_young
    from riskfuse.streams.audit.export import ExportedHistory
    from riskfuse.streams.audit.history import HISTORY_TOPICS, KafkaHistory
    from riskfuse.streams.kafka.admin import check_topics
    from riskfuse.streams.kafka.reader import KafkaLog

    collect_only_the_young()
    logging.getLogger("riskfuse.streams").addHandler(_WARNINGS)
    if args.files is not None:
        yield ExportedHistory(args.files)
        return
    cluster = cluster_from(args)
    with closing(KafkaLog(cluster, check_topics(cluster, HISTORY_TOPICS))) as log:
        yield KafkaHistory(log, exact)


def print_jsonl(records: Iterable[Record]) -> None:
    printer = Printer("jsonl")
    for record in records:
        printer.print(record)
