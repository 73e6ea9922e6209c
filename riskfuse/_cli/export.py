"""`riskfuse export`: the history as Avro container files, which need no broker."""

import argparse
from contextlib import closing
from pathlib import Path

from riskfuse._cli import Subparsers
from riskfuse._cli.history import add_history_command, history_from, print_jsonl
from riskfuse._text.terminal import Progress, print_table, tell
from riskfuse._text.wording import counted
from riskfuse.schemas.events import Record


def add_commands(subparsers: Subparsers) -> None:
    more = "status, replay, verify and explain read them with --files, and then need no broker."
    parser = add_history_command(subparsers, "export", "write the history to Avro container files", more)
    parser.add_argument("folder", type=Path, metavar="DIR", help="created if missing; it must hold no export")
    parser.set_defaults(func=export)


def export(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit import export

    with history_from(args, exact=True) as log, closing(Progress("exported {:,} records")) as progress:
        files = export.export(log, args.folder, progress.step)
    if args.format == "jsonl":
        print_jsonl(files)
    else:
        topics = dict.fromkeys(file["topic"] for file in files)
        print_table(["TOPIC", "RECORDS", "BYTES"], [_totals(topic, files) for topic in topics])
    tell(f"wrote {counted(len(files), 'file')} to {args.folder}")
    return 0


def _totals(topic: str, files: list[Record]) -> list[object]:
    return [topic, *(sum(f[key] for f in files if f["topic"] == topic) for key in ("records", "bytes"))]
