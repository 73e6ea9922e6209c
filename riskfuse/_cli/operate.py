"""The commands that write to the input topics, and `tail`, which reads any topic."""

import argparse
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.event_files import add_event_file_options, events_from
from riskfuse._cli.options import (
    ANSWER_TIMEOUT_S,
    REPEATED,
    add_kafka_command,
    add_operator_options,
    add_request_options,
    add_time_option,
    add_timeout_option,
    cluster_from,
    operator_from,
    request_from,
    time_from,
)
from riskfuse._cli.requests import ask, owner_named, requester_from, warn_of_names
from riskfuse._files.times import read_time
from riskfuse._text.terminal import Printer, add_format_option, tell
from riskfuse._text.wording import counted
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import ALL_CLASSES, SettingsChange
from riskfuse.schemas.members import KnownNames
from riskfuse.schemas.protections import PROTECTIONS, RESETTABLE
from riskfuse.schemas.validation import CONTROL_ACTIONS, KILL_TARGETS, MARKETS, REQUESTERS, SIDES, event_from

_ANSWERED: Final = "The command prints a worker's answer, and exits with 1 if the request is refused."
_SCOPE_HELP: Final = {
    "mpid": "the MPID that is blocked",
    "class": "the option class that is blocked",
    "firm": "the firm that is blocked",
    "group": "the group that is blocked; name its owner with --requested-by",
    "market": "the market of the block, which is simple by default",
    "instrument": "the option or strategy that is blocked; leave it out to mean all",
    "side": "the side that is blocked; leave it out to mean both",
}


def add_commands(subparsers: Subparsers) -> None:
    parser = add_kafka_command(subparsers, "publish", "send files of events to the input topics")
    add_event_file_options(parser)
    add_timeout_option(parser, ANSWER_TIMEOUT_S, "the answer to each settings change")
    parser.set_defaults(func=publish)

    parser = add_kafka_command(
        subparsers, "wait", "wait until the workers have processed all published events"
    )
    add_timeout_option(parser, 300, "the workers")
    parser.set_defaults(func=wait)

    _add_requests(subparsers)

    more = (
        "Blocks stay in force, and good-till-cancelled orders stay open. It does not wait for a worker, "
        "whose answer on the notices topic records who ended the day."
    )
    summary = "end the trading day: expire quotes and orders, and empty every count"
    parser = add_kafka_command(subparsers, "end-of-day", summary, more)
    add_operator_options(parser)
    add_time_option(parser)
    parser.set_defaults(func=end_of_day)

    more = "It prints new records as they are committed, until you stop it."
    parser = add_kafka_command(subparsers, "tail", "print the records on riskfuse's topics", more)
    add = parser.add_argument
    meaning = "the topics to read (default: triggers, commands, rejects and notices)"
    add("topics", nargs="*", metavar="TOPIC", help=meaning)
    add("--from-start", action="store_true", help="first print the records that are already there")
    add("--exit-at-end", action="store_true", help="exit at the end of the topics, and wait for nothing new")
    add_format_option(parser)
    parser.set_defaults(func=tail)

    more = (
        "A dead letter is an input record that a worker could not read. Fix the cause first, as a record "
        "that still cannot be read becomes a dead letter again."
    )
    parser = add_kafka_command(subparsers, "resend", "send dead letters to their input topics again", more)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    meaning = "resend the record that was first written here; `riskfuse tail dead-letters` shows the places"
    add("places", nargs="*", default=[], metavar="TOPIC:PARTITION:OFFSET", help=meaning)
    add(
        "--since",
        metavar="TIME",
        help="resend each quote, order and fill that became a dead letter since TIME",
    )
    parser.set_defaults(func=resend)


