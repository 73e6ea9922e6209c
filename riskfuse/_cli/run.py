"""`riskfuse run`, which applies the rules to files of events and needs no broker."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator

from riskfuse._cli import Subparsers
from riskfuse._cli.event_files import add_event_file_options, events_from, read_options
from riskfuse._cli.options import add_command
from riskfuse._cli.requests import owner_named, warn_of_names
from riskfuse._cli.settings import read_and_warn
from riskfuse._cli.whatif import add_reset_options, given_waits
from riskfuse._files.deciding import Tally
from riskfuse._files.stream import stream_events
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Printer, Summary, add_format_option, tell
from riskfuse._text.wording import counted
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.resets import AssumedResets
from riskfuse.processors.engine import Engine
from riskfuse.schemas.decisions import Cause, Decision
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Fields, SettingsChange
from riskfuse.schemas.members import KnownNames
from riskfuse.schemas.settings.model import Settings


def add_commands(subparsers: Subparsers) -> None:
    more = "It prints the decisions on standard output, and a summary on standard error."
    parser = add_command(subparsers, "run", "apply the protections to files of events, with no broker", more)
    add_event_file_options(parser)
    parser.add_argument(
        "--settings", metavar="FILE", help="use this settings file (default: MIAX's defaults)"
    )
    add_format_option(parser)
    parser.add_argument(
        "--stream",
        action="store_true",
        help="decide each line of JSON as it arrives, in the order given; print JSON Lines by default, and "
        "a record of the type done after each line's decisions",
    )
    about = "These repeat what `riskfuse whatif` assumes. With either time, its resets replace the input's."
    meaning = "ignore the settings changes in the input"
    add_reset_options(parser, about).add_argument("--hold-settings", action="store_true", help=meaning)
    parser.set_defaults(func=run, format=None, usage_error=parser.error)


def run(args: argparse.Namespace) -> int:
    if args.stream and len(args.events) > 1:
        args.usage_error("--stream reads one input, such as - for standard input")
    args.format = args.format or ("jsonl" if args.stream else "table")
    settings = Settings() if args.settings is None else read_and_warn(args.settings)
    engine, printer, summary, warnings = Engine(settings), Printer(args.format), Summary(), _Warnings()
    collect_only_the_young()
    events = _streamed(args, settings, printer) if args.stream else events_from(args, settings)
    if args.hold_settings:
        events = (each for each in events if not isinstance(each[0], SettingsChange))
    resets = AssumedResets(engine, Assumptions(**waits)) if (waits := given_waits(args)) else None
    tally, owners = Tally(), set()
    for event, decisions in tally.decide(engine, resets.among(events) if resets else events):
        owners.add(owner_named(event))
        for decision in decisions:
            printer.print(decision)
            summary.add(decision)
            warnings.add(decision)
            if resets:
                resets.note(decision)
    printer.flush()  # the summary must come last if both streams go to one place
    print(f"\n{counted(tally.events, 'event')}, {counted(summary.total(), 'decision')}", file=sys.stderr)
    summary.print()
    warnings.report()
    warn_of_names(owners | {("mpid", mpid) for mpid in tally.mpids}, KnownNames(settings, engine.settings))
    return 0


def _streamed(
    args: argparse.Namespace, settings: Settings, printer: Printer
) -> Iterator[tuple[Event, Cause]]:
    """Yields each line's event. Once its decisions are printed, marks their end and flushes them."""
    path = args.events[0]
    for line, found in stream_events(path, read_options(args), settings):
        if isinstance(found, Event):
            yield found, {"file": path, "line": line}
        if args.format == "jsonl":
            error = str(found) if isinstance(found, BadInputError) else None
            printer.print({"type": "done", "line": line, "error": error})
        printer.flush()


class _Warnings:
    """Counts the data alerts and refused settings changes, which are easy to miss in a long output."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, Fields] = {}

    def add(self, decision: Decision) -> None:
        if decision["type"] == "alert":
            kind = f"{decision['code']} data alert"
        elif decision["type"] == "refused" and decision["request"]["type"] == "settings":
            kind = "refused settings change"
        else:
            return
        self._counts[kind] += 1
        self._first.setdefault(kind, decision)

    def report(self) -> None:
        for kind, first in self._first.items():
            place = f"{first['cause']['file']}:{first['cause']['line']}"
            tell(f"warning: {counted(self._counts[kind], kind)}, first at {place}: {first['detail']}")
