"""The options of `riskfuse whatif` and `riskfuse settings review`. `whatif_run` runs the two commands."""

import argparse
import re
from decimal import Decimal
from pathlib import Path
from typing import Any, Final

from riskfuse._cli import Subparsers
from riskfuse._cli.event_files import add_event_file_options
from riskfuse._cli.options import add_history_command, add_range_options
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.tables import MEASURES

_SWEEPS: Final = ("arm", *(f"arm.{measure}" for measure in MEASURES), "rpm.orders", "rpm.contracts", "none")

LIMITS_MAX: Final = 100
PERIODS_MAX: Final = 20

_NUMBER: Final = r"\d{1,12}(?:\.\d{1,4})?"
_UNITS_MS: Final = {"ms": 1, "s": 1_000, "m": 60_000, "min": 60_000, "h": 3_600_000}
_DAY_MS: Final = 86_400_000


def add_commands(subparsers: Subparsers) -> None:
    add_event_file_options(_add_whatif(subparsers), needed=False)


def reading_words(argv: list[str]) -> list[str]:
    """Returns the files of events in a `whatif` command line and the options for reading them, as typed."""
    return _add_whatif(argparse.ArgumentParser().add_subparsers()).parse_known_args(argv[1:])[1]


def _add_whatif(subparsers: Subparsers) -> argparse.ArgumentParser:
    more = (
        "It compares the current settings with those of --against. Without --against, it tries many limits "
        "and periods (a sweep), and compares with the tightest that stay within a budget of triggers."
    )
    parser = _add_command(subparsers, "whatif", "show what other settings would have done", more)
    add = parser.add_argument
    add("--against", metavar="FILE", help="try the settings in this file; a sweep then starts from them")
    add("--hold-settings", action="store_true", help="ignore the settings changes in the input")
    add("--report", type=Path, metavar="FILE", help="also write an HTML report, with a sweep and a timeline")
    add = parser.add_argument_group("finding the tightest limit and period").add_argument
    meaning = f"sweep this limit: {', '.join(_SWEEPS)} (default: arm, and the RPM rates that are set). "
    meaning += " ".join(measure_notes(MEASURES))
    add("--sweep", choices=_SWEEPS, metavar="LIMIT", help=meaning)
    meaning = "allow at most N triggers a day for each limit (default: 3 for ARM, 0 for RPM)"
    add("--max-triggers", type=number, metavar="N", help=meaning)
    add("--on-average", action="store_true", default=None, help="apply --max-triggers to the daily average")
    meaning = "recommend one ARM setting for each MPID, or one for each class (default: mpid)"
    add("--per", choices=("mpid", "class"), help=meaning)
    meaning = "try these limits, given as 100,150,200 or as FIRST:LAST:STEP (default: up to the peak)"
    add("--limits", type=numbers, metavar="LIST", help=meaning)
    meaning = "try these periods, such as 500ms,1s,2s (default: from 100ms to the venue's longest)"
    add("--periods", type=periods_ms, metavar="LIST", help=meaning)
    meaning = "rank settings by the most exposure that they allow in this time (default: the current period)"
    add("--horizon", type=period_ms, metavar="TIME", help=meaning)
    meaning = "write a complete settings file with the recommendations applied"
    add("--write-settings", type=Path, metavar="FILE", help=meaning)
    return parser


def add_review(commands: Subparsers) -> None:
    more = "It flags the limits that are too tight for normal trading, or too loose ever to trigger."
    parser = _add_command(commands, "review", "compare each limit with the peak that trading reached", more)
    add_event_file_options(parser, needed=False)
    add = parser.add_argument_group("thresholds").add_argument
    for flag, default, meaning in (
        ("--tight-at", "100", "count a day as over if its peak reaches this percentage of the limit"),
        ("--tight-days", "10", "call a limit too tight if at least this percentage of the days are over"),
        ("--near-at", "80", "call a limit near if the peak reaches this percentage of it"),
        ("--loose-at", "10", "call a limit too loose if the peak stays under this percentage of it"),
    ):
        add(flag, type=number, default=default, metavar="PERCENT", help=f"{meaning} (default: {default})")
    add("--check", action="store_true", help="exit with status 1 if any limit is too tight or too loose")


def _add_command(subparsers: Subparsers, name: str, summary: str, more: str) -> argparse.ArgumentParser:
    """Adds a command with the options that both share. Its function in `whatif_run` has the same name."""

    def run(args: argparse.Namespace) -> int:
        from riskfuse._cli import whatif_run

        return {"whatif": whatif_run.whatif, "review": whatif_run.review}[name](args)

    more += " Without EVENTS, it reads the journal from a broker or from an export."
    parser = add_history_command(subparsers, name, summary, more)
    parser.set_defaults(func=run, usage_error=parser.error)
    add_range_options(parser)
    add = parser.add_argument
    meaning = "use these as the current settings (default: the journal's, or MIAX's defaults for files)"
    add("--settings", metavar="FILE", help=meaning)
    add("--firm", help="show only what affects this firm, its MPIDs or its groups")
    add("--mpid", help="show only what affects this MPID")
    add("--class", dest="klass", metavar="CLASS", help="show only what affects this class")
    add = add_reset_options(parser, "By default every fill happens, as in `riskfuse run`.").add_argument
    meaning = (
        "assume that a block stops fills this long after its trigger; `riskfuse run` cannot confirm that"
    )
    add("--latency", type=time_ms, metavar="TIME", help=meaning)
    meaning = (
        "assume that a pulled quote comes back with the next quote for that side in the input (logged, the "
        "default), or as soon as the block is reset; without --latency, this option implies --latency 0"
    )
    add("--requote", choices=("logged", "at-reset"), help=meaning)
    return parser


def add_reset_options(parser: argparse.ArgumentParser, about: str) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("assumptions", f"{about} A TIME has a unit: 250ms, 2s, 5m or 1h.")
    meaning = "assume that a member resets this long after a trigger (default: 2s)"
    group.add_argument("--reset-after", type=time_ms, metavar="TIME", help=meaning)
    meaning = "assume that a reset which only the Help Desk may make takes this long (default: 5m)"
    group.add_argument("--help-desk-after", type=time_ms, metavar="TIME", help=meaning)
    return group


def given_waits(args: argparse.Namespace) -> dict[str, Any]:
    """Returns the options of `add_reset_options` that were given, as fields of `Assumptions`."""
    waits = {"reset_after_ms": args.reset_after, "help_desk_after_ms": args.help_desk_after}
    return {name: ms for name, ms in waits.items() if ms is not None}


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
    """Reads a list of numbers, or a range given as FIRST:LAST:STEP."""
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
        raise argparse.ArgumentTypeError("commas separate the values, so write 1000 for a thousand")
    return parts