def _add_requests(subparsers: Subparsers) -> None:
    more = f"`riskfuse status` prints the exact command for each block. {_ANSWERED}"
    parser = add_kafka_command(subparsers, "reset", "ask for a block to be lifted", more)
    parser.add_argument("protection", choices=RESETTABLE, help="the protection that made the block")
    _add_requester(parser)
    for key, meaning in _SCOPE_HELP.items():
        applies_to = ", ".join(name for name in RESETTABLE if key in PROTECTIONS[name].scope)
        choices = {"market": MARKETS, "side": SIDES}.get(key)
        parser.add_argument(f"--{key}", choices=choices, help=f"{meaning} (for {applies_to})")
    meaning = (
        "in place of --class: lift each of the MPID's blocks that could be lifted alone (for arm, class)"
    )
    parser.add_argument("--all-classes", action="store_true", help=meaning)
    parser.add_argument("--trigger-id", help="lift only this trigger's block, and never a later one")
    add_request_options(parser)
    parser.set_defaults(func=reset, usage_error=parser.error)

    more = (
        f"The block lasts until the Help Desk runs `riskfuse reset kill`. {_ANSWERED} An MPID that no firm "
        "lists is killed with a warning, and the exit status is 1 if its name is clearly a slip."
    )
    parser = add_kafka_command(subparsers, "kill", "cancel and block a member's quotes, orders or both", more)
    parser.add_argument("what", choices=KILL_TARGETS, help="what to cancel and block")
    _add_requester(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--mpid", help="act on this MPID (market participant identifier)")
    add("--firm", help="act on all of this firm's MPIDs")
    add_request_options(parser)
    parser.set_defaults(func=kill)

    more = f"The request is made as the Help Desk, and lifts no block. {_ANSWERED}"
    summary = "pause, resume or clear the Risk Protection Monitor's counts"
    parser = add_kafka_command(subparsers, "rpm", summary, more)
    meaning = "pause stops the counting until resume; clear sets the counts to zero"
    parser.add_argument("action", choices=CONTROL_ACTIONS, help=meaning)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--firm", help="act on this firm's counts")
    add("--group", help="act on this group's counts")
    add_request_options(parser)
    parser.set_defaults(func=rpm)


def _add_requester(parser: argparse.ArgumentParser) -> None:
    meaning = "make the request as the member or as the Help Desk (default: member, with a warning)"
    parser.add_argument("--by", choices=REQUESTERS, help=meaning)


def publish(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    sent = refused = 0
    owners = set()
    with Publisher(cluster_from(args)) as publisher:
        for event, cause in events_from(args):
            owners.add(owner_named(event))
            try:
                if not isinstance(event, SettingsChange):
                    publisher.send(event)
                elif (answer := publisher.ask(event, args.timeout))["type"] == "refused":
                    tell(f"warning: {cause['file']}:{cause['line']}: settings refused: {answer['detail']}")
                    refused += 1
                elif answer["repeat"]:
                    tell(f"warning: {cause['file']}:{cause['line']}: {REPEATED}")
            except RiskfuseError as error:
                where = f"{cause['file']}:{cause['line']}"
                raise RiskfuseError(f"{where}: {error}; the events after this one were not sent") from None
            sent += 1
    warn_of_names(owners, KnownNames.in_routes(publisher.routes))
    tell(f"published {counted(sent, 'event')}" + (f", {refused} of them refused" if refused else ""))
    return 0


def wait(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import wait_until_processed

    wait_until_processed(cluster_from(args), args.timeout)
    return 0


def reset(args: argparse.Namespace) -> int:
    given = {key: value for key in _SCOPE_HELP if (value := getattr(args, key)) is not None}
    for key in given.keys() - PROTECTIONS[args.protection].scope:  # ignoring it would lift too much
        args.usage_error(f"--{key} does not apply to {args.protection}")
    if args.all_classes:
        if "class" in given or "class" not in PROTECTIONS[args.protection].scope:
            args.usage_error("--all-classes takes the place of --class, for arm or class")
        given["class"] = ALL_CLASSES
    record = given | {
        "protection": args.protection,
        "by": requester_from(args),
        "trigger_id": args.trigger_id,
    }
    try:
        request = request_from("reset", record, args)
    except BadInputError as error:
        args.usage_error(f"--{error.field.replace('_', '-')}: {error.cause}")
    return ask(request, args)


def kill(args: argparse.Namespace) -> int:
    record = {"what": args.what, "by": requester_from(args), "mpid": args.mpid, "firm": args.firm}
    return ask(request_from("kill", record, args), args)


def rpm(args: argparse.Namespace) -> int:
    record = {"action": args.action, "by": "help_desk", "firm": args.firm, "group": args.group}
    return ask(request_from("rpm_control", record, args), args)


def end_of_day(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    event = event_from("end_of_day", {"ts": time_from(args), **operator_from(args)})
    with Publisher(cluster_from(args)) as publisher:
        publisher.send(event)
    tell(f"sent the end of the day to {counted(publisher.partitions, 'partition')}")
    return 0


def tail(args: argparse.Namespace) -> int:
    from riskfuse.streams import topics
    from riskfuse.streams.clients.tail import batches

    cluster = cluster_from(args)
    named = [fields.choice("topic", cluster.short(topic), list(topics.TOPICS)) for topic in args.topics]
    if args.exit_at_end and not args.from_start:
        tell("warning: --exit-at-end prints nothing without --from-start")
    printer = Printer(args.format)
    wanted = list(dict.fromkeys(named or topics.DECISIONS))
    for batch in batches(cluster, wanted, args.from_start, args.exit_at_end):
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
