"""The command line. It exits with 1 if a figure could not be had; a missed target is only reported."""

import argparse
import gc
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Final

from benchmarks import chart, growth, report
from benchmarks.contest import Contest, attempt
from benchmarks.latency import Latency
from benchmarks.lineup import ECHO, FLOOR, RISKFUSE, RIVALS
from benchmarks.plan import FULL, QUICK
from benchmarks.processes import BUILD
from benchmarks.results import Results
from benchmarks.sender import loopback_address
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import find_jars
from riskfuse.schemas.errors import RiskfuseError

_KAFKA_PARTS: Final = ("throughput", "sides", "replay", "workers", "latency", "chart")
_NAMES: Final = tuple(contender.name for contender in (RISKFUSE, FLOOR, ECHO, *RIVALS))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measures riskfuse's speed.")
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=[*_KAFKA_PARTS, "growth", *_NAMES],
        metavar="NAME",
        help=f"parts ({', '.join(_KAFKA_PARTS)}, growth; by default all but growth) and contenders "
        f"({', '.join(_NAMES)}). Every part on Kafka needs riskfuse's throughput, so that always runs",
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it all works")
    parser.add_argument("--bootstrap", metavar="HOST:PORT", help="use this one-node broker on loopback")
    parser.add_argument("--out", type=Path, default=BUILD, metavar="DIR", help="default: build/bench")
    return parser.parse_args()


def _run(args: argparse.Namespace, results: Results) -> None:
    start = time.monotonic()

    def tell(words: str) -> None:
        print(f"{time.monotonic() - start:4.0f} s  {words}", file=sys.stderr, flush=True)

    names = [name for name in args.only if name in _NAMES] or _NAMES
    parts = [part for part in args.only if part not in _NAMES] or _KAFKA_PARTS
    results.versions[RISKFUSE.name] = RISKFUSE.install()
    tell(results.versions[RISKFUSE.name])
    if set(parts) != {"growth"}:
        with ExitStack() as held:
            if args.bootstrap:
                loopback_address(args.bootstrap)
                bootstrap, results.versions["broker"] = args.bootstrap, "one that was already running"
            else:
                bootstrap = held.enter_context(Broker(progress=tell)).bootstrap
                results.versions["broker"] = next(find_jars(tell).glob("kafka_2*.jar")).stem
            Contest(bootstrap, results, tell).run(parts, names)
    for name, case in growth.cases(results.plan).items() if "growth" in parts else ():
        results.growth[name] = attempt(f"growth: {name}", partial(growth.measure, *case), tell)
    results.seconds = time.monotonic() - start


def _write(results: Results, folder: Path, quick: bool) -> None:
    suffix = "-quick" if quick else ""
    files = {f"{'bench' if results.throughput else 'growth'}{suffix}.json": report.as_json(results)}
    curve = [figure for figure in results.curve.values() if isinstance(figure, Latency)]
    if len(curve) > 1:
        echo = results.latency.get(ECHO.name)
        files[f"latency{suffix}.svg"] = chart.svg(curve, echo if isinstance(echo, Latency) else None)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
        print(f"wrote {folder / name}", file=sys.stderr)


def main() -> int:
    args = _arguments()
    results = Results(QUICK if args.quick else FULL)
    gc.disable()  # a collection would walk millions of records, with the stopwatch in this process
    try:
        _run(args, results)
    except RiskfuseError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    print(report.as_text(results))
    _write(results, args.out, args.quick)
    return int(results.has_failures())


if __name__ == "__main__":
    sys.exit(main())
