"""The options of every command that reads files of events."""

import argparse
import io
import re
import zoneinfo
from collections.abc import Iterator
from dataclasses import fields
from datetime import UTC, tzinfo

from riskfuse._files import ReadOptions, read_events
from riskfuse._files.columns import FIELDS, field_named
from riskfuse._files.fix.mpids import PARTY
from riskfuse._files.times import fixed_zone
from riskfuse.schemas.decisions import Cause
from riskfuse.schemas.events import Event
from riskfuse.schemas.fields import shown
from riskfuse.schemas.settings.model import Settings


def add_event_file_options(parser: argparse.ArgumentParser, needed: bool = True) -> None:
    parser.add_argument(
        "events",
        nargs="+" if needed else "*",
        metavar="EVENTS",
        help="read these JSON Lines, CSV, Avro or FIX files, plain or gzipped; - is standard input",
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
        choices=("dmy", "mdy"),
        help="say whether the day or the month comes first in a date such as 01/02/2026",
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


def _zone(name: str) -> tzinfo:
    try:
        return fixed_zone(name) or zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise argparse.ArgumentTypeError(
            f"unknown time zone {name!r}; give a name such as America/New_York, or an offset such as +01:00"
        ) from None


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
