"""The options of every command that reads files of events."""

import argparse
import io
import zoneinfo
from datetime import UTC, tzinfo

from riskfuse._files.columns import FIELDS, field_named
from riskfuse._files.fix.members import mpid_place
from riskfuse._files.times import fixed_zone
from riskfuse.schemas.fields import shown


def add_event_file_options(parser: argparse.ArgumentParser, needed: bool = True) -> None:
    parser.add_argument(
        "events",
        nargs="+" if needed else "*",
        metavar="EVENTS",
        help="JSON Lines, CSV, Avro or FIX, plain or gzipped; - is standard input",
    )
    add = parser.add_argument_group("reading the files").add_argument
    add("--skip-bad", action="store_true", help="report and count bad rows instead of stopping at the first")
    add(
        "--timezone",
        type=_zone,
        default=UTC,
        metavar="ZONE",
        help="of times that state none, such as America/New_York or +01:00 (default: UTC)",
    )
    add("--date-order", choices=("dmy", "mdy"), help="how to read a date such as 01/02/2026")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where a file leaves it in doubt")
    add("--encoding", type=_encoding, metavar="NAME", help="if not UTF-8, UTF-16 or Windows-1252")
    add(
        "--column",
        type=_assignment,
        action="append",
        default=[],
        metavar="FIELD=NAME",
        help="take this field from a column of another name, or from several: ts=Date+Time; may be repeated",
    )
    add(
        "--default",
        type=_assignment,
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="for rows that lack this field, such as type=execution or mpid=MM1; may be repeated",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="FIELD",
        help="pass over this field or column without a word; may be repeated",
    )
    add(
        "--fix-mpid",
        type=mpid_place,
        metavar="TAG",
        help="the FIX tag that holds the MPID, such as 49, 50 or 115, or a PartyRole, as in party:1",
    )
    add(
        "--fix-fills",
        choices=("quote", "order", "meo"),
        help="what FIX execution reports are about, where no log has the member's own order message",
    )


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
