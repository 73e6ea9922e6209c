"""One history for the tests that only read: a random day, then a few stories whose figures are known."""

import json
from bisect import bisect_left

from riskfuse._cli import main
from riskfuse.streams import topics
from riskfuse.streams.audit.history import HISTORY_TOPICS, KafkaHistory
from riskfuse.streams.kafka.reader import KafkaLog
from tests.support.days import OPEN, SETTINGS, day, option

MS = 10**6
STORIES = OPEN + 60_000 * MS  # when the random day is long over
ARM_AT, MOVED_AT, RESET_AT, STACKED_AT, RPM_AT, END = (STORIES + s * 1_000 * MS for s in (1, 3, 5, 7, 9, 11))
ODD_FIRM = "O'Neil & Co"  # a shell must be given it in quotes

STORY_SETTINGS = {
    "firm": [
        {"id": "MAPLE", "mpids": ["MAP1", "MAP2"]},
        {"id": "BIRCHES", "mpids": []},
        {"id": ODD_FIRM, "mpids": ["ONE1", "ONE2"]},
    ],
    "arm": [{"mpid": "MAP2", "percent": 100}],
    "class_protection": [{"mpid": "MAP1", "triggers": 3, "period_ms": 60_000}],
    "firm_protection": [{"firm": "MAPLE", "classes": 2, "period_ms": 60_000}],
    "rpm": [
        {"firm": ODD_FIRM, "counts": "orders", "limit": 3, "period_ms": 5_000, "action": "block"},
        {
            "firm": ODD_FIRM,
            "counts": "contracts",
            "limit": 9,
            "period_ms": 5_000,
            "action": "block_and_cancel",
        },
    ],
}


def fill(ts, mpid, name, qty, size, klass="SPY", right="C", side="buy"):
    traded = {"instrument": option(klass, right=right), "side": side, "qty": qty, "size": size}
    return {"type": "execution", "ts": ts, "mpid": mpid, "id": name, **traded}


def order(ts, mpid, name):
    interest = {"instrument": option(), "side": "buy", "size": 10}
    return {"type": "order", "ts": ts, "mpid": mpid, "id": name, "via": "fix", **interest}


def arm_reset(ts, mpid, **more):
    return {"type": "reset", "ts": ts, "protection": "arm", "mpid": mpid, "class": "SPY", **more}


def change(ts, entries, **more):
    return {"type": "settings", "ts": ts, "set": entries, **more}


def before_the_move():
    """MAP2 trips ARM at exactly 100%, under settings from three sources."""
    yield change(STORIES, STORY_SETTINGS, operator="desk-1", note="new members")
    yield change(
        STORIES + MS, {"arm": [{"mpid": "MAP2", "class": "SPY", "period_ms": 2_000}]}, operator="desk-2"
    )
    yield fill(ARM_AT - 3 * MS, "MAP2", "f1", 2, 3)
    yield fill(ARM_AT - 2 * MS, "MAP2", "f2", 1, 3, side="sell")
    yield fill(ARM_AT - 1 * MS, "MAP2", "f3", 1, 6, right="P")
    yield fill(ARM_AT, "MAP2", "f4", 5, 10, right="P")
    yield {
        "type": "quote",
        "ts": ARM_AT + MS,
        "mpid": "MAP2",
        "instrument": option(),
        "side": "buy",
        "size": 5,
    }
    yield fill(ARM_AT + 2 * MS, "MAP2", "f5", 1, 10)


MOVE = change(MOVED_AT, {"firm": [{"id": "MAPLE", "mpids": ["MAP1"]}, {"id": "BIRCHES", "mpids": ["MAP2"]}]})


