"""Holds on a real broker, when their worker is killed or frozen between the hold and its commit."""

import random
import signal
import time
from itertools import count

import pytest

from riskfuse import Book, Gateway, Quote
from riskfuse.streams.kafka.reader import Reader
from tests.faults.damage import expire
from tests.faults.rig import STRUCK
from tests.support.days import OPEN, option
from tests.support.deployment import until


def bid(mpid):
    return Quote(mpid=mpid, instrument=option(), side="buy", size=10)


def sweep(mpid):
    fill = {"type": "execution", "ts": OPEN, "id": "x", "qty": 20, "size": 10}
    return fill | {"mpid": mpid, "instrument": option(), "side": "buy"}


class Exchange:
    """Follows holds, and checks after every poll that only a committed cancel has taken a quote."""

    def __init__(self, gateway):
        self.gateway, self.records = gateway, []
        self.book = Book(gateway, [(bid(mpid), 0, None) for mpid in "AB"])

    def until(self, condition, what):
        until(lambda: (self.poll(), condition())[1], what)

    def poll(self):
        for record in self.gateway.poll(0.02):
            self.records.append(record)
            assert not self.book.apply(record) or record["type"] == "cancel"

    def await_protection(self):
        self.until(lambda: not self.gateway.silent_partitions(), "the partition to be protected")

    def await_silence(self):
        self.until(self.gateway.silent_partitions, "silence")

    def is_held(self, mpid):
        refusal, suspension = self.gateway.blocked_by(bid(mpid)), self.gateway.suspended_by(bid(mpid))
        return refusal is not None and refusal is suspension and self.book.get(bid(mpid)) is not None


def connect(deployment):
    return Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix, holds=True, silent_after=1.5)


def rigged(deployment, *options):
    return deployment.worker("--strike", "batch:written", *options, module="tests.faults.rig")


@pytest.mark.slow
def test_after_a_kill_the_hold_lasts_until_the_successors_cancel(lone):
    with connect(lone) as gateway:
        exchange, worker = Exchange(gateway), rigged(lone, "--action", "hold", "--gate", lone.folder)
        exchange.await_protection()
        lone.publish([sweep("A")])
        exchange.until(gateway.holds, "the hold")
        worker.await_log(STRUCK).kill()
        lone.worker()

        def is_cancelled():
            assert gateway.suspended_by(bid("A")) or exchange.book.get(bid("A")) is None
            return len(exchange.book) == 1

        exchange.until(is_cancelled, "the successor's cancel")
        assert [record["type"] for record in exchange.records] == ["hold", "block", "cancel"]
        assert (gateway.holds(), gateway.blocked_by(bid("A"))["type"]) == ([], "block")


def test_a_hold_that_is_never_confirmed_ends_at_the_recovery_and_a_zombies_is_ignored(lone, gate):
    with connect(lone) as gateway:
        exchange, zombie = Exchange(gateway), rigged(lone, "--action", "hold", "--gate", gate)
        exchange.await_protection()
        lone.publish([sweep("A")])
        exchange.until(gateway.holds, "the hold")
        zombie.await_log(STRUCK).process.send_signal(signal.SIGSTOP)
        exchange.await_silence()
        assert exchange.is_held("A")

        expire(lone, "executions")  # so that the successor cannot decide the same block
        lone.worker("--skip-lost-input")
        exchange.await_protection()
        assert (gateway.holds(), gateway.blocked_by(bid("A")), gateway.suspended_by(bid("A"))) == (
            [],
            None,
            None,
        )

        # A woken zombie may notice its loss before it decides anything, so its late hold is written for it.
        zombie.process.send_signal(signal.SIGCONT)
        gate.unlink()
        with Reader(lone.cluster) as reader:
            lone.produce("holds", 0, reader.last(("holds", 0)).value)
        lone.publish([sweep("B")])
        exchange.until(lambda: len(exchange.book) == 1, "the cancel of another MPID")

        assert [(r["type"], r["mpid"]) for r in exchange.records if r["mpid"] == "A"] == [("hold", "A")]
        assert (exchange.book.get(bid("A")).entry, gateway.blocked_by(bid("A"))) == (bid("A"), None)
        epochs = [heartbeat["epoch"] for heartbeat in lone.records("heartbeats")]
        assert epochs == sorted(epochs)
        assert epochs[0] == exchange.records[0]["epoch"] < epochs[-1]


@pytest.mark.slow
def test_kills_and_freezes_in_a_stream_of_sweeps(deploy):
    """The workers commit slowly, so that nearly every fault finds holds that are not yet committed."""
    deployment, rng, numbers, stranded = deploy(2), random.Random(1), count(), 0

    def start():
        return deployment.worker("--crawl", "--gate", deployment.folder, module="tests.faults.rig")

    def sweep_some():
        mpids = [f"M{next(numbers)}" for _ in range(6)]
        for mpid in mpids:
            exchange.book.enter(bid(mpid), 0)
        deployment.publish(map(sweep, mpids))

    def epochs():
        return {heartbeat["partition"]: heartbeat["epoch"] for heartbeat in deployment.records("heartbeats")}

    with connect(deployment) as gateway:
        exchange, worker = Exchange(gateway), start()
        for fault in [signal.SIGKILL, signal.SIGSTOP] * 4:
            exchange.until(lambda: len(exchange.book) == 2, "every sweep's cancel")
            exchange.await_protection()
            before = epochs()
            sweep_some()
            time.sleep(rng.random() / 10)
            worker.process.send_signal(fault)
            exchange.await_silence()
            stranded += len(gateway.holds())
            assert all(exchange.is_held(hold["mpid"]) for hold in gateway.holds())
            sweep_some()  # for the zombie to find when it wakes
            zombie, worker = worker, start()
            exchange.until(lambda b=before: all(epochs()[p] > b[p] for p in b), "higher epochs")
            exchange.await_protection()
            assert [hold for hold in gateway.holds() if hold["epoch"] <= before[hold["partition"]]] == []
            if fault == signal.SIGSTOP:
                zombie.process.send_signal(signal.SIGCONT)
                taken = len(exchange.records)
                zombie.stop()
                exchange.poll()
                late = [record for record in exchange.records[taken:] if record["type"] == "hold"]
                assert all(hold["epoch"] > before[hold["partition"]] for hold in late)
        exchange.until(lambda: len(exchange.book) == 2, "every sweep's cancel")
        assert gateway.holds() == []
    assert stranded
