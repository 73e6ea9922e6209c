"""`settings set`, which changes single fields of one entry, as the Help Desk or as the member."""

import argparse
from typing import Final

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_kafka_command,
    add_request_options,
    cluster_from,
    print_answer,
    request_from,
)
from riskfuse._files.settings import read_setting
from riskfuse._text.terminal import tell
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Record
from riskfuse.schemas.members import MEMBER_TABLES, NAME_KINDS, KnownNames
from riskfuse.schemas.routes import Routes
from riskfuse.schemas.settings.differences import ENABLED
from riskfuse.schemas.settings.edits import edit_of, scope_of
from riskfuse.schemas.settings.measures import measure_notes
from riskfuse.schemas.settings.tables import ALL_TABLES, MEASURES
from riskfuse.schemas.validation import REQUESTERS

_NAME_HELP: Final = {
    "mpid": "the entry's MPID",
    "class": "the entry's option class; leave it out for the entry that applies to all classes",
    "firm": "the entry's firm, or with --mpid the firm that asks",
    "group": "the entry's group; a member names its owner with --requested-by",
}


def add_set(commands: Subparsers) -> None:
    more = (
        "The entry keeps its other fields, and is created if there is none. Name a rate with counts=, and "
        "with id= if it has one. Example: riskfuse settings set arm --mpid MM1 --by member percent=120"
    )
    parser = add_kafka_command(commands, "set", "change some fields of one entry", more)
    parser.epilog = " ".join(measure_notes(MEASURES))
    add = parser.add_argument
    others = ", ".join(table for table in ALL_TABLES if table not in MEMBER_TABLES)
    add("table", metavar="TABLE", help=f"{', '.join(MEMBER_TABLES)}, or for the Help Desk also {others}")
    meaning = "a field and its value, as in the settings file; a list may be written as SPY,QQQ"
    # With nargs="*", argparse would take no pair that follows an option.
    add("pairs", nargs="+", default=[], metavar="KEY=VALUE", help=meaning).required = False
    for kind, meaning in _NAME_HELP.items():
        add(f"--{kind}", help=meaning)
    meaning = "put a field back to its default; you can repeat this option"
    add("--unset", action="append", default=[], metavar="KEY", help=meaning)
    add("--remove", action="store_true", help="remove the whole entry")
    meaning = "make the change as the member or as the Help Desk (default: %(default)s)"
    add("--by", choices=REQUESTERS, default="help_desk", help=meaning)
    add("--unlisted", action="store_true", help="accept an MPID, firm or group that the settings do not list")
    add_request_options(parser)
    parser.set_defaults(func=set_fields, usage_error=parser.error)


def set_fields(args: argparse.Namespace) -> int:
    from riskfuse.streams.clients.publisher import Publisher

    edit = _edit_from(args)
    for note in measure_notes(pair.partition("=")[0] for pair in args.pairs):
        tell(note)
    with Publisher(cluster_from(args)) as publisher:
        if not args.unlisted and not edit["remove"]:  # the worker refuses to remove what is not there
            _check_names(edit, publisher.routes)
        change = {"edit": [edit], "by": args.by, "requested_by": _asker(edit, args, publisher.routes)}
        answer = publisher.ask(request_from("settings", change, args), args.timeout)
    return print_answer(answer, args)


def _edit_from(args: argparse.Namespace) -> Record:
    if args.table not in ALL_TABLES:
        raise fields.unknown_key(args.table, ALL_TABLES, "table")
    table, given = ALL_TABLES[args.table], _names_from(args)
    for pair in args.pairs:
        key, _, text = pair.partition("=")
        if not key or not text:  # an empty shell variable must not unset a limit
            args.usage_error(f"{fields.shown(pair)} is not KEY=VALUE; to unset a field, give --unset KEY")
        if key in given:
            args.usage_error(f"{fields.shown(key)} is given twice")
        try:
            given[key] = read_setting(
                key, text, table.checks.get(key, fields.flag if key == ENABLED else None)
            )
        except BadInputError as error:
            raise error.within(args.table) from None
    is_off = not table.fields and not given.pop(ENABLED, True)
    return edit_of(args.table, given, args.unset, args.remove or is_off)


def _names_from(args: argparse.Namespace) -> Record:
    """Returns the entry's keys that the options give."""
    identity, names = ALL_TABLES[args.table].identity, {}
    for kind in _NAME_HELP:
        key = "id" if kind == args.table else kind
        if (name := getattr(args, kind)) is None or (kind == "firm" and "mpid" in identity):
            continue
        if key not in identity:  # ignoring it would change more than was meant
            args.usage_error(f"--{kind} does not apply to {args.table}")
        names[key] = name
    return names


def _check_names(edit: Record, routes: Routes) -> None:
    """An entry under a mistyped name would be granted, and would protect nobody."""
    known, scope = KnownNames.in_routes(routes), scope_of(edit["table"], edit)
    if not any(route["type"] == "firm" for route in routes.records.values()):
        return
    for kind in NAME_KINDS:
        unknown = known.error_for(kind, scope.get(kind))
        if unknown and (kind != "class" or unknown.is_slip):  # the routes list only some classes
            raise RiskfuseError(f"nothing was sent: {unknown} (if the name is right, give --unlisted)")


def _asker(edit: Record, args: argparse.Namespace, routes: Routes) -> str | None:
    """A member that names no firm is taken to be the one whose MPID or firm the entry has."""
    named: str | None = args.requested_by or (args.firm if "mpid" in edit else None)
    if named or args.by != "member":
        return named
    return routes.key_of(("quotes", edit["mpid"])) if "mpid" in edit else edit.get("firm")
