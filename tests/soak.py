"""The soak, in two parts.

First, faults occur around the workers, and every burst must be blocked or reported as unprotected. Then
random faults strike the workers in the midst of a long day, and nothing may be lost or repeated.

Run it with `make soak`. The seed fixes the events and the faults, but not the moment that each one lands.
"""

import argparse
import math
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from riskfuse._local_kafka.broker import Broker
from riskfuse.streams.clients.publisher import Publisher
from tests.faults.bursts import GRACE_S
from tests.faults.evidence import await_sharing, check_sound, running, undecided
from tests.faults.hazards import HAZARDS, Hazards
from tests.faults.stopwatch import Stopwatch
from tests.faults.yardstick import Yardstick
from tests.support.days import SETTINGS
from tests.support.deployment import Deployment

_BURST_MIN = 4_000  # so that what follows a fault has a command for every partition
_WORKERS_MIN = 2  # one to strike, and one to take over
_AIMS_S = {"kill -9": 5, "SIGTERM": 2}


class Soak:
    def __init__(self, deployment, stopwatch, seed, snapshot_every):
        self.deployment = deployment
        self.rng = random.Random(seed)
        self.yardstick = Yardstick(seed)
        self.failovers_s = {"kill -9": [], "SIGTERM": [], "SIGSTOP": []}
        self.idle_kills = 0
        self._stopwatch = stopwatch
        self._start_worker = partial(deployment.worker, "--snapshot-every", snapshot_every)
        self._workers = [self._start_worker() for _ in range(_WORKERS_MIN)]
        deployment.apply_settings(SETTINGS)
        self._publisher = Publisher(deployment.cluster)
        self._burst = []

    def run(self, kills, events):
        others = ["SIGTERM"] * math.ceil(kills / 10) + ["SIGSTOP", "add"] * math.ceil(kills / 25)
        plan = ["kill -9"] * kills + others
        self.rng.shuffle(plan)
        size = max(_BURST_MIN, math.ceil(events / len(plan)))
        self._burst = self.yardstick.take(size)
        for number, fault in enumerate(plan, 1):
            await_sharing(self.deployment, self._workers)
            outcome = self._play(fault, is_last=number == len(plan))
            if outcome is None:
                self.idle_kills += 1
                assert self.idle_kills <= kills + 10, "the workers are idle at most kills"
                plan.append(fault)
            print(f"{number}/{len(plan)} {fault}: {outcome or 'nothing was in flight'}", file=sys.stderr)

    def _play(self, fault, is_last):
        """One burst of events, with the fault in its midst. Returns None for a kill that found no work."""
        burst = self._burst
        cut = int(len(burst) * self.rng.uniform(0.2, 0.6))
        victim = self.rng.choice(self._workers)
        partitions = running(victim)
        self._publish(burst[:cut])
        if fault == "add":
            return self._add(burst[cut:], is_last)
        struck_at = time.monotonic()
        self._strike(fault, victim)
        counts = fault != "kill -9" or undecided(self.deployment, partitions) > 0
        # A commit that was under way may still show, and its commands are not the successor's.
        marks = self.deployment.cluster.ends([("commands", p) for p in partitions], with_open=True)
        self._publish(burst[cut:])
        if fault == "SIGTERM":  # nothing else runs while so short a time is measured
            self._stopwatch.first_commands_from(marks)
        while len(self._workers) < _WORKERS_MIN:
            self._workers.append(self._start_worker())
        self._burst = [] if is_last and counts else self.yardstick.take(len(burst))
        took_s = self._stopwatch.first_commands_from(marks) - struck_at
        if fault == "SIGSTOP":
            victim.process.send_signal(signal.SIGCONT)
        if not counts:
            return None
        self.failovers_s[fault].append(took_s)
        return f"commands again on partitions {sorted(partitions)} after {took_s:.2f} s"

    def _strike(self, fault, victim):
        if fault == "SIGSTOP":
            victim.process.send_signal(signal.SIGSTOP)
        else:
            victim.kill() if fault == "kill -9" else victim.stop()
            self._workers.remove(victim)

    def _add(self, rest, is_last):
        if len(self._workers) < self.deployment.partitions:
            self._workers.append(self._start_worker())
        self._publish(rest)
        self._burst = [] if is_last else self.yardstick.take(len(self._burst))
        return f"{len(self._workers)} workers"

    def _publish(self, events):
        for event in events:
            self._publisher.send(event)
        self._publisher.flush()


