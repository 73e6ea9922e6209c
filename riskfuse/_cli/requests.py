"""What the commands that make a request share: its audit trail, and the printing of its answer."""

import argparse
import getpass
import time
from typing import Final

from riskfuse._cli.connection import positive_seconds
from riskfuse._files.times import read_time
from riskfuse._text.terminal import Printer, add_format_option
from riskfuse.schemas.events import Record, Request
from riskfuse.schemas.validation import event_from

ANSWER_TIMEOUT_S: Final = 30.0  # long enough for a worker that has just been started, or a failover


def add_time_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ts", metavar="TIME", help="its time (default: now); give one when playing an old day"
    )


def add_timeout_option(parser: argparse.ArgumentParser, default: float, waited_for: str) -> None:
    parser.add_argument(
        "--timeout",
        type=positive_seconds,
        default=default,
        metavar="S",
        help=f"seconds to wait for {waited_for} (default: %(default)g)",
    )


def add_request_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for the audit trail").add_argument
    add("--id", help="names the request, so that sending it again has no second effect")
    add("--requested-by", metavar="NAME", help="who asked; for a group's RPM, the group's owner")
    add("--operator", metavar="NAME", help="who entered it (default: your user name)")
    add("--note", metavar="TEXT")
    add_time_option(parser)
    add_timeout_option(parser, ANSWER_TIMEOUT_S, "the answer")
    add_format_option(parser)


def time_from(args: argparse.Namespace) -> int:
    return time.time_ns() if args.ts is None else read_time(args.ts)


def request_from(kind: str, record: Record, args: argparse.Namespace) -> Request:
    trail = {"id": args.id, "requested_by": args.requested_by, "note": args.note}
    request = event_from(kind, record | trail | {"ts": time_from(args), "operator": args.operator or _user()})
    assert isinstance(request, Request)
    return request


def _user() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run as a user with no name
        return None


def print_answer(answer: Record, args: argparse.Namespace) -> int:
    Printer(args.format).print(answer)
    return 0 if answer["type"] == "ack" else 1
