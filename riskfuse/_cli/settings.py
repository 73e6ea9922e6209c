"""`riskfuse settings`, with its commands `check`, `apply` and `show`."""

import argparse
import json
import sys
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_command,
    add_kafka_command,
    add_request_options,
    cluster_from,
    print_answer,
    request_from,
)
from riskfuse._cli.whatif import add_review
from riskfuse._files import read_settings, settings_toml
from riskfuse._text.terminal import add_format_option, escaped, tell
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.settings.checks import doubts
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.text import text_form

_ATTEMPTS: Final = 5  # an attempt fails if somebody else changes the settings at the same time


def add_commands(subparsers: Subparsers) -> None:
    parent = add_command(subparsers, "settings", "check, apply, show or review the members' settings")
    commands = parent.add_subparsers(title="commands", metavar="COMMAND", required=True)

    more = "It needs no broker, and ignores the Kafka options."
    parser = add_kafka_command(commands, "check", "check that a settings file is valid", more)
    parser.add_argument("file", metavar="FILE", help="the settings file, in TOML")
    parser.set_defaults(func=check)

    more = (
        "It publishes the difference and waits for a worker's answer. An entry that is in force but is not "
        "in the file is removed."
    )
    parser = add_kafka_command(commands, "apply", "make the settings in force match a file", more)
    parser.add_argument("file", metavar="FILE", help="the settings file, in TOML")
    parser.add_argument(
        "--remove-all", action="store_true", help="let a file with no entries remove them all"
    )
    add_request_options(parser)
    parser.set_defaults(func=apply)

    more = "The default format is a settings file, which you can edit and apply."
    parser = add_kafka_command(commands, "show", "print the settings in force", more)
    add_format_option(parser)
    parser.set_defaults(func=show)

    add_review(commands)


def read_and_warn(path: str) -> Settings:
    """Reads a settings file, and warns of each entry that is valid but is probably a mistake."""
    settings = read_settings(path)
    for doubt in doubts(settings):
        tell(f"warning: {path}: {doubt}")
    return settings


def apply(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    wanted = read_and_warn(args.file)
    with publisher.Publisher(cluster_from(args)) as sender:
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
            # A request with an id is not tried again, as it would only get the same refusal as a repeat.
            if answer["reason"] != "stale_settings" or args.id is not None:
                break
    status = print_answer(answer, args)
    if answer["repeat"] and any(publisher.read_settings(sender.cluster).difference(wanted)):
        raise RiskfuseError(f"{args.file} is not in force; apply it again with another --id")
    return status


def show(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    settings = publisher.read_settings(cluster_from(args))
    if args.format == "jsonl":
        print(json.dumps(text_form({"type": "settings", "version": settings.version} | settings.entries())))
    else:
        sys.stdout.write(f"# Version {settings.version}\n{settings_toml(settings)}")
    return 0


def check(args: argparse.Namespace) -> int:
    settings = read_and_warn(args.file)
    sizes = [f"{len(entries):,} [[{table}]]" for table, entries in settings.tables.items() if entries]
    print(escaped(f"{args.file}: valid for {settings.venue}, with {', '.join(sizes) or 'no entries'}"))
    for note in measure_notes(key for entry in settings.rows("arm") for key in entry if entry[key]):
        print(note)
    return 0