def _check(soak):
    """Returns how many decisions there are. `verify` is a process, so it has a core to itself."""
    soak.deployment.wait()
    with ThreadPoolExecutor() as pool:
        sound = pool.submit(check_sound, soak.deployment)
        decisions = soak.yardstick.check(soak.deployment)
        sound.result()
    return decisions


def _report(soak, seed, decisions, took_s):
    print(f"seed {seed}: {soak.yardstick.events:,} events, {decisions:,} decisions, in {took_s:.0f} s")
    print("nothing was lost or repeated: verify passes, the journal has each input offset once,")
    print("and the decisions are those of one engine that met no fault")
    print(f"{soak.idle_kills} more kills found no work in flight, and are not counted")
    print("from the fault to the next visible command on the slowest of the worker's partitions:")
    for fault, times in soak.failovers_s.items():
        aim = f"  (aim: under {_AIMS_S[fault]} s)" if fault in _AIMS_S else ""
        figures = f"p50 {statistics.median(times):.2f} s  max {max(times):.2f} s"
        print(f"  {fault}  {len(times):>4} times  {figures}{aim}")


def _play_hazards(deployment, seed, times):
    """Returns the bursts, all of which have been blocked in the end."""
    plan = list(HAZARDS) * times
    with closing(Hazards(deployment, seed)) as hazards:
        hazards.rng.shuffle(plan)
        for number, hazard in enumerate(plan, 1):
            started_at = time.monotonic()
            hazards.play(hazard)
            took_s = time.monotonic() - started_at
            print(f"{number}/{len(plan)} {hazard}: passed in {took_s:.0f} s", file=sys.stderr)
    deployment.wait()
    deployment.cli("verify")
    return hazards.witness.bursts


def _report_hazards(bursts):
    print(f"no burst waited over {GRACE_S:g} s for its block while its partition was said to be protected:")
    for hazard in HAZARDS:
        if during := [burst for burst in bursts if burst.hazard == hazard]:
            reported = sum(burst.was_reported for burst in during)
            worst_s = max(burst.all_clear_s for burst in during)
            figures = f"{reported:>3} reported as unprotected  longest unreported wait {worst_s:.2f} s"
            print(f"  {hazard:<16}  {len(during):>4} bursts  {figures}")


@contextmanager
def _deployment(broker, prefix, folder):
    """Adds the workers' logs to a failure."""
    with closing(Deployment(broker.bootstrap, prefix, folder)) as deployment:
        try:
            yield deployment
        except Exception as error:
            error.add_note("\n".join(worker.log[-2_000:] for worker in deployment.workers[-4:]))
            raise


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    parser.add_argument("--kills", type=int, default=100, help="with kill -9 (default: %(default)s)")
    parser.add_argument("--events", type=int, default=1_000_000, help="at least (default: %(default)s)")
    parser.add_argument(
        "--snapshot-every",
        type=int,
        default=10_000,
        help="the workers' option; low, so that kills strike snapshots too (default: %(default)s)",
    )
    parser.add_argument(
        "--hazards",
        type=int,
        default=1,
        help="times to play each fault of the first part (default: %(default)s)",
    )
    args = parser.parse_args()
    if args.kills < 1:
        parser.error("--kills must be at least 1")
    started_at = time.monotonic()
    subprocess.run([sys.executable, "-m", "riskfuse", "--version"], check=True)  # it names the workers' build
    with tempfile.TemporaryDirectory(prefix="riskfuse-soak-") as folder, Broker() as broker:
        if args.hazards > 0:
            with _deployment(broker, "hazards", Path(folder)) as deployment:
                _report_hazards(_play_hazards(deployment, args.seed, args.hazards))
        with _deployment(broker, "soak", Path(folder)) as deployment, closing(Stopwatch(deployment)) as watch:
            soak = Soak(deployment, watch, args.seed, args.snapshot_every)
            soak.run(args.kills, args.events)
            print("checking the outcome", file=sys.stderr)
            decisions = _check(soak)
    _report(soak, args.seed, decisions, time.monotonic() - started_at)


if __name__ == "__main__":
    main()
