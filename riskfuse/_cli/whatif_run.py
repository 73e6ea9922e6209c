"""Runs `riskfuse whatif` and `riskfuse settings review`. It is imported only when one of them is used."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Final, NamedTuple

from riskfuse._cli.event_files import events_from
from riskfuse._cli.options import history_from, print_jsonl
from riskfuse._cli.settings import read_and_warn
from riskfuse._cli.whatif import given_waits, reading_words
from riskfuse._files import settings_toml
from riskfuse._gc import collect_only_the_young
from riskfuse._text.terminal import Progress, escaped, say, tell
from riskfuse._text.wording import counted
from riskfuse._whatif import terminal, warnings
from riskfuse._whatif.alerts import alert_records
from riskfuse._whatif.assumptions import Assumptions
from riskfuse._whatif.comparison import Comparison
from riskfuse._whatif.confirmation import SettingsFile, confirmation
from riskfuse._whatif.plans import Plan, constant, overlaid
from riskfuse._whatif.recommending import as_recommended, recommend
from riskfuse._whatif.recording import Recorder, Recording, record_files
from riskfuse._whatif.results import SimulationResult
from riskfuse._whatif.review import VERDICTS, Thresholds, findings_of
from riskfuse._whatif.simulation import simulate_all
from riskfuse._whatif.study import Study, cautions, input_record
from riskfuse._whatif.sweep import Sweep, SweepOptions
from riskfuse._whatif.sweeper import Sweeper
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.members import Filter
from riskfuse.schemas.settings.checks import checked
from riskfuse.schemas.settings.model import Settings

_SWEEP_FLAGS: Final = ("limits", "periods", "max_triggers", "on_average", "per", "horizon", "write_settings")


def whatif(args: argparse.Namespace) -> int:
    _check_usage(args)
    study = _study(args)
    # Files first, so that a closed pipe does not lose them.
    if args.report is not None:
        from riskfuse._whatif import html  # Jinja is slow to import

        args.report.write_text(html.report(study), encoding="utf-8")
    if args.write_settings is not None:
        _write_settings(args.write_settings, study)
    if args.format == "jsonl":
        print_jsonl(study.records())
    else:
        terminal.print_study(study)
    _repeat_warnings(study.data_warnings(), args)
    for path in filter(None, (args.report, args.write_settings)):
        tell(f"wrote {path}")
    return 0


def _write_settings(path: Path, study: Study) -> None:
    if not any(sweep.best() for sweep in study.sweeps):
        causes = [f"{s.limit.who}, {s.where}: {warnings.why_not_found(s)}" for s in study.sweeps]
        raise RiskfuseError(f"{path} is not written. {'. '.join(causes)}")
    notes = [*(f"{text}." for text in study.data_warnings()), *study.sweep_warnings()]
    settings = checked(as_recommended(study.settings[1:], study.sweeps)[0])
    path.write_text(
        "".join(f"# Warning: {escaped(note)}\n" for note in notes) + settings_toml(settings), "utf-8"
    )


def _repeat_warnings(texts: list[str], args: argparse.Namespace) -> None:
    """Puts the warnings on standard error too, unless a person has just read them."""
    for text in texts if args.format == "jsonl" or not sys.stdout.isatty() else ():
        tell(f"warning: {text}")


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
    recording, source, name, before, reference, given = _input_from(args, [against] if against else [])
    if args.hold_settings:
        before = constant(reference, before)
    assumed = _assumptions_from(args)
    tried = before if against is None else overlaid(before, reference, against)
    sweeps, recommended = _sweeps(args, recording, tried)
    best = as_recommended(tried, sweeps)
    files = {"before": (before, SettingsFile(args.settings, given or Settings()))}
    if against is not None:
        files["after"] = tried, SettingsFile(args.against, against)
    if any(sweep.best() for sweep in sweeps):
        files["after" if against is None else "recommended"] = best, _recommended_file(args, best[-1])
    reading = reading_words(args.argv) if args.events else []
    confirmations = [confirmation(of, *each, reading, recording, assumed) for of, each in files.items()]
    after = best if against is None else tried
    result = recommended if against is None and recommended else simulate_all(recording, after, assumed)
    comparison = Comparison(recording, simulate_all(recording, before, assumed), result)
    names = name, args.against or "the recommended settings"
    final, follows = (before[-1], after[-1]), before[0] is not before[-1]
    return Study(source, names, final, follows, assumed, comparison, sweeps, recommended, confirmations)


def _recommended_file(args: argparse.Namespace, settings: Settings) -> SettingsFile:
    if args.write_settings is not None:
        return SettingsFile(str(args.write_settings), settings)
    names = (f"recommended{f'-{number}' if number > 1 else ''}.toml" for number in count(1))
    path = next(name for name in names if not Path(name).exists())
    secrets = argparse.ArgumentParser(add_help=False)  # a property of Kafka's may be a password
    secrets.add_argument("-X")
    command, *words = secrets.parse_known_args(args.argv)[1]
    return SettingsFile(path, settings, [command, "--write-settings", path, *words])


def _sweeps(
    args: argparse.Namespace, recording: Recording, plan: Plan
) -> tuple[list[Sweep], SimulationResult | None]:
    asked = args.sweep is not None or args.against is None or _has_sweep_options(args)
    if args.sweep == "none" or not (asked or args.report):
        return [], None
    options = SweepOptions(args.max_triggers, bool(args.on_average), args.limits, args.periods, args.horizon)
    with closing(Progress("sweeping: simulated {:,} events")) as progress:
        sweeper = Sweeper(recording, _assumptions_from(args), options, progress.step)
        sweeps, result = recommend(sweeper, plan, args.sweep, args.per == "class" or bool(args.klass))
    if asked and not sweeps:
        raise RiskfuseError(f"there is nothing to sweep: {_what_is_missing(args.sweep)}")
    return sweeps, result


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
    recording, source, name, plan, _, _ = _input_from(args)
    assumed = _assumptions_from(args)
    findings, result = findings_of(recording, plan[-1], assumed, thresholds)
    verdicts = Counter(finding["verdict"] for finding in findings)
    alerts = alert_records({"logged": recording.logged.alerts, "simulated": result.alerts})
    doubts = warnings.data_warnings(recording, plan[-1:], alerts)
    if args.format == "jsonl":
        stated = assumed.record() | thresholds._asdict()
        summary = {"type": "summary", "limits": len(findings), **{each: verdicts[each] for each in VERDICTS}}
        print_jsonl([input_record(recording, source), stated, *findings, *alerts, *cautions(doubts), summary])
    else:
        changed = ", as they stand after the input's changes" if plan[-1] is not plan[0] else ""
        say(f"{source}: {warnings.extent(recording)}")
        terminal.print_data_warnings(doubts)
        heading = f"The limits of {name}{changed}"
        terminal.print_review(findings, recording, plan[-1], heading, thresholds, assumed)
    _repeat_warnings(doubts, args)
    return int(args.check and verdicts["too_tight"] + verdicts["too_loose"] > 0)


class _Input(NamedTuple):
    recording: Recording
    source: str
    settings_name: str
    plan: Plan  # the current settings, with the changes that apply to them
    reference: Settings  # the settings that a user would have edited to make the --against file
    given: Settings | None  # those of --settings


def _assumptions_from(args: argparse.Namespace) -> Assumptions:
    latency_ms = 0 if args.latency is None and args.requote else args.latency
    return Assumptions(**given_waits(args), latency_ms=latency_ms, requote=args.requote or "logged")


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
                recording, source, "the journal's settings", recording.versions, recording.versions[-1], None
            )
        # The journal's changes are ignored, because they would overwrite the settings of the file.
        return _Input(recording, source, args.settings, constant(given, recording.versions), given, given)
    collect_only_the_young()
    first = given or Settings()
    recorder = Recorder(first, others, wanted, args.timezone)
    record_files(events_from(args, first), first, recorder)
    recording = recorder.finish()
    source = args.events[0] if len(args.events) == 1 else counted(len(args.events), "file")
    source = "standard input" if source == "-" else source
    name = args.settings or ("the input's settings" if recording.versions[-1].version else "MIAX's defaults")
    return _Input(recording, source, name, recording.versions, given or recording.versions[-1], given)


def _read_journal(args: argparse.Namespace, recorder: Recorder) -> str:
    from riskfuse._cli.points import read_range
    from riskfuse._whatif.from_journal import record_journal

    with history_from(args) as log, closing(Progress("read {:,} journal entries")) as progress:
        start, end = read_range(args, log, args.timezone, args.date_order)
        record_journal(log, start, end, recorder, progress.step)
        return f"{log.prefix}.journal"
