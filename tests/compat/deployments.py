"""A deployment that one release set up, and the day that 0.1.0 plays on it before it crashes."""

import json
import signal
import sys

from tests.compat import RELEASED
from tests.faults.evidence import uncommitted
from tests.support import played
from tests.support.days import OPEN, SETTINGS, day, write_events
from tests.support.deployment import PATIENCE_S, Deployment, WorkerProcess, until
from tests.support.played import END, MS, fill

PARTITIONS = 2
CRASH_AT = END + 2_000 * MS
# With the default of 105% in 1 s, HALF is a fill short of a trigger, and the crash interrupts LOST's trigger.
HALF_A_BURST = [fill(CRASH_AT, "HALF", "h1", 6, 10)]
INTERRUPTED = [fill(CRASH_AT + n * MS, "LOST", f"l{n}", 6, 10) for n in (1, 2)]


class ReleaseDeployment(Deployment):
    """Its topics come from the `init` of `release`, which is the module that runs that command line."""

    def __init__(self, bootstrap, prefix, folder, release):
        self.release = release
        super().__init__(bootstrap, prefix, folder, PARTITIONS)

    def create_topics(self):
        self.own("init", "--partitions", self.partitions)

    def own(self, *args, status=0):
        return self.cli(*args, status=status, module=self.release)

    def own_publish(self, rows):
        self.own("publish", write_events(self.path(".jsonl"), rows))


class ReleasedGateway(WorkerProcess):
    def __init__(self, deployment):
        where = (deployment.cluster.bootstrap, deployment.prefix)
        super().__init__([sys.executable, "-m", RELEASED, "follow", *where], deployment.path(".log"))
        deployment.workers.append(self)  # to be killed with them
        self.await_log("\n")

    def state(self):
        assert self.process.poll() is None, self.log
        return json.loads(self.log.split("\n")[-2])


def play_and_crash(deployment):
    """0.1.0 decides a day in which every protection fires, and then dies with a transaction open."""
    worker = deployment.worker("--snapshot-every", 100, module=RELEASED)
    deployment.produce("quotes", 1, b"not Avro")
    for rows in (
        [played.change(OPEN, SETTINGS), *day(240)],
        [*played.before_the_move()],
        [played.MOVE, *played.after_the_move()],
        [played.change(END, played.BEYOND_MIAX), *played.beyond_miax(END), *HALF_A_BURST],
    ):
        deployment.own_publish(rows)
        deployment.wait()
    worker.kill()
    deployment.own_publish(INTERRUPTED)
    crash(deployment)


def crash(deployment):
    """Starts 0.1.0's worker, which dies as it is about to commit the trigger of INTERRUPTED."""
    worker = deployment.worker("--crash", module=RELEASED)
    assert worker.exit_status() == -signal.SIGKILL, worker.log
    assert uncommitted(deployment, "commands")


def abort_open_transactions(deployment):
    """Does at once what the broker would do after the transactions' timeout."""
    for partition in range(deployment.partitions):
        deployment.cluster.producer(f"task-{partition}").init_transactions(PATIENCE_S)
    until(lambda: not uncommitted(deployment, "commands", "journal"), "the transactions to end")
