"""What the commands that read the stored history share: where it is, and how its records are printed."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.connection import add_kafka_command, cluster_from
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse.schemas.events import Record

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
