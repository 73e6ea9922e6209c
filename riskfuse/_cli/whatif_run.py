"""Runs `riskfuse whatif` and `riskfuse settings review`. It is imported only when one of them is used."""

import argparse
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Final, NamedTuple

from riskfuse._cli.event_files import events_from
from riskfuse._cli.options import history_from, print_jsonl
from riskfuse._cli.settings import read_and_warn
from riskfuse._files import settings_toml
from riskfuse._files.times import read_time
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Progress, say, tell
from riskfuse._text.wording import counted
from riskfuse._whatif import terminal, warnings
from riskfuse._whatif.recording import Recorder, Recording, record_files
from riskfuse._whatif.review import VERDICTS, Thresholds, findings_of
from riskfuse._whatif.simulation import Assumptions, Plan, constant, overlaid
from riskfuse._whatif.study import (
    Study,
    as_recommended,
    check_recommendations,
    compare,
    input_record,
    recommended,
    sweeps_of,
)
from riskfuse._whatif.sweep import Sweep, Sweeper, SweepOptions
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.members import Filter
from riskfuse.schemas.settings.model import Settings
from riskfuse.schemas.text import format_ts

_SWEEP_FLAGS: Final = ("limits", "periods", "max_triggers", "on_average", "per", "horizon", "write_settings")


def whatif(args: argparse.Namespace) -> int:
    _check_usage(args)
    study = _study(args)
    # Files first, so that a closed pipe does not lose them.
    if args.report is not None:
        from riskfuse._whatif import html  # Jinja is slow to import

        args.report.write_text(html.report(study), encoding="utf-8")
    if args.write_settings is not None:
        if not any(sweep.best() for sweep in study.sweeps):
            raise RiskfuseError(
                f"no setting tried stays within the budget, so {args.write_settings} is not written"
            )
        args.write_settings.write_text(settings_toml(recommended(study.settings[1], study.sweeps)), "utf-8")
    if args.format == "jsonl":
        print_jsonl(study.records())
    else:
        terminal.print_study(study)
    for warning in study.data_warnings():
        tell(f"warning: {warning}")
    for path in filter(None, (args.report, args.write_settings)):
        tell(f"wrote {path}")
    return 0


def _check_usage(args: argparse.Namespace) -> None:
    if args.sweep == "none" and (args.against is None or _has_sweep_options(args)):
        args.usage_error("--sweep none needs --against, and takes none of a sweep's options")
    if args.limits and args.sweep is None:
        args.usage_error("--limits needs --sweep, to say which limit the values are for")
    if args.klass and args.per == "mpid":
        args.usage_error("--class sweeps that class alone, so it cannot be given with --per mpid")
    inputs = {Path(name).resolve() for name in (*args.events, args.settings, args.against) if name}
    for path in filter(None, (args.report, args.write_settings)):  # before the work, which may be long
        if path.resolve() in inputs:
            args.usage_error(f"{path} is also given as another file, which would be overwritten")
        if path.is_dir() or not path.parent.is_dir():
            raise RiskfuseError(f"{path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}")
        inputs.add(path.resolve())


def _has_sweep_options(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in _SWEEP_FLAGS)


def _study(args: argparse.Namespace) -> Study:
    against = None if args.against is None else read_and_warn(args.against)
    recording, source, name, before, reference = _input_from(args, [against] if against else [])
    if args.hold_settings:
        before = constant(reference, before)
    after = before if against is None else overlaid(before, reference, against)
    sweeps = _sweeps(args, recording, after)
    if against is None:
        after = as_recommended(before, sweeps)
    names, assumed = (name, args.against or "the recommended settings"), _assumptions_from(args)
    comparison = compare(recording, before, after, assumed)
    remarks = check_recommendations(recording, after, sweeps, assumed)
    final, follows_changes = (before[-1], after[-1]), before[0] is not before[-1]
    return Study(source, names, final, follows_changes, assumed, comparison, sweeps, remarks)


def _sweeps(args: argparse.Namespace, recording: Recording, plan: Plan) -> list[Sweep]:
    asked = args.sweep is not None or args.against is None or _has_sweep_options(args)
    if args.sweep == "none" or not (asked or args.report):
        return []
    any_latency = args.latency is None
    options = SweepOptions(
        args.max_triggers, bool(args.on_average), args.limits, args.periods, args.horizon, any_latency
    )
    with closing(Progress("sweeping: simulated {:,} events")) as progress:
        sweeper = Sweeper(recording.days, plan, _assumptions_from(args), options, progress.step)
        sweeps = sweeps_of(recording, plan[-1], sweeper, args.sweep, args.per == "class" or bool(args.klass))
    if asked and not sweeps:
        raise RiskfuseError(f"there is nothing to sweep: {_what_is_missing(args.sweep)}")
    return sweeps


