"""The options that several commands share, and the code that reads them."""

import argparse
import getpass
import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._config import DEFAULT_PORT, archive_folders, load_cluster
from riskfuse._files.times import read_time
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse.schemas.events import Fields, Record, Request
from riskfuse.schemas.validation import event_from

if TYPE_CHECKING:
    from riskfuse.streams.audit.history import History
    from riskfuse.streams.kafka.cluster import Cluster

ANSWER_TIMEOUT_S: Final = 30.0  # long enough for a worker to start, or for a failover
REPEATED: Final = "nothing was done this time, as a request with this id was answered before"


class WholeNumber:
    """An argparse type for a whole number within bounds."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most

    def __call__(self, text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and self._least <= int(text) <= self._most):
            raise argparse.ArgumentTypeError(f"must be a whole number from {self._least:,} to {self._most:,}")
        return int(text)


def positive_seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) <= 86_400:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError("must be a number of seconds, above 0 and up to 86400")


def _property(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError("must be KEY=VALUE")  # the text is not echoed: it may be a password
    return key, value


def add_command(subparsers: Subparsers, name: str, summary: str, more: str = "") -> argparse.ArgumentParser:
    """Adds a command. `summary` is its line in the list of commands, and `more` follows in its own help."""
    return subparsers.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {more}")


def add_kafka_command(
    subparsers: Subparsers, name: str, summary: str, more: str = ""
) -> argparse.ArgumentParser:
    parser = add_command(subparsers, name, summary, more)
    add_connection_options(parser)
    return parser


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "connecting to Kafka",
        "An option that you leave out is read from RISKFUSE_BOOTSTRAP, RISKFUSE_PREFIX, RISKFUSE_REGISTRY or "
        "RISKFUSE_CONFIG, and then from the config file. A variable such as RISKFUSE_X_SECURITY_PROTOCOL "
        "sets a property, as -X does.",
    ).add_argument
    add(
        "--bootstrap", metavar="HOST:PORT", help=f"connect to this broker (default: 127.0.0.1:{DEFAULT_PORT})"
    )
    add(
        "--prefix",
        metavar="NAME",
        help="start each topic, group and transactional id with NAME (default: riskfuse)",
    )
    add(
        "-X",
        dest="properties",
        action="append",
        default=[],
        type=_property,
        metavar="KEY=VALUE",
        help="set a librdkafka property; you can repeat this option. Other users can see a command line, so "
        "give a secret as '${file:PATH}' or '${env:NAME}'",
    )
    add("--registry", metavar="URL", help="use this Schema Registry (default: none)")
    add(
        "--config",
        metavar="FILE",
        help="read bootstrap, prefix, [properties] and [registry] from this TOML file",
    )


def cluster_from(args: argparse.Namespace) -> "Cluster":
    return load_cluster(
        args.config,
        bootstrap=args.bootstrap,
        prefix=args.prefix,
        properties=dict(args.properties),
        registry=args.registry,
    )


def add_time_option(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--ts", metavar="TIME", help="give the event this time, as when you play a past day (default: now)"
    )


def time_from(args: argparse.Namespace) -> int:
    return time.time_ns() if args.ts is None else read_time(args.ts)


def add_timeout_option(parser: argparse.ArgumentParser, default: float, waited_for: str) -> None:
    meaning = f"wait at most S seconds for {waited_for} (default: %(default)g)"
    parser.add_argument("--timeout", type=positive_seconds, default=default, metavar="S", help=meaning)


def add_operator_options(parser: "argparse._ActionsContainer") -> None:
    add = parser.add_argument
    add("--operator", metavar="NAME", help="record who entered the request (default: your user name)")
    add("--note", metavar="TEXT", help="record this note with the request")


def operator_from(args: argparse.Namespace) -> Record:
    return {"operator": args.operator or user_name(), "note": args.note}


def add_request_options(parser: argparse.ArgumentParser) -> None:
    trail = parser.add_argument_group("the audit trail")
    add = trail.add_argument
    add("--id", help="give the request an id, so that sending the same request again has no second effect")
    add("--requested-by", metavar="NAME", help="record who asked; to reset a group's RPM, name its owner")
    add_operator_options(trail)
    add_time_option(parser)
    add_timeout_option(parser, ANSWER_TIMEOUT_S, "a worker's answer")
    add_format_option(parser)


def request_from(kind: str, record: Record, args: argparse.Namespace) -> Request:
    trail = {"id": args.id, "requested_by": args.requested_by, **operator_from(args)}
    request = event_from(kind, trail | record | {"ts": time_from(args)})
    assert isinstance(request, Request)
    return request


def user_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run as a user with no name
        return None


def print_answer(answer: Fields, args: argparse.Namespace) -> int:
    """Prints the answer to a request, and returns the exit status."""
    printer = Printer(args.format)
    printer.print(answer)
    printer.flush()  # so that any message about the answer follows it
    if answer["repeat"]:
        tell(f"warning: {REPEATED}. The answer shown is the earlier one; use another --id to act again")
    return 0 if answer["type"] == "ack" else 1


def print_jsonl(records: Iterable[Fields]) -> None:
    printer = Printer("jsonl")
    for record in records:
        printer.print(record)


def add_history_command(
    subparsers: Subparsers, name: str, summary: str, more: str = "", *, documents: bool = False
) -> argparse.ArgumentParser:
    """Adds a command that reads the stored history, from a broker, from files or from both."""
    parser = add_kafka_command(subparsers, name, summary, more)
    add = parser.add_mutually_exclusive_group().add_argument
    meaning = (
        "read the files that `riskfuse export` or `riskfuse archive` wrote, not a broker; you can repeat it"
    )
    add("--files", type=Path, action="append", metavar="DIR", help=meaning)
    meaning = (
        "read the archived days in DIR as well as the broker; you can repeat it (default: RISKFUSE_ARCHIVE)"
    )
    add("--archive", type=Path, action="append", metavar="DIR", help=meaning)
    add_format_option(parser, documents)
    return parser


def add_point_option(parser: argparse.ArgumentParser, flag: str, dest: str, meaning: str) -> None:
    forms = (
        "POINT is a time, a date in UTC, now, or TOPIC:PARTITION:OFFSET in the journal or an input topic. "
        "Repeat the option to give offsets in several partitions"
    )
    parser.add_argument(
        flag, dest=dest, action="append", default=[], metavar="POINT", help=f"{meaning}. {forms}"
    )


def add_range_options(parser: argparse.ArgumentParser) -> None:
    add_point_option(parser, "--from", "start", "start the range here")
    add_point_option(parser, "--to", "end", "end the range here")


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"warning: {record.getMessage()}")


_WARNINGS: Final = _WarningPrinter(logging.WARNING)


def prepare_to_read_history() -> None:
    collect_only_the_young()
    logging.getLogger("riskfuse.streams").addHandler(_WARNINGS)


@contextmanager
def history_from(args: argparse.Namespace, exact: bool = False) -> Iterator["History"]:
    """Opens the files or the broker that the options name. `exact` first waits for open transactions."""
    from riskfuse.streams.audit.archives import JoinedHistory, open_exports, with_archives
    from riskfuse.streams.audit.history import open_history

    prepare_to_read_history()
    if args.files is not None:
        yield JoinedHistory(open_exports(args.files))
        return
    with open_history(cluster_from(args), exact) as log:
        yield with_archives(log, args.archive or archive_folders())