def after_the_move():
    yield fill(MOVED_AT + MS, "MAP2", "f6", 1, 10)
    yield arm_reset(RESET_AT - MS, "MAP2", trigger_id="9-9-9", operator="gw-1")
    yield arm_reset(RESET_AT, "MAP2", operator="gw-2", note="checked\x1b[2J")
    yield arm_reset(RESET_AT + MS, "MAP2", operator="too-late")
    for number, klass in enumerate(("SPY", "SPY", "SPY", "QQQ")):  # class protection, then firm
        ts = STACKED_AT + 10 * number * MS
        yield from (fill(ts, "MAP1", f"s{number}{n}", 6, 10, klass) for n in (1, 2))
        if number < 2:
            yield arm_reset(ts + MS, "MAP1")
    yield from (order(RPM_AT + n * MS, "ONE1", f"o{n}") for n in range(5))
    yield fill(RPM_AT + 9 * MS, "ONE1", "x1", 10, 10) | {"source": "order", "via": "fix", "ref": "o0"}
    yield fill(RPM_AT + 9 * MS, "HAZ1", "x2", 41, 50) | {"source": "order", "via": "fix"}  # only notifies
    yield {
        "type": "rpm_control",
        "ts": RPM_AT + 10 * MS,
        "action": "pause",
        "by": "help_desk",
        "firm": "HAZEL",
    }
    yield fill(END - 600 * MS, "MAP2", "w1", 1, 4, "IWM")
    yield fill(END, "MAP2", "w2", 1, 5, "IWM")


BEYOND_MIAX = {
    "firm": [{"id": "YEW", "mpids": ["YEW1"]}, {"id": "ELM", "mpids": ["ELM1"]}],
    # The group takes YEW's orders to another partition than its quotes, of two and of four.
    "group": [
        {"id": "WOOD", "owner": "ELM", "firms": ["ELM", "YEW"]}
        | {"basis": "common_ownership", "ownership_percent": 80}
    ],
    "arm": [{"mpid": "YEW1", "notional": 50, "weights": {"firm": 1.5}, "auto_reset_ms": 200}],
}


def beyond_miax(ts):
    """It ends with a count part full and a firm killed."""
    priced = {"price": "2.50", "contra": "firm"}
    yield from (fill(ts + n * MS, "YEW1", f"y{n}", 7, 100) | priced for n in (1, 2))
    yield order(ts + 3 * MS, "ELM1", "o1")
    yield order(ts + 3 * MS, "YEW1", "o2")
    yield {"type": "disconnect", "ts": ts + 4 * MS, "mpid": "ELM1", "via": "fix"}
    yield fill(ts + 300 * MS, "YEW1", "y3", 1, 100) | priced
    yield {"type": "kill", "ts": ts + 301 * MS, "firm": "YEW", "operator": "gw-1"}


def play(deployment, events):
    """Two workers in turn, so that the second goes on from snapshots. It leaves none running."""
    rows = list(day(events))
    worker = deployment.worker("--snapshot-every", events // 12)
    deployment.apply_settings(SETTINGS)  # dated now, as is the alert for the unreadable record
    for start in range(0, events, events // 4):
        deployment.publish(rows[start : start + events // 4])
        deployment.wait()
        if not start:
            deployment.produce("quotes", 1, b"not Avro")
    worker.stop()
    worker = deployment.worker()
    for part in (before_the_move(), [MOVE], after_the_move()):
        deployment.publish(part)
        deployment.wait()
    worker.stop()


def run(capsys, *args, status=0):
    """The command line in this process, which is quicker. Returns standard output and error."""
    assert main(list(map(str, args))) == status, capsys.readouterr()
    return capsys.readouterr()


def jsonl(capsys, *args, status=0):
    printed = run(capsys, *args, "--format", "jsonl", status=status).out
    return [json.loads(line) for line in printed.splitlines()]


class Copy:
    """A deployment's history in memory, where a test can do to it what Kafka does not allow."""

    def __init__(self, deployment):
        log = KafkaLog(deployment.cluster, deployment.partitions)
        moment = KafkaHistory(log, exact=True)
        self.prefix, self.partitions, self.ts = moment.prefix, moment.partitions, moment.ts
        self.journal_id, self.settled = moment.journal_id, moment.settled
        self.limits = {
            place: moment.bounds(place) for place in topics.places(HISTORY_TOPICS, moment.partitions)
        }
        self.records = {at: list(moment.read_keyed(at, *bounds)) for at, bounds in self.limits.items()}
        log.close()

    def bounds(self, place):
        return self.limits[place]

    def read_keyed(self, place, start, end):
        return (record for record in self.records[place] if start <= record.offset < end)

    def read(self, place, start, end):
        return ((offset, value) for offset, _, value in self.read_keyed(place, start, end))

    def last(self, place, before):
        return max(self.read(place, 0, before), default=None)

    def cut_start(self, place, offset):
        """As retention does."""
        del self.records[place][: bisect_left(self.records[place], (offset,))]
        self.limits[place] = offset, self.limits[place][1]
