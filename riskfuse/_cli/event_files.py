"""The options of every command that reads files of events."""

import argparse
import io
import re
from collections.abc import Iterator
from dataclasses import fields
from datetime import UTC, tzinfo
from decimal import Decimal

from riskfuse._files import ReadOptions, read_events
from riskfuse._files.columns import FIELDS, field_named
from riskfuse._files.fix.mpids import PARTY
from riskfuse._files.times import is_time_format, zone_named
from riskfuse._files.values import SCALED_FIELDS
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import Event
from riskfuse.schemas.fields import shown
from riskfuse.schemas.settings.model import Settings


def add_event_file_options(parser: argparse.ArgumentParser, needed: bool = True) -> None:
    parser.add_argument(
        "events",
        nargs="+" if needed else "*",
        metavar="EVENTS",
        help="read these JSON Lines, CSV, Avro, Parquet or FIX files, plain or gzipped; - is standard input",
    )
    add = parser.add_argument_group("reading the files").add_argument
    add("--skip-bad", action="store_true", help="report and skip bad rows instead of stopping at the first")
    add(
        "--timezone",
        type=_zone,
        default=UTC,
        metavar="ZONE",
        help="read times that give no zone in this one, such as America/New_York or +01:00 (default: UTC)",
    )
    add(
        "--date-order",
        choices=("dmy", "mdy", "ymd"),
        help="give the order of day, month and year in a date such as 01/02/26",
    )
    add(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="read times in this format of strptime, such as '%%d.%%m.%%Y %%Hh%%M:%%S.%%f'",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="use this decimal mark for a file whose numbers could be read either way",
    )
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="use this text encoding, for a file that is not UTF-8, UTF-16 or Windows-1252",
    )
    add(
        "--column",
        type=_assignment,
        action="append",
        default=[],
        metavar="FIELD=NAME",
        help="read a field from a column of another name, or from several joined, as in ts=Date+Time; "
        "may be repeated",
    )
    add(
        "--default",
        type=_assignment,
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="use this value for rows that lack a field, as in type=execution or mpid=MM1; may be repeated",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="FIELD",
        help="ignore this field or column without a warning; may be repeated",
    )
    add(
        "--map",
        type=_translation,
        action="append",
        default=[],
        metavar="NAME:THEIRS=OURS",
        help="replace a value of a field, a column or a FIX tag, as in side:A=sell; may be repeated",
    )
    add(
        "--scale",
        type=_scale,
        action="append",
        default=[],
        metavar="FIELD=FACTOR",
        help=f"multiply one of {', '.join(SCALED_FIELDS)}, as in price=1e-9 for billionths; may be repeated",
    )
    add(
        "--only",
        type=_condition,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="leave out the rows that have another value in this column; repeat it to allow more values",
    )
    add(
        "--fill-down",
        action="append",
        default=[],
        metavar="NAME",
        help="give an empty cell of this column the last value above it; may be repeated",
    )
    add(
        "--fix-mpid",
        type=_fix_mpid,
        metavar="TAG",
        help="read the MPID from this FIX tag, such as 49, 50 or 115, or PartyRole, as in party:1",
    )
    add(
        "--fix-fills",
        choices=("quote", "order", "meo"),
        help="treat a FIX execution report as a quote's, a FIX order's or a MEO order's when the "
        "member's own order message is in none of the logs",
    )


def events_from(args: argparse.Namespace, settings: Settings | None = None) -> Iterator[tuple[Event, Cause]]:
    """Reads the files that the command line names, with its options."""
    return read_events(args.events, read_options(args), settings or Settings())


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not value:
        raise argparse.ArgumentTypeError(f"must be a field, = and a name or value, not {shown(text)}")
    if field := field_named(name):
        return field, value
    if field_named(value):
        raise argparse.ArgumentTypeError(f"the field comes first: {shown(f'{value}={name}')}")
    known = ", ".join(sorted(frozenset().union(*FIELDS.values())))
    raise argparse.ArgumentTypeError(f"no event has the field {shown(name)}; the fields are {known}")


def _translation(text: str) -> tuple[str, str, str]:
    parts = re.fullmatch(r"([^:]+):(.*)=([^=]*)", text)
    if parts is None:
        raise argparse.ArgumentTypeError(f"must be like side:A=sell, not {shown(text)}")
    return parts[1].strip(), parts[2].strip(), parts[3].strip()


def _scale(text: str) -> tuple[str, Decimal]:
    field, _, factor = (part.strip().lower() for part in text.partition("="))
    if field not in SCALED_FIELDS:
        raise argparse.ArgumentTypeError(f"must scale one of {', '.join(SCALED_FIELDS)}, not {shown(field)}")
    if not re.fullmatch(r"\d{0,18}\.?\d{1,18}(?:e[+-]?1?\d)?", factor, re.ASCII) or not Decimal(factor):
        raise argparse.ArgumentTypeError(f"needs a factor such as 0.01, 100 or 1e-9, not {shown(factor)}")
    return field, Decimal(factor)


def _condition(text: str) -> tuple[str, str]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign):
        raise argparse.ArgumentTypeError(f"must be a column, = and a value, not {shown(text)}")
    return name, value


def _time_format(form: str) -> str:
    if not is_time_format(form):
        raise argparse.ArgumentTypeError(
            "must be a format of strptime with the date, hour and minute, such as '%d.%m.%Y %H:%M:%S.%f'; "
            "%I needs %p, and a zone's name is plain text, with --timezone, and not %Z"
        )
    return form


def _zone(name: str) -> tzinfo:
    if zone := zone_named(name):
        return zone
    raise argparse.ArgumentTypeError(
        f"unknown time zone {name!r}; give a name such as America/New_York, or an offset such as +01:00"
    )


def _encoding(name: str) -> str:
    try:
        return io.TextIOWrapper(io.BytesIO(), name).encoding
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown text encoding {name!r}") from None


def _fix_mpid(text: str) -> str:
    if not re.fullmatch(rf"{PARTY}\d{{1,9}}|\d{{1,9}}(?:/\d{{1,9}})?", text, re.ASCII):
        raise argparse.ArgumentTypeError(
            "must be a tag (50), the tags on orders and on reports (50/57), or a PartyRole (party:1)"
        )
    return text
