"""The options that `whatif` and `settings review` share, and the types of their values."""

import argparse
import re
from decimal import Decimal
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.event_files import add_event_file_options
from riskfuse._cli.options import add_history_command, add_point_option

LIMITS_MAX: Final = 100
PERIODS_MAX: Final = 20

_NUMBER: Final = r"\d{1,12}(?:\.\d{1,4})?"
_UNITS_MS: Final = {"ms": 1, "s": 1_000, "m": 60_000, "min": 60_000, "h": 3_600_000}
_DAY_MS: Final = 86_400_000


def add_tape_command(subparsers: Subparsers, name: str, summary: str, more: str) -> argparse.ArgumentParser:
    more += " With no EVENTS it reads the journal, from a broker or from an export."
    parser = add_history_command(subparsers, name, summary, more)
    parser.set_defaults(usage_error=parser.error)
    add_event_file_options(parser, needed=False)
    add_point_option(parser, "--from", "start", "the first of the journal to take in")
    add_point_option(parser, "--to", "end", "the last of the journal to take in")
    add = parser.add_argument
    add(
        "--settings",
        metavar="FILE",
        help="the present settings (default: the journal's, or MIAX's for files)",
    )
    add("--firm", help="only what bears on this firm, its MPIDs or its groups")
    add("--mpid", help="only what bears on this MPID")
    add("--class", dest="klass", metavar="CLASS", help="only what bears on this class")
    add = parser.add_argument_group("assumptions", "A TIME has a unit: 250ms, 2s, 5m or 1h.").add_argument
    for flag, default, meaning in (
        ("--reset-after", "2s", "from a trigger to the member's reset"),
        ("--help-desk-after", "5m", "from a trigger to a reset that only the Help Desk may make"),
    ):
        add(flag, type=time_ms, default=default, metavar="TIME", help=f"{meaning} (default: {default})")
    add(
        "--latency",
        type=time_ms,
        metavar="TIME",
        help="from a trigger until its block stops fills (default: 0, but a sweep then allows for any)",
    )
    add(
        "--requote",
        choices=("logged", "at-reset"),
        default="logged",
        help="a pulled quote comes back with its next quote in the input (the default), or at the reset",
    )
    return parser


def time_ms(text: str) -> int:
    match = re.fullmatch(rf"({_NUMBER}) ?([a-z]+)", "0ms" if text == "0" else text.strip().lower(), re.ASCII)
    if match is None or match[2] not in _UNITS_MS:
        raise argparse.ArgumentTypeError("must be a time with its unit, such as 250ms, 2s, 5m or 1h")
    ms = Decimal(match[1]) * _UNITS_MS[match[2]]
    if ms > _DAY_MS or ms % 1:
        raise argparse.ArgumentTypeError("must be whole milliseconds, and at most 24h")
    return int(ms)


def period_ms(text: str) -> int:
    if not (ms := time_ms(text)):
        raise argparse.ArgumentTypeError("must be at least 1ms")
    return ms


def periods_ms(text: str) -> list[int]:
    return sorted({period_ms(part) for part in _parts(text, PERIODS_MAX)})


def number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text := text.strip().removesuffix("%"), re.ASCII):
        raise argparse.ArgumentTypeError("must be a number from 0, with at most four decimals")
    return float(text)


def numbers(text: str) -> list[float]:
    """A list, or FIRST:LAST:STEP."""
    if text.count(":") != 2:
        return sorted({number(part) for part in _parts(text, LIMITS_MAX)})
    first, last, step = (Decimal(str(number(part))) for part in text.split(":"))
    if not step or last < first or (last - first) / step >= LIMITS_MAX:
        raise argparse.ArgumentTypeError(f"FIRST:LAST:STEP must give 1 to {LIMITS_MAX} rising values")
    return [float(first + step * index) for index in range(int((last - first) / step) + 1)]


def _parts(text: str, most: int) -> list[str]:
    parts = text.split(",")
    if len(parts) > most:
        raise argparse.ArgumentTypeError(f"may list at most {most} values")
    if any(re.fullmatch(r"0\d\d", part) for part in parts):
        raise argparse.ArgumentTypeError("commas part the values, so write 1000 for a thousand")
    return parts
