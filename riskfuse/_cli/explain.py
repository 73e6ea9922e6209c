"""`riskfuse explain`: one trigger's story."""

import argparse
from contextlib import closing

from riskfuse._cli import Subparsers
from riskfuse._cli.history import add_history_command, history_from, print_jsonl
from riskfuse._text.explain import print_story
from riskfuse._text.terminal import Progress


def add_commands(subparsers: Subparsers) -> None:
    more = "What was counted, the arithmetic, the settings and who set them, the rule, and what followed."
    parser = add_history_command(subparsers, "explain", "tell one trigger's story", more)
    parser.add_argument("id", metavar="TRIGGER_ID", help="or the id of one of its commands, rejects or leaks")
    parser.set_defaults(func=explain)


def explain(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import explain

    with history_from(args) as log, closing(Progress("applied {:,} journal entries")) as progress:
        story = explain.explain(log, args.id, progress.step)
    if args.format == "jsonl":
        print_jsonl([story])
    else:
        print_story(story)
    return 0
