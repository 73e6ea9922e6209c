"""`riskfuse whatif`: what other settings would have done, and which to choose."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Final

from riskfuse._cli import Subparsers
from riskfuse._cli import whatif_options as options
from riskfuse._cli.options import print_jsonl
from riskfuse._files import settings_toml
from riskfuse._text.terminal import Progress, tell
from riskfuse.schemas.errors import RiskfuseError
from riskfuse.schemas.settings.tables import MEASURES

if TYPE_CHECKING:
    from riskfuse._whatif.plans import Plan
    from riskfuse._whatif.study import Study
    from riskfuse._whatif.sweep import Sweep
    from riskfuse._whatif.tape import Tape

_SWEEPS: Final = ("arm", *(f"arm.{measure}" for measure in MEASURES), "rpm.orders", "rpm.contracts", "none")
_SWEEP_OPTIONS: Final = (
    "limits",
    "periods",
    "max_triggers",
    "on_average",
    "per",
    "horizon",
    "write_settings",
)


def add_commands(subparsers: Subparsers) -> None:
    more = "With no --against, it sweeps the limits and compares with those that it recommends."
    parser = options.add_tape_command(subparsers, "whatif", "show what other settings would have done", more)
    add = parser.add_argument
    add("--against", metavar="FILE", help="the settings to try; a sweep then varies these")
    add("--hold-settings", action="store_true", help="pass over the changes of settings in the input")
    add("--report", type=Path, metavar="FILE", help="also write an HTML report, with a sweep and a timeline")
    add = parser.add_argument_group("sweeping a limit against its period").add_argument
    add(
        "--sweep",
        choices=_SWEEPS,
        metavar="LIMIT",
        help=f"{', '.join(_SWEEPS)} (default: arm and RPM's rates)",
    )
    add("--max-triggers", type=options.number, metavar="N", help="a day (default: 3 for ARM, 0 for RPM)")
    add("--on-average", action="store_true", default=None, help="hold the mean day to it, not every day")
    add("--per", choices=("mpid", "class"), help="one ARM setting for each MPID (the default) or each class")
    add("--limits", type=options.numbers, metavar="LIST", help="such as 100,150,200 or 100:500:25")
    add("--periods", type=options.periods_ms, metavar="LIST", help="such as 500ms,1s,2s")
    add(
        "--horizon",
        type=options.period_ms,
        metavar="TIME",
        help="the tightest setting lets least build up in this time (default: the period now set)",
    )
    add("--write-settings", type=Path, metavar="FILE", help="write the whole settings, as recommended")
    parser.set_defaults(func=whatif)


def whatif(args: argparse.Namespace) -> int:
    from riskfuse._whatif import report, terminal
    from riskfuse._whatif.study import recommended

    _check_usage(args)
    study = _study(args)
    # Files first, so that a closed pipe does not lose them.
    if args.report is not None:
        args.report.write_text(report.report(study), encoding="utf-8")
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
    for doubt in study.doubts():
        tell(f"warning: {doubt}")
    for path in filter(None, (args.report, args.write_settings)):
        tell(f"wrote {path}")
    return 0


def _check_usage(args: argparse.Namespace) -> None:
    if args.sweep == "none" and (args.against is None or _shapes_a_sweep(args)):
        args.usage_error("--sweep none needs --against, and takes none of a sweep's options")
    if args.limits and args.sweep is None:
        args.usage_error("--limits needs --sweep, to say which limit they are")
    if args.klass and args.per == "mpid":
        args.usage_error("--class sweeps that class alone, so it cannot be given with --per mpid")
    inputs = {Path(name).resolve() for name in (*args.events, args.settings, args.against) if name}
    for path in filter(None, (args.report, args.write_settings)):  # before the work, which may be long
        if path.resolve() in inputs:
            args.usage_error(f"{path} is also given as another file, which would be overwritten")
        if path.is_dir() or not path.parent.is_dir():
            raise RiskfuseError(f"{path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}")
        inputs.add(path.resolve())


def _shapes_a_sweep(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in _SWEEP_OPTIONS)


def _study(args: argparse.Namespace) -> "Study":
    from riskfuse._cli.whatif_input import assumptions_from, input_from, read_doubting
    from riskfuse._whatif.plans import held, overlaid
    from riskfuse._whatif.study import Study, as_recommended, cautions_about, compare

    against = None if args.against is None else read_doubting(args.against)
    tape, source, name, before, reference = input_from(args, [against] if against else [])
    if args.hold_settings:
        before = held(reference, before)
    after = before if against is None else overlaid(before, reference, against)
    sweeps = _sweeps(args, tape, after)
    if against is None:
        after = as_recommended(before, sweeps)
    names, assumed = (name, args.against or "the recommended settings"), assumptions_from(args)
    comparison, cautions = compare(tape, before, after, assumed), cautions_about(tape, after, sweeps, assumed)
    follows_changes = before[0] is not before[-1]
    return Study(
        source, names, (before[-1], after[-1]), follows_changes, assumed, comparison, sweeps, cautions
    )


def _sweeps(args: argparse.Namespace, tape: "Tape", plan: "Plan") -> list["Sweep"]:
    from riskfuse._cli.whatif_input import assumptions_from
    from riskfuse._whatif.study import sweeps_of
    from riskfuse._whatif.sweep import Sweeper, Wish

    asked = args.sweep is not None or args.against is None or _shapes_a_sweep(args)
    if args.sweep == "none" or not (asked or args.report):
        return []
    any_latency = args.latency is None
    wish = Wish(
        args.max_triggers, bool(args.on_average), args.limits, args.periods, args.horizon, any_latency
    )
    with closing(Progress("sweeping: played {:,} events")) as progress:
        sweeper = Sweeper(tape.days, plan, assumptions_from(args), wish, progress.step)
        sweeps = sweeps_of(tape, plan[-1], sweeper, args.sweep, args.per == "class" or bool(args.klass))
    if asked and not sweeps:
        raise RiskfuseError(f"there is nothing to sweep: {_what_is_missing(args.sweep)}")
    return sweeps


def _what_is_missing(kind: str | None) -> str:
    arm = "no fill is of a Standard quote or a resting MEO order"
    if kind is None:
        return f"{arm}, and no event counts toward an RPM rate that is set; --sweep rpm.orders offers one"
    if kind.startswith("rpm"):
        return f"no MPID that a [[firm]] lists has {'orders' if kind == 'rpm.orders' else 'fills of orders'}"
    return f"{arm}{' and has a price' * (kind == 'arm.notional')}"
