"""The commands that write to the input topics, and `tail`, which reads any topic."""

import argparse
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    ANSWER_TIMEOUT_S,
    add_kafka_command,
    add_request_options,
    add_time_option,
    add_timeout_option,
    cluster_from,
    print_answer,
    request_from,
    time_from,
)
from riskfuse._files import add_event_file_options, events_from
from riskfuse._files.times import read_time
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse._text.wording import counted
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Request, SettingsChange
from riskfuse.schemas.validation import (
    CONTROL_ACTIONS,
    KILL_TARGETS,
    MARKETS,
    REQUESTERS,
    RESETTABLE,
    SIDES,
    event_from,
)

_SCOPES: Final = {
    "arm": ("mpid", "class"),
    "class": ("mpid", "class"),
    "firm": ("firm",),
    "ssp": ("mpid", "market", "instrument", "side"),
    "rpm": ("firm", "group"),
    "kill": ("mpid", "firm"),
}


def add_commands(subparsers: Subparsers) -> None:
    _add_sending(subparsers)
    _add_reading(subparsers)


def _add_sending(subparsers: Subparsers) -> None:
    parser = add_kafka_command(subparsers, "publish", "send files of events to the input topics")
    add_event_file_options(parser)
    add_timeout_option(parser, ANSWER_TIMEOUT_S, "the answer to each settings change")
    parser.set_defaults(func=publish)

    parser = add_kafka_command(
        subparsers, "wait", "wait until the workers have processed all that was published"
    )
    add_timeout_option(parser, 300, "them")
    parser.set_defaults(func=wait)

    more = "It prints the answer, and exits 1 if that is a refusal."
    parser = add_kafka_command(subparsers, "reset", "ask for a block to be lifted", more)
    parser.add_argument("protection", choices=RESETTABLE)
    parser.add_argument("--by", choices=REQUESTERS, default="member", help="default: member")
    parser.add_argument("--mpid", help="for arm, class, ssp and kill")
    parser.add_argument("--class", help="for arm and class")
    parser.add_argument("--firm", help="for firm, rpm and kill")
    parser.add_argument("--group", help="for rpm, with --requested-by")
    parser.add_argument("--market", choices=MARKETS, help="for ssp (default: simple)")
    parser.add_argument("--instrument", help="for ssp (default: all)")
    parser.add_argument("--side", choices=SIDES, help="for ssp (default: both)")
    parser.add_argument("--trigger-id", help="lift only this trigger's block, never a later one")
    add_request_options(parser)
    parser.set_defaults(func=reset, usage_error=parser.error)

    summary = "cancel and block an MPID's or a firm's quotes, orders or both, until the Help Desk resets it"
    parser = add_kafka_command(subparsers, "kill", summary, more)
    parser.add_argument("what", choices=KILL_TARGETS)
    parser.add_argument("--by", choices=REQUESTERS, default="member", help="default: member")
    whose = parser.add_mutually_exclusive_group(required=True)
    whose.add_argument("--mpid")
    whose.add_argument("--firm")
    add_request_options(parser)
    parser.set_defaults(func=kill)

    parser = add_kafka_command(
        subparsers, "rpm", "pause, resume or clear RPM counting, as the Help Desk", more
    )
    parser.add_argument("action", choices=CONTROL_ACTIONS)
    owner = parser.add_mutually_exclusive_group(required=True)
    owner.add_argument("--firm")
    owner.add_argument("--group")
    add_request_options(parser)
    parser.set_defaults(func=rpm)

    parser = add_kafka_command(
        subparsers, "end-of-day", "expire quotes and day orders, and empty every count"
    )
    add_time_option(parser)
    parser.set_defaults(func=end_of_day)


def publish(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    sent = refused = 0
    with Publisher(cluster_from(args)) as publisher:
        for event, cause in events_from(args):
            try:
                if not isinstance(event, SettingsChange):
                    publisher.send(event)
                elif (answer := publisher.ask(event, args.timeout))["type"] == "refused":
                    tell(f"warning: {cause['file']}:{cause['line']}: settings refused: {answer['detail']}")
                    refused += 1
            except RiskfuseError as error:
                where = f"{cause['file']}:{cause['line']}"
                raise RiskfuseError(f"{where}: {error}; the events after this one were not sent") from None
            sent += 1
    tell(f"published {counted(sent, 'event')}" + (f", {refused} of them refused" if refused else ""))
    return 0


def wait(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import wait_until_processed

    wait_until_processed(cluster_from(args), args.timeout)
    return 0


def reset(args: argparse.Namespace) -> int:
    given = {
        key: value for keys in _SCOPES.values() for key in keys if (value := getattr(args, key)) is not None
    }
    for key in given.keys() - _SCOPES[args.protection]:  # ignoring it would lift more than was meant
        args.usage_error(f"--{key} does not apply to {args.protection}")
    record = given | {"protection": args.protection, "by": args.by, "trigger_id": args.trigger_id}
    try:
        request = request_from("reset", record, args)
    except BadInputError as error:
        args.usage_error(f"--{error.field.replace('_', '-')}: {error.cause}")
    return _ask(request, args)


def kill(args: argparse.Namespace) -> int:
    record = {"what": args.what, "by": args.by, "mpid": args.mpid, "firm": args.firm}
    return _ask(request_from("kill", record, args), args)


def _ask(request: Request, args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    return print_answer(Publisher(cluster_from(args)).ask(request, args.timeout), args)


def rpm(args: argparse.Namespace) -> int:
    record = {"action": args.action, "by": "help_desk", "firm": args.firm, "group": args.group}
    return _ask(request_from("rpm_control", record, args), args)


def end_of_day(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    with Publisher(cluster_from(args)) as publisher:
        publisher.send(event_from("end_of_day", {"ts": time_from(args)}))
    tell(f"sent the end of the day to {counted(publisher.partitions, 'partition')}")
    return 0


def _add_reading(subparsers: Subparsers) -> None:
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
