"""Reads the events and the present settings for `whatif` and `settings review`."""

import argparse
import re
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from riskfuse._cli.event_files import events_from
from riskfuse._cli.options import history_from
from riskfuse._files import read_settings
from riskfuse._files.times import read_time
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Progress, tell
from riskfuse._text.wording import counted
from riskfuse._whatif.plans import Plan, held
from riskfuse._whatif.tape import Recorder, Tape, record_files
from riskfuse._whatif.world import Assumptions
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.members import Filter
from riskfuse.schemas.settings.checks import doubts
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.text import format_ts


class Input(NamedTuple):
    tape: Tape
    source: str
    settings_name: str
    plan: Plan  # the present settings, with the changes that apply to them
    reference: Settings  # what a user would have edited to make other settings


def read_doubting(path: str) -> Settings:
    settings = read_settings(path)
    for doubt in doubts(settings):
        tell(f"warning: {path}: {doubt}")
    return settings


def assumptions_from(args: argparse.Namespace) -> Assumptions:
    return Assumptions(args.reset_after, args.help_desk_after, args.latency or 0, args.requote)


def input_from(args: argparse.Namespace, others: Sequence[Settings] = ()) -> Input:
    if args.events and (args.start or args.end or args.files):
        args.usage_error("--from, --to and --files are for the journal, and cannot be given with EVENTS")
    given = None if args.settings is None else read_doubting(args.settings)
    wanted = Filter(args.firm, args.mpid, args.klass)
    if not args.events:
        recorder = Recorder(Settings(), [*others, *filter(None, [given])], wanted, args.timezone)
        source = _read_journal(args, recorder)
        tape = recorder.finish()
        if given is None:
            return Input(tape, source, "the journal's settings", tape.versions, tape.versions[-1])
        # The journal's changes built up its own settings from nothing, and would overwrite the file's.
        return Input(tape, source, args.settings, held(given, tape.versions), given)
    collect_only_the_young()
    first = given or Settings()
    recorder = Recorder(first, others, wanted, args.timezone)
    record_files(events_from(args), first, recorder)
    tape = recorder.finish()
    source = args.events[0] if len(args.events) == 1 else counted(len(args.events), "file")
    source = "standard input" if source == "-" else source
    name = args.settings or ("the input's settings" if tape.versions[-1].version else "MIAX's defaults")
    return Input(tape, source, name, tape.versions, given or tape.versions[-1])


def _read_journal(args: argparse.Namespace, recorder: Recorder) -> str:
    from riskfuse._cli.points import read_bound
    from riskfuse._whatif.journal import record_journal
    from riskfuse.streams.audit.ranges import check_order

    with history_from(args) as log, closing(Progress("read {:,} journal entries")) as progress:
        start, end = (
            read_bound(option, [_in_utc(option, point, args) for point in points], log)
            for option, points in (("--from", args.start), ("--to", args.end))
        )
        check_order(start, end, log)
        record_journal(log, start, end, recorder, progress.step)
        return f"{log.prefix}.journal"


def _in_utc(option: str, point: str, args: argparse.Namespace) -> str:
    """The output is in --timezone, so a time that is copied from it must be read in that zone too."""
    if re.search("[A-Za-z]:", point):  # a topic, before its partition
        return point
    try:
        return format_ts(read_time(point, args.timezone, args.date_order))
    except BadInputError as error:
        raise BadInputError(option, error.cause) from None
