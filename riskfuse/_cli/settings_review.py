"""`riskfuse settings review`: each limit against the peak that the input shows."""

import argparse
from collections import Counter

from riskfuse._cli import Subparsers
from riskfuse._cli import whatif_options as options
from riskfuse._cli.options import print_jsonl
from riskfuse._text.terminal import say, tell


def add_review(commands: Subparsers) -> None:
    more = "It flags those too tight for the flow, and those too loose ever to trigger."
    parser = options.add_tape_command(commands, "review", "hold each limit against its peak", more)
    add = parser.add_argument_group("thresholds").add_argument
    for flag, default, meaning in (
        ("--tight-at", "100", "too tight if a day's peak reaches this share of the limit"),
        ("--tight-days", "10", "on at least this share of the days"),
        ("--near-at", "80", "near if the peak reaches this share of the limit"),
        ("--loose-at", "10", "too loose if the peak stays under this share of the limit"),
    ):
        add(
            flag,
            type=options.number,
            default=default,
            metavar="PERCENT",
            help=f"{meaning} (default: {default})",
        )
    add("--check", action="store_true", help="exit 1 if any limit is too tight or too loose")
    parser.set_defaults(func=review)


def review(args: argparse.Namespace) -> int:
    from riskfuse._cli.whatif_input import assumptions_from, input_from
    from riskfuse._whatif import caveats, review_text
    from riskfuse._whatif.review import VERDICTS, Thresholds, findings_of
    from riskfuse._whatif.study import input_record

    thresholds = Thresholds(args.tight_at, args.tight_days, args.near_at, args.loose_at)
    if args.loose_at >= args.tight_at or args.tight_days > 100:
        args.usage_error("--loose-at must be below --tight-at, and --tight-days at most 100")
    tape, source, name, plan, _ = input_from(args)
    assumed = assumptions_from(args)
    findings, outcome = findings_of(tape, plan[-1], assumed, thresholds)
    verdicts = Counter(finding["verdict"] for finding in findings)
    if args.format == "jsonl":
        stated = {"type": "assumptions", **assumed._asdict(), **thresholds._asdict()}
        summary = {"type": "summary", "limits": len(findings), **{each: verdicts[each] for each in VERDICTS}}
        print_jsonl([input_record(tape, source), stated, *findings, summary])
    else:
        changed = ", as they stand after the input's changes" if plan[-1] is not plan[0] else ""
        say(f"{source}: {caveats.extent(tape)}")
        heading = f"The limits of {name}{changed}"
        review_text.print_review(findings, tape, plan[-1], heading, thresholds, assumed)
    for doubt in caveats.doubts(tape, plan[-1:], [outcome]):
        tell(f"warning: {doubt}")
    return int(args.check and verdicts["too_tight"] + verdicts["too_loose"] > 0)
