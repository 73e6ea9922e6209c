"""`settings check`, `apply`, `show` and `review`."""

import argparse
import json
import sys
from typing import Final

from riskfuse._cli import Subparsers, settings_review
from riskfuse._cli.options import (
    add_kafka_command,
    add_request_options,
    cluster_from,
    print_answer,
    request_from,
)
from riskfuse._files import read_settings, settings_toml
from riskfuse._text.terminal import add_format_option, escaped, tell
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.settings.checks import doubts
from riskfuse.schemas.text import text_form

_ATTEMPTS: Final = 5  # each lost to somebody else's change


def add_commands(subparsers: Subparsers) -> None:
    parent = subparsers.add_parser("settings", help="check, apply, show or review settings")
    commands = parent.add_subparsers(title="commands", metavar="COMMAND", required=True)

    parser = add_kafka_command(commands, "check", "validate a settings file", "It needs no broker.")
    parser.add_argument("file", metavar="FILE")
    parser.set_defaults(func=check)

    more = "It publishes the difference, removals included, and waits for the answer."
    parser = add_kafka_command(commands, "apply", "make the settings in force equal to a file", more)
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--remove-all", action="store_true", help="allow a file with no entries")
    add_request_options(parser)
    parser.set_defaults(func=apply)

    parser = add_kafka_command(commands, "show", "print the settings in force", "The table format is TOML.")
    add_format_option(parser)
    parser.set_defaults(func=show)

    settings_review.add_review(commands)


def apply(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    wanted = read_settings(args.file)
    for doubt in doubts(wanted):
        tell(f"warning: {args.file}: {doubt}")
    sender = publisher.Publisher(cluster_from(args))
    for _ in range(_ATTEMPTS):
        in_force = publisher.read_settings(sender.cluster)
        entries, removals = in_force.difference(wanted)
        if not entries and not removals:
            tell(f"nothing to change; version {in_force.version} is the same as {args.file}")
            return 0
        if removals and not any(wanted.tables.values()) and not args.remove_all:
            raise BadInputError(
                args.file, "has no entries, so it would remove them all; --remove-all allows that"
            )
        change = {"set": entries, "remove": removals, "base_version": in_force.version}
        try:
            answer = sender.ask(request_from("settings", change, args), args.timeout)
        except publisher.NoAnswerError as error:
            raise RiskfuseError(f"{error}; events sent before then are decided without it") from None
        if answer["reason"] != "stale_settings" or args.id is not None:  # that id now stands for the refusal
            break
    return print_answer(answer, args)


def show(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    settings = publisher.read_settings(cluster_from(args))
    if args.format == "jsonl":
        print(json.dumps(text_form({"type": "settings", "version": settings.version} | settings.entries())))
    else:
        sys.stdout.write(f"# Version {settings.version}\n{settings_toml(settings)}")
    return 0


def check(args: argparse.Namespace) -> int:
    settings = read_settings(args.file)
    for doubt in doubts(settings):
        tell(f"warning: {args.file}: {doubt}")
    sizes = [f"{len(entries):,} [[{table}]]" for table, entries in settings.tables.items() if entries]
    print(escaped(f"{args.file}: valid for {settings.venue}, with {', '.join(sizes) or 'no entries'}"))
    return 0
