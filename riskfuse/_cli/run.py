"""`riskfuse run`: the rules over files, with no broker."""

import argparse
import sys
from collections import Counter

from riskfuse._cli import Subparsers
from riskfuse._files import add_event_file_options, events_from, read_settings
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Printer, Summary, add_format_option, tell
from riskfuse._text.wording import counted
from riskfuse.processors.engine import Engine
from riskfuse.schemas.events import Record
from riskfuse.schemas.settings.checks import doubts, miscased
from riskfuse.schemas.settings.model import Settings


def add_commands(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "run",
        help="run the rules over files, with no broker",
        description="Runs the rules over files of events and prints the decisions. It needs no broker.",
    )
    add_event_file_options(parser)
    parser.add_argument("--settings", metavar="FILE", help="a TOML file; without one, MIAX's defaults apply")
    add_format_option(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    settings = Settings() if args.settings is None else read_settings(args.settings)
    for doubt in doubts(settings):
        tell(f"warning: {args.settings}: {doubt}")
    engine, printer, summary, concerns = Engine(settings), Printer(args.format), Summary(), _Concerns()
    collect_only_the_young()
    events = 0
    for event, cause in events_from(args):
        events += 1
        for decision in engine.decide(event, cause):
            printer.print(decision)
            summary.add(decision)
            concerns.add(decision)
    printer.flush()  # so that the summary comes last where both streams go to one place
    print(f"\n{counted(events, 'event')}, {counted(summary.total(), 'decision')}", file=sys.stderr)
    summary.print()
    concerns.report()
    for doubt in miscased({*engine.quote_flows, *engine.order_flows}, engine.settings):
        tell(f"warning: {doubt}")
    return 0


class _Concerns:
    """Decisions that cast doubt on the rest, and are easily missed among them."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, Record] = {}

    def add(self, decision: Record) -> None:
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
