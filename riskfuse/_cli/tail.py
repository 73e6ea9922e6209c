"""`tail` prints committed records, and `resend` gives the dead letters among them another try."""

import argparse

from riskfuse._cli import Subparsers
from riskfuse._cli.connection import add_kafka_command, cluster_from
from riskfuse._files.times import read_time
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse._text.wording import counted
from riskfuse.schemas import fields


def add_commands(subparsers: Subparsers) -> None:
    parser = add_kafka_command(subparsers, "tail", "print committed records")
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help="default: triggers, commands, rejects and notices"
    )
    parser.add_argument("--from-start", action="store_true", help="by default only new records are printed")
    parser.add_argument("--exit-at-end", action="store_true", help="stop at what is committed now")
    add_format_option(parser)
    parser.set_defaults(func=tail)

    more = "Use it once the cause is mended; one that still cannot be read becomes a dead letter again."
    parser = add_kafka_command(subparsers, "resend", "send dead letters to their input topics again", more)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument(
        "places", nargs="*", default=[], metavar="TOPIC:PARTITION:OFFSET", help="a dead letter's cause"
    )
    which.add_argument("--since", metavar="TIME", help="each quote, order and fill that became one since")
    parser.set_defaults(func=resend)


def tail(args: argparse.Namespace) -> int:
    from riskfuse.streams import topics
    from riskfuse.streams.clients.tail import batches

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


def resend(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import dead_letters

    cluster = cluster_from(args)
    if args.since is None:
        sent = dead_letters.resend(cluster, dead_letters.named(cluster, args.places))
    else:
        sent = dead_letters.resend(cluster, dead_letters.since(cluster, read_time(args.since)))
    tell(f"sent {counted(sent, 'dead letter')} again")
    return 0
