"""The soak's first part: faults around the workers, during which no member may be unprotected in silence."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from confluent_kafka import OFFSET_END, TopicPartition

from riskfuse.streams.clients.publisher import Publisher
from tests.faults.bursts import CLOCKS, GRACE_S, Burst, Members, Witness
from tests.faults.damage import leave_open
from tests.faults.evidence import await_sharing, running
from tests.support.days import option
from tests.support.deployment import PATIENCE_S
from tests.support.driver import event_of
from tests.support.played import arm_reset

HAZARDS = ("skewed clocks", "open transaction", "flood", "parked partition", "kill -9")

_ROUNDS = 10  # of one burst on every partition
_ROUND_S = (GRACE_S + 2) / _ROUNDS  # so that a hazard outlasts the grace
_FLOOD_SIDES = 160_000


class Hazards:
    def __init__(self, deployment, seed, module="riskfuse"):
        """`module` runs the workers' command line."""
        self.deployment = deployment
        self.rng = random.Random(seed)
        self._module = module
        self._members = Members(deployment.partitions, self.rng)
        self._being_reset = []
        self._workers = self._start_workers()
        self._publisher = Publisher(deployment.cluster)
        self.witness = Witness(deployment)

    def close(self):
        self.witness.close()

    def play(self, hazard, clocks=CLOCKS):
        """Sends bursts to every partition during a hazard, ends it, and waits until all are blocked."""
        witness, partition = self.witness, self.rng.randrange(self.deployment.partitions)
        change, firms = self._members.new_firms(_ROUNDS)
        assert self._publisher.ask(event_of(change), PATIENCE_S)["type"] == "ack"
        blocked = [[self._burst(p, "true", "none") for _ in range(_ROUNDS)] for p in range(len(firms))]
        witness.await_blocks()
        witness.wait(lambda: not witness.unprotected, "every partition to be protected")
        during = {
            "skewed clocks": self._nothing_else,
            "open transaction": self._open_transaction,
            "flood": self._flood,
            "parked partition": self._parked,
            "kill -9": self._killed,
        }
        with during[hazard](partition):
            for number in range(_ROUNDS):
                for p in range(self.deployment.partitions):
                    clock = clocks[(number + p) % len(clocks)]
                    if clock == "fast reset":
                        self._reset(blocked[p].pop())
                    else:
                        self._burst(p, clock, hazard, firms[p][number])
                time.sleep(_ROUND_S)
                self._burst_after_resets(hazard)
            witness.await_blocks(except_on=partition)  # one partition's fault must not stop the others
        witness.wait(lambda: self._burst_after_resets(hazard), "every reset to lift its block")
        witness.await_blocks()

    def _burst(self, partition, clock, hazard, firm=None):
        if clock == "three":
            mpid, rows = self._members.three_clocks(firm)
        else:
            mpid = self._members.new_mpid(partition)
            rows = self._members.one_clock(mpid, clock)
        self._publish(rows)
        return self.witness.expect(Burst(mpid, partition, clock, hazard))

    def _reset(self, burst):
        self._publish([arm_reset(time.time_ns() + self._members.skew_ns(), burst.mpid)])
        self._being_reset.append(burst)

    def _burst_after_resets(self, hazard):
        """A member can trade again only once its gateway has the unblock. Returns whether all now have."""
        for first in [burst for burst in self._being_reset if burst.mpid in self.witness.unblocked]:
            self._being_reset.remove(first)
            self._publish(self._members.one_clock(first.mpid, "true"))
            self.witness.expect(Burst(first.mpid, first.partition, "fast reset", hazard, earlier_blocks=1))
        return not self._being_reset

    def _publish(self, rows):
        for row in rows:
            self._publisher.send(event_of(row))
        self._publisher.flush()

    def _start_workers(self, *options, number=2):
        return [self.deployment.worker(*options, module=self._module) for _ in range(number)]

    def _replace_workers(self, *options, number=2):
        old, self._workers = self._workers, self._start_workers(*options, number=number)
        for worker in old:
            worker.stop()
        await_sharing(self.deployment, self._workers)

    def _await_report(self, partition):
        self.witness.wait(lambda: partition in self.witness.unprotected, "the partition to be reported")

    @contextmanager
    def _nothing_else(self, _partition):
        yield

    @contextmanager
    def _open_transaction(self, partition):
        sender = leave_open(self.deployment, "sender", "executions", partition=partition)
        yield
        self._await_report(partition)
        sender.abort_transaction(PATIENCE_S)

    @contextmanager
    def _flood(self, partition):
        """A member that is blocked goes on quoting as fast as it can."""
        mpid = self._burst(partition, "true", "none").mpid
        self.witness.await_blocks()
        sides = [{"instrument": option(strike=n + 1), "side": "buy", "size": 10} for n in range(100)]

        def flood():
            with Publisher(self.deployment.cluster) as publisher:
                for _ in range(_FLOOD_SIDES // len(sides)):
                    publisher.send(
                        event_of({"type": "quote", "ts": time.time_ns(), "mpid": mpid, "sides": sides})
                    )

        with ThreadPoolExecutor() as pool:
            flooding = pool.submit(flood)
            yield
            flooding.result()

    @contextmanager
    def _parked(self, partition):
        """Kafka deletes input that the worker has not read. The open transaction keeps it from reading."""
        cluster = self.deployment.cluster
        sender = leave_open(self.deployment, "sender", "quotes", partition=partition)
        place = TopicPartition(cluster.name("quotes"), partition, OFFSET_END)
        cluster.admin.delete_records([place])[place].result()
        sender.abort_transaction(PATIENCE_S)
        yield
        self._await_report(partition)
        assert any(f"partition {partition}: parked" in worker.log for worker in self._workers)
        self._replace_workers("--skip-lost-input", number=1)
        self.witness.await_blocks()
        self._replace_workers()

    @contextmanager
    def _killed(self, partition):
        await_sharing(self.deployment, self._workers)
        (victim,) = [worker for worker in self._workers if partition in running(worker)]
        victim.kill()
        self._workers.remove(victim)
        yield
        self._workers += self._start_workers(number=1)
        await_sharing(self.deployment, self._workers)