def _what_is_missing(kind: str | None) -> str:
    arm = "no fill is of a Standard quote or a resting MEO order"
    if kind is None:
        return f"{arm}, and no event counts toward an RPM rate that is set; --sweep rpm.orders suggests one"
    if kind.startswith("rpm"):
        return f"no MPID that a [[firm]] lists has {'orders' if kind == 'rpm.orders' else 'fills of orders'}"
    return f"{arm}{' and has a price' * (kind == 'arm.notional')}"


def review(args: argparse.Namespace) -> int:
    thresholds = Thresholds(args.tight_at, args.tight_days, args.near_at, args.loose_at)
    if args.loose_at >= args.tight_at or args.tight_days > 100:
        args.usage_error("--loose-at must be below --tight-at, and --tight-days at most 100")
    recording, source, name, plan, _ = _input_from(args)
    assumed = _assumptions_from(args)
    findings, result = findings_of(recording, plan[-1], assumed, thresholds)
    verdicts = Counter(finding["verdict"] for finding in findings)
    if args.format == "jsonl":
        stated = {"type": "assumptions", **assumed._asdict(), **thresholds._asdict()}
        summary = {"type": "summary", "limits": len(findings), **{each: verdicts[each] for each in VERDICTS}}
        print_jsonl([input_record(recording, source), stated, *findings, summary])
    else:
        changed = ", as they stand after the input's changes" if plan[-1] is not plan[0] else ""
        say(f"{source}: {warnings.extent(recording)}")
        heading = f"The limits of {name}{changed}"
        terminal.print_review(findings, recording, plan[-1], heading, thresholds, assumed)
    for warning in warnings.data_warnings(recording, plan[-1:], [result]):
        tell(f"warning: {warning}")
    return int(args.check and verdicts["too_tight"] + verdicts["too_loose"] > 0)


class _Input(NamedTuple):
    recording: Recording
    source: str
    settings_name: str
    plan: Plan  # the current settings, with the changes that apply to them
    reference: Settings  # the settings that a user would have edited to make the --against file


def _assumptions_from(args: argparse.Namespace) -> Assumptions:
    return Assumptions(args.reset_after, args.help_desk_after, args.latency or 0, args.requote)


def _input_from(args: argparse.Namespace, others: Sequence[Settings] = ()) -> _Input:
    if args.events and (args.start or args.end or args.files):
        args.usage_error("--from, --to and --files are for the journal, and cannot be given with EVENTS")
    given = None if args.settings is None else read_and_warn(args.settings)
    wanted = Filter(args.firm, args.mpid, args.klass)
    if not args.events:
        recorder = Recorder(Settings(), [*others, *filter(None, [given])], wanted, args.timezone)
        source = _read_journal(args, recorder)
        recording = recorder.finish()
        if given is None:
            return _Input(
                recording, source, "the journal's settings", recording.versions, recording.versions[-1]
            )
        # The journal's changes are ignored, because they would overwrite the settings of the file.
        return _Input(recording, source, args.settings, constant(given, recording.versions), given)
    collect_only_the_young()
    first = given or Settings()
    recorder = Recorder(first, others, wanted, args.timezone)
    record_files(events_from(args, first), first, recorder)
    recording = recorder.finish()
    source = args.events[0] if len(args.events) == 1 else counted(len(args.events), "file")
    source = "standard input" if source == "-" else source
    name = args.settings or ("the input's settings" if recording.versions[-1].version else "MIAX's defaults")
    return _Input(recording, source, name, recording.versions, given or recording.versions[-1])


def _read_journal(args: argparse.Namespace, recorder: Recorder) -> str:
    from riskfuse._cli.points import read_bound
    from riskfuse._whatif.from_journal import record_journal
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
    """Converts a time from --timezone, so that a time copied from the output means the same moment."""
    if re.search("[A-Za-z]:", point):  # a topic, before its partition
        return point
    try:
        return format_ts(read_time(point, args.timezone, args.date_order))
    except BadInputError as error:
        raise BadInputError(option, error.cause) from None
