"""`riskfuse report` shows every time that a firm was blocked, why, and under which settings."""

import argparse
import sys
from contextlib import closing

from riskfuse._cli import Subparsers
from riskfuse._cli.options import add_history_command, add_range_options, history_from, print_jsonl
from riskfuse._text.document import print_document
from riskfuse._text.report import cautions, report_html, report_parts
from riskfuse._text.report_csv import report_csv
from riskfuse._text.terminal import Progress, tell


def add_commands(subparsers: Subparsers) -> None:
    more = (
        "It gives every block that was in force at any time in the range, with its arithmetic, settings, "
        "reset and leaked fills, and the firm's settings changes. It shows no other firm's events. It also "
        "verifies the range, and exits with 1 if that finds a difference."
    )
    summary = "report when a firm was blocked, why, and under which settings"
    parser = add_history_command(subparsers, "report", summary, more, documents=True)
    parser.add_argument("--firm", required=True, help="the firm to report on")
    add_range_options(parser)
    parser.set_defaults(func=report)


def report(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_range
    from riskfuse.streams.audit.report import read_report

    with history_from(args, exact=True) as log, closing(Progress("applied {:,} journal entries")) as progress:
        start, end = read_range(args, log)
        found = read_report(log, args.firm, start, end, progress.step)
    if args.format == "table":
        print_document(report_parts(found))
    elif args.format == "jsonl":
        print_jsonl(found.records())
    else:  # as bytes, because both files say that they are UTF-8 whatever the locale
        sys.stdout.buffer.write(report_csv(found) if args.format == "csv" else report_html(found).encode())
    if args.format != "table":
        for caution in cautions(found.summary):
            tell(f"warning: {caution}")
    return 1 if found.summary["differences"] else 0
