"""Bursts that must trigger a protection, whatever their clocks say, and a gateway that watches them."""

import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import count

from riskfuse import Gateway
from riskfuse.schemas.coverage import DELAY_MAX_S, SILENT_AFTER_S
from riskfuse.schemas.routes import partition_of
from tests.support.days import option
from tests.support.deployment import until
from tests.support.played import MS, change, fill, order

GRACE_S = DELAY_MAX_S + SILENT_AFTER_S
"""The longest that a false all clear may last: a record may wait this long before a heartbeat reports it,
and then that heartbeat may never come."""

CLOCKS = ("true", "fast", "slow", "three", "fast reset")
_RPM_LIMIT = 5


@dataclass
class Burst:
    mpid: str
    partition: int
    clock: str
    hazard: str
    earlier_blocks: int = 0  # how many blocks of this MPID are not this burst's
    is_blocked: bool = False
    was_reported: bool = False  # as unprotected, while it waited
    all_clear_s: float = 0.0  # the longest that it waited while its partition was said to be protected
    _all_clear_since: float | None = field(default=None, repr=False)

    def observe(self, now, is_blocked, is_protected):
        """Takes what the gateway knew after one poll."""
        if is_blocked:
            self.is_blocked = True
        elif is_protected:
            self._all_clear_since = now if self._all_clear_since is None else self._all_clear_since
            self.all_clear_s = max(self.all_clear_s, now - self._all_clear_since)
        else:
            self.was_reported, self._all_clear_since = True, None

    def check(self):
        assert self.all_clear_s <= GRACE_S, (
            f"a burst was neither blocked nor reported as unprotected for {self.all_clear_s:.1f} s: {self}"
        )


class Members:
    """Makes firms that are each used once, so that no burst's block can be mistaken for another's."""

    def __init__(self, partitions, rng):
        self._rng = rng
        self._names = [_names_on(partition, partitions) for partition in range(partitions)]

    def new_mpid(self, partition):
        """No firm lists it, so it is its own firm, with the venue's ARM of 105% in 1 s."""
        return next(self._names[partition])

    def new_firms(self, rounds):
        """Returns a settings change, and for each partition the firms that it gives three MPIDs and RPM."""
        firms = [[next(names) for _ in range(rounds)] for names in self._names]
        ids = [firm for each in firms for firm in each]
        rpm = {"counts": "orders", "limit": _RPM_LIMIT, "period_ms": 1_000, "action": "block"}
        entries = {
            "firm": [{"id": firm, "mpids": [f"{firm}{clock}" for clock in "ABC"]} for firm in ids],
            "rpm": [{"firm": firm, **rpm} for firm in ids],
        }
        return change(time.time_ns(), entries), firms

    def skew_ns(self):
        return self._rng.randint(1_500, 4_000) * MS

    def one_clock(self, mpid, clock):
        """Returns a sweep of 300%, after one small fill if the clock is "fast" or "slow"."""
        now, skew = time.time_ns(), self.skew_ns()
        small_at, sweep_at = {"fast": (now + skew, now), "slow": (now, now - skew)}.get(clock, (None, now))
        small = [] if small_at is None else [fill(small_at, mpid, "small", 1, 1_000)]
        sweep = [fill(sweep_at + n * MS, mpid, f"{now}.{n}", 10, 10) for n in range(3)]
        return [*small, *(row | {"instrument": option(strike=100 + n)} for n, row in enumerate(sweep))]

    def three_clocks(self, firm):
        """Returns the MPID that passes its firm's order limit, and its orders among those of two sisters."""
        now = time.time_ns()
        clocks = dict(zip("ABC", (now + self.skew_ns(), now, now - self.skew_ns()), strict=True))
        loud = self._rng.choice("ABC")
        quiet = [name for name in clocks if name != loud]
        senders = [quiet[0], loud, loud, quiet[1], *[loud] * (_RPM_LIMIT - 1)]
        rows = [order(clocks[name] + n * MS, f"{firm}{name}", f"o{n}") for n, name in enumerate(senders)]
        return f"{firm}{loud}", rows


def _names_on(partition, partitions):
    return (name for n in count() if partition_of(name := f"M{n}", partitions) == partition)


class Witness:
    """Polls a real Gateway on its own thread, and tells each waiting burst what the gateway knows."""

    def __init__(self, deployment):
        self.bursts = []
        self.unprotected = list(range(deployment.partitions))
        self.unblocked = set()  # MPIDs
        self._blocks = Counter()  # how many each MPID has had
        self._closing, self._failure = False, None
        self._gateway = Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix)
        self._thread = threading.Thread(target=self._follow)
        self._thread.start()

    def close(self):
        self._closing = True
        self._thread.join()
        self._gateway.close()

    def expect(self, burst):
        """Call it once Kafka has the burst's events."""
        self.bursts.append(burst)
        return burst

    def check(self):
        if self._failure is not None:
            raise self._failure
        for burst in self.bursts:
            burst.check()

    def wait(self, condition, what):
        """Fails as soon as a burst has had a false all clear."""
        until(lambda: self.check() or condition(), what)

    def await_blocks(self, except_on=None):
        def blocked():
            return all(each.is_blocked or each.partition == except_on for each in self.bursts)

        self.wait(blocked, "every burst to be blocked")

    def _follow(self):
        try:
            while not self._closing:
                waiting = [burst for burst in self.bursts if not burst.is_blocked]
                now = time.monotonic()  # before the poll, so that a pause of this thread is not counted
                for command in self._gateway.poll(0.02):
                    if command["type"] == "block":
                        self._blocks[command["mpid"]] += 1
                    elif command["type"] == "unblock":
                        self.unblocked.add(command["mpid"])
                self.unprotected = self._gateway.silent_partitions()
                for burst in waiting:
                    is_blocked = self._blocks[burst.mpid] > burst.earlier_blocks
                    burst.observe(now, is_blocked, not self._gateway.silent_partitions(mpid=burst.mpid))
        except Exception as error:
            self._failure = error
