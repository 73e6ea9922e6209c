"""`riskfuse tail`: committed records, in the text form of the contract."""

import argparse

from riskfuse._cli import Subparsers
from riskfuse._cli.connection import add_kafka_command, cluster_from
from riskfuse._output import Printer, add_format_option
from schemas import fields


def add_commands(subparsers: Subparsers) -> None:
    parser = add_kafka_command(subparsers, "tail", "print committed records")
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help="default: triggers, commands, rejects and notices"
    )
    parser.add_argument("--from-start", action="store_true", help="by default only new records are printed")
    parser.add_argument("--exit-at-end", action="store_true", help="stop at what is committed now")
    add_format_option(parser)
    parser.set_defaults(func=tail)


def tail(args: argparse.Namespace) -> int:
    from streams import topics
    from streams.tailing import batches

    cluster = cluster_from(args)
    named = [fields.choice("topic", cluster.short(topic), list(topics.TOPICS)) for topic in args.topics]
    printer = Printer(args.format)
    for batch in batches(
        cluster, list(dict.fromkeys(named or topics.DECISIONS)), args.from_start, args.exit_at_end
    ):
        for record in batch:
            printer.print(record)
        printer.flush()
    return 0
