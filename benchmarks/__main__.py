"""The command line. It exits with 1 if a figure could not be had; a missed target is only reported."""

import argparse
import gc
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final

from benchmarks import calls, chart, days, files, growth, pause, report, storm, whatif
from benchmarks.contest import Contest, attempt, warm_broker
from benchmarks.lineup import CONTENDERS, RISKFUSE
from benchmarks.plan import FULL, QUICK, Plan
from benchmarks.processes import BUILD
from benchmarks.recording import recorded
from benchmarks.results import Figures, Results, Run
from benchmarks.sender import loopback_address
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import find_jars
from riskfuse.schemas.errors import RiskfuseError

_Tell = Callable[[str], None]

_CONTEST_PARTS: Final = ("throughput", "replay", "latency", "publisher", "sides", "workers")
# Each of these parts needs no broker or starts its own, and gives its cases by name.
_OTHER_PARTS: Final[dict[str, Callable[[Plan], dict[str, Callable[[], Figures]]]]] = {
    "growth": growth.cases,
    "pause": pause.cases,
    "day": growth.long_day,
    "days": days.cases,
    "files": files.cases,
    "calls": calls.cases,
    "whatif": whatif.cases,
    "storm": storm.cases,
}
_PARTS: Final = (*_CONTEST_PARTS, *_OTHER_PARTS)
_NAMES: Final = tuple(contender.name for contender in CONTENDERS)
_ON_REQUEST: Final = ("sides", "workers", "day", "quix", "faust")  # no target names them

# Deleted topics would otherwise stay for a minute, and be written to disk during the next measurement.
_BROKER_SETTINGS: Final = {"log.segment.delete.delay.ms": "1000"}


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measures riskfuse's speed.")
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=[*_PARTS, *_NAMES],
        metavar="NAME",
        help=f"parts ({', '.join(_PARTS)}) and contenders ({', '.join(_NAMES)}). The default for either is "
        f"all but {', '.join(_ON_REQUEST)}",
    )
    parser.add_argument("--runs", type=_positive, help="default: 3, or 1 with --only or --quick")
    parser.add_argument(
        "--load",
        nargs="+",
        type=_positive,
        default=[],
        metavar="N",
        help="records a second for latency; default: 25%%, 75%% and 125%% of Kafka Streams' full rate",
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it all works")
    broker = parser.add_mutually_exclusive_group()
    broker.add_argument("--serve", type=_positive, metavar="PORT", help="only warm a broker, and keep it up")
    broker.add_argument("--bootstrap", metavar="HOST:PORT", help="use this warm one-node broker on loopback")
    parser.add_argument("--released", metavar="DIR", help="use this install of 0.1.0")
    parser.add_argument("--out", type=Path, default=BUILD, metavar="DIR", help="default: build/bench")
    return parser.parse_args()


def _warm(broker: Broker, plan: Plan, tell: _Tell) -> str:
    tell("warming the broker")
    warm_broker(broker.bootstrap, plan.broker_warm_up_s)
    return broker.bootstrap


def _serve(port: int, plan: Plan, tell: _Tell) -> None:
    with Broker(port, progress=tell, settings=_BROKER_SETTINGS) as broker:
        tell(f"ready for --bootstrap {_warm(broker, plan, tell)}; stop it with Ctrl-C")
        broker.wait()


def _bootstrap(given: str | None, results: Results, tell: _Tell, held: ExitStack) -> str:
    if given:
        loopback_address(given)
        results.versions["broker"] = "one that was already running"
        return given
    broker = held.enter_context(Broker(progress=tell, settings=_BROKER_SETTINGS))
    results.versions["broker"] = next(find_jars(tell).glob("kafka_2*.jar")).stem
    return _warm(broker, results.plan, tell)


def _chosen(among: tuple[str, ...], only: list[str]) -> list[str]:
    return [name for name in among if name in only] or [name for name in among if name not in _ON_REQUEST]


def _run(args: argparse.Namespace, results: Results, tell: _Tell) -> None:
    plan, parts, names = results.plan, _chosen(_PARTS, args.only), _chosen(_NAMES, args.only)
    results.versions[RISKFUSE.name] = RISKFUSE.install()
    tell(results.versions[RISKFUSE.name])
    if {"growth", *_CONTEST_PARTS}.intersection(parts):
        recorded(plan.shape, plan.recorded)
    with ExitStack() as held:
        contest = None
        if set(_CONTEST_PARTS).intersection(parts):
            contest = Contest(_bootstrap(args.bootstrap, results, tell, held), results, tell, held)
        for number in range(args.runs or (1 if args.only or args.quick else 3)):
            tell(f"run {number + 1}")
            results.runs.append(run := Run())
            if contest is not None:
                contest.run(run, parts, names, args.load)
            for part in (part for part in parts if part in _OTHER_PARTS):
                for name, measure in _OTHER_PARTS[part](plan).items():
                    run.other[name] = attempt(f"{part}: {name}", measure, tell)


def _write(results: Results, stem: Path) -> None:
    """Writes all that has been found so far. Each file is replaced whole, so an interruption spoils none."""
    texts = {".json": report.as_json(results), ".md": report.as_text(results)}
    if picture := chart.svg(report.latencies(results)):
        texts[".svg"] = picture
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix, text in texts.items():
        stem.with_suffix(".new").write_text(text)
        stem.with_suffix(".new").replace(stem.with_suffix(suffix))


def main() -> int:
    args, start = _arguments(), time.monotonic()
    results = Results(
        replace(QUICK if args.quick else FULL, bootstrap=args.bootstrap, released=args.released)
    )
    stem = args.out / "-".join(["bench", *args.only, *["quick"] * args.quick])

    def tell(words: str) -> None:
        """Reports a step, and saves the results. It is never called while something is timed."""
        results.seconds = time.monotonic() - start
        print(f"{results.seconds:4.0f} s  {words}", file=sys.stderr, flush=True)
        if results.runs:
            _write(results, stem)

    gc.disable()  # a collection would walk millions of records, with the stopwatch in this process
    work = partial(_serve, args.serve, results.plan) if args.serve else partial(_run, args, results)
    try:
        work(tell)
        status = int(results.has_failures())
    except RiskfuseError as error:
        print(error, file=sys.stderr)
        status = 1
    except KeyboardInterrupt:
        status = 130
    if results.runs:
        tell(f"the results are in {stem}.*")
        print(report.as_text(results), end="")
    return status


if __name__ == "__main__":
    sys.exit(main())
