"""`riskfuse settings`, and those of its commands that only read: `check`, `show` and `history`."""

import argparse
import json
import sys
from contextlib import closing
from typing import TYPE_CHECKING

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_command,
    add_history_command,
    add_kafka_command,
    add_request_options,
    cluster_from,
    history_from,
    print_jsonl,
)
from riskfuse._cli.settings_apply import apply, diff
from riskfuse._cli.settings_set import add_set
from riskfuse._cli.whatif import add_review
from riskfuse._files import read_settings, settings_toml
from riskfuse._text.settings import print_history
from riskfuse._text.terminal import Progress, add_format_option, escaped, tell
from riskfuse._text.wording import counted
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record
from riskfuse.schemas.fields import LONG_MAX
from riskfuse.schemas.members import KnownNames
from riskfuse.schemas.settings.checks import doubts
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.text import text_form

if TYPE_CHECKING:
    pass


def add_commands(subparsers: Subparsers) -> None:
    parent = add_command(subparsers, "settings", "check, change, show or review the members' settings")
    commands = parent.add_subparsers(title="commands", metavar="COMMAND", required=True)

    more = "It needs no broker, and ignores the Kafka options."
    parser = add_kafka_command(commands, "check", "check that a settings file is valid", more)
    _add_file(parser)
    parser.set_defaults(func=check)

    more = "It changes nothing, and marks each difference that would undo a member's own change."
    parser = add_kafka_command(commands, "diff", "print what apply would change", more)
    _add_file(parser)
    _add_keep_members(parser)
    add_format_option(parser)
    parser.set_defaults(func=lambda args: diff(read_and_warn(args.file), args))

    more = (
        "It publishes the difference, waits for a worker's answer, and prints what changed. An entry that is "
        "in force but is not in the file is removed. It refuses to undo a member's own change."
    )
    parser = add_kafka_command(commands, "apply", "make the settings in force match a file", more)
    _add_file(parser)
    either = parser.add_mutually_exclusive_group()
    _add_keep_members(either)
    either.add_argument("--force", action="store_true", help="undo members' own changes too")
    parser.add_argument(
        "--remove-all", action="store_true", help="let a file with no entries remove them all"
    )
    add_request_options(parser)
    parser.set_defaults(func=lambda args: apply(read_and_warn(args.file), args))

    add_set(commands)

    more = "The default format is a settings file, which you can edit and apply."
    parser = add_history_command(commands, "show", "print the settings in force", more)
    meaning = (
        "print those that were in force at a time, by the broker's clock, or at TOPIC:PARTITION:OFFSET in "
        "the journal or an input topic"
    )
    parser.add_argument("--at", metavar="POINT", help=meaning)
    parser.set_defaults(func=show)

    more = "Each change has its sender's time and the broker's. The range goes by the broker's."
    parser = add_history_command(commands, "history", "print who changed which settings, and when", more)
    add = parser.add_argument
    add("--firm", help="keep only what bears on this firm, its MPIDs and its groups")
    add("--from", dest="start", metavar="TIME", help="leave out the changes before this time or date")
    add("--to", dest="end", metavar="TIME", help="leave out the changes after this time or date")
    parser.set_defaults(func=history)

    add_review(commands)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the settings file, in TOML")


def _add_keep_members(parser: "argparse._ActionsContainer") -> None:
    meaning = "leave alone each field that a member last changed"
    parser.add_argument("--keep-members", action="store_true", help=meaning)


def read_and_warn(path: str) -> Settings:
    """Reads a settings file, and warns of each entry that is valid but is probably a mistake."""
    settings = read_settings(path)
    for doubt in doubts(settings):
        tell(f"warning: {path}: {doubt}")
    return settings


def show(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients import publisher

    from_history = args.at is not None or args.files is not None
    settings = _settings_at(args) if from_history else publisher.read_settings(cluster_from(args))
    if args.format == "jsonl":
        print(json.dumps(text_form({"type": "settings", "version": settings.version} | settings.entries())))
    else:
        sys.stdout.write(f"# Version {settings.version}\n{settings_toml(settings)}")
    return 0


def _settings_at(args: argparse.Namespace) -> Settings:
    from riskfuse._cli.points import read_bound
    from riskfuse.streams.audit.ranges import state_at
    from riskfuse.streams.audit.settings_at import deciding_at, received_by

    with history_from(args) as log, closing(Progress("applied {:,} journal entries")) as progress:
        point = read_bound("--at", [] if args.at is None else [args.at], log)
        for partition, offset in point.offsets.items():
            return state_at(log, partition, offset, progress.step).engine.settings
        ts = LONG_MAX if point.time is None else point.time.ts
        if (settings := received_by(log, ts)) is not None:
            return settings
        tell("no change had been received by then, so this is what decided the events dated up to that time")
        return deciding_at(log, ts, progress.step)


def history(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_time_point
    from riskfuse.streams.audit.settings_history import field_changes, note_names, time_of, versions_in

    start = 0 if args.start is None else read_time_point("--from", args.start).ts
    end = LONG_MAX if args.end is None else read_time_point("--to", args.end).ts
    if start > end:
        raise BadInputError("--from", "is later than --to")
    known, changes, only_dated = KnownNames(), list[Record](), 0
    with history_from(args) as log:
        for version in versions_in(log):
            if args.firm is not None and known.error_for("firm", args.firm, guess=False):
                note_names(version, known)
            if start <= time_of(version.trail) <= end:
                changes += field_changes([version], args.firm)
            elif start <= version.trail["ts"] <= end:
                only_dated += any(field_changes([version], args.firm))
    known.check("firm", args.firm)
    (print_jsonl if args.format == "jsonl" else print_history)(changes)
    if only_dated:
        left_out = counted(only_dated, "change")
        tell(f"warning: this leaves out {left_out} dated within the range, but received outside it")
    elif not changes:
        tell("no settings changed" + (" in that time" if args.start or args.end else ""))
    return 0


def check(args: argparse.Namespace) -> int:
    settings = read_and_warn(args.file)
    sizes = [f"{len(entries):,} [[{table}]]" for table, entries in settings.tables.items() if entries]
    print(escaped(f"{args.file}: valid for {settings.venue}, with {', '.join(sizes) or 'no entries'}"))
    for note in measure_notes(key for entry in settings.rows("arm") for key in entry if entry[key]):
        print(note)
    return 0
