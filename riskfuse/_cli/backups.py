"""`export`, `archive` and `import`: the commands that move history between Kafka and files."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from riskfuse._cli import Subparsers
from riskfuse._cli.options import (
    add_history_command,
    add_kafka_command,
    add_point_option,
    add_range_options,
    cluster_from,
    history_from,
    prepare_to_read_history,
    print_jsonl,
)
from riskfuse._cli.topic_options import add_framing_option, add_layout_options, apply_topic_options
from riskfuse._text.terminal import Progress, add_format_option, print_table, say, tell
from riskfuse._text.wording import counted, when
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Record

if TYPE_CHECKING:
    from riskfuse.streams.audit.ranges import Bound, Point


def add_commands(subparsers: Subparsers) -> None:
    more = (
        "Every command that reads history can read these files with --files, and `riskfuse import` can "
        "start a deployment from them. A range is widened to whole days, each ending with an end_of_day."
    )
    parser = add_history_command(subparsers, "export", "write the history to Avro container files", more)
    meaning = "the folder to write to, which is created if needed and must not hold an earlier export"
    parser.add_argument("folder", type=Path, metavar="DIR", help=meaning)
    add_range_options(parser)
    parser.set_defaults(func=export)

    more = (
        "It exports the days, reads the export back and verifies it, and only then deletes them from Kafka. "
        "If it is stopped, run it again. Commands that read history then need --archive DIR for those days."
    )
    parser = add_kafka_command(subparsers, "archive", "move whole days of history from Kafka to files", more)
    meaning = "the folder of archives, in which each run makes a new folder"
    parser.add_argument("folder", type=Path, metavar="DIR", help=meaning)
    add_point_option(parser, "--before", "before", "archive the days that had ended by this point; required")
    add_format_option(parser)
    parser.set_defaults(func=archive, usage_error=parser.error)

    more = (
        "The deployment under --prefix goes on from where the export ends, with its blocks, open orders, "
        "counts, pauses and settings history. The prefix must be unused. Start its workers afterwards."
    )
    parser = add_kafka_command(subparsers, "import", "create a deployment from an export", more)
    meaning = "an export, or a folder of exports or archives; of several, the one that goes furthest is used"
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR", help=meaning)
    add_layout_options(parser, "as many as the export has")
    add_framing_option(parser)
    add_format_option(parser)
    parser.set_defaults(func=import_)


def _in_every_partition(option: str, bound: "Bound", partitions: int) -> list["Point"]:
    """Files that lacked a partition would pass for a history in which nothing happened there."""
    points = [point for partition in range(partitions) if (point := bound.of(partition))]
    if 0 < len(points) < partitions:
        raise BadInputError(option, f"needs a time, or an offset in each of the {partitions} partitions")
    return points


def export(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_range
    from riskfuse.streams.audit.days import days_within
    from riskfuse.streams.audit.export import export

    with history_from(args, exact=True) as log, closing(Progress("exported {:,} records")) as progress:
        start, end = read_range(args, log)
        _in_every_partition("--from", start, log.partitions)
        _in_every_partition("--to", end, log.partitions)
        files = export(days_within(log, start, end, range(log.partitions)), args.folder, progress.step)
    if args.format == "jsonl":
        print_jsonl(files)
    else:
        topics = dict.fromkeys(file["topic"] for file in files)
        print_table(["TOPIC", "RECORDS", "BYTES"], [_totals(topic, files) for topic in topics])
    tell(f"wrote {counted(len(files), 'file')} to {args.folder}")
    return 0


def _totals(topic: str, files: list[Record]) -> list[object]:
    return [topic, *(sum(f[key] for f in files if f["topic"] == topic) for key in ("records", "bytes"))]


def archive(args: argparse.Namespace) -> int:
    from riskfuse._cli.points import read_bound
    from riskfuse.streams.audit.archive import archive, last_days
    from riskfuse.streams.audit.history import open_history

    if not args.before:
        args.usage_error("--before is required")
    prepare_to_read_history()
    cluster = cluster_from(args)
    with open_history(cluster, exact=True) as log, closing(Progress("checked {:,} records")) as progress:
        before = _in_every_partition("--before", read_bound("--before", args.before, log), log.partitions)
        if (cuts := last_days(log, before)) is None:
            tell(
                "nothing to archive: Kafka holds no day whose end_of_day every partition had applied by then"
            )
            return 0
        done = archive(cluster, log, cuts, args.folder, progress.step)
    if args.format == "jsonl":
        counts = {"entries": done.entries, "records": done.records}
        print_jsonl([{"type": "archived", "folder": str(done.folder), "until_ts": done.day_ts, **counts}])
    else:
        entries = counted(done.entries, "journal entry", "journal entries")
        say(f"Archived the days up to {when(done.day_ts)} in {done.folder}.")
        say(f"Verified {entries}, and then deleted {counted(done.records, 'record')} from Kafka.")
    return 0


def import_(args: argparse.Namespace) -> int:
    from riskfuse.streams.audit.archives import newest_export
    from riskfuse.streams.audit.importing import Import

    prepare_to_read_history()
    cluster, source = apply_topic_options(args, cluster_from(args)), newest_export(args.folders)
    with closing(Progress("applied {:,} journal entries")) as progress:
        job = Import(source, cluster, args.partitions or source.partitions, progress.step)
    job.write(args.replication, args.framing == "confluent")
    summary = job.summary()
    if args.format == "jsonl":
        print_jsonl([summary | {"folder": str(source.folder)}])
    else:
        nouns = {"blocks": "block", "orders": "open order", "quotes": "quote", "pauses": "RPM pause"}
        held = ", ".join(counted(summary[key], noun) for key, noun in nouns.items())
        newest = f"Its newest quote, order or fill is from {when(summary['ts'])}. " if summary["ts"] else ""
        partitions = counted(summary["partitions"], "partition")
        say(f"Imported {source.folder} as {cluster.prefix}, with {partitions}.")
        say(f"It has {held} and version {summary['settings_version']} of the settings.")
        say(f"{newest}Start its workers, and then its gateways.")
    return 0
