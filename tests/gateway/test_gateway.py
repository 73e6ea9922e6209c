"""`riskfuse.Gateway` on a real broker."""

import itertools
import re
import time
from types import SimpleNamespace

import pytest

from riskfuse import Gateway, Quote, RiskfuseError
from riskfuse._gateway.state import GatewayState
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.partition import outputs
from riskfuse.streams.topics import Output
from tests import ROOT
from tests.support.days import OPEN, option
from tests.support.deployment import PATIENCE_S, until

BID = Quote(mpid="MM1", instrument=option(), side="buy", size=10)


def connect(deployment, **options):
    return Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix, **options)


def command(seq, kind="block", trigger_id=None, klass="SPY"):
    cause = {"topic": "test", "partition": 0, "offset": seq}
    head = {"type": kind, "id": f"0-{seq}-0", "ts": OPEN, "cause": cause, "protection": "arm", "seq": seq}
    scope = {"trigger_id": trigger_id or f"t{seq}", "mpid": "MM1", "class": klass}
    return head | scope | {"covers": ["standard_quote"]}


def write(deployment, *commands):
    for each in commands:
        deployment.produce("commands", 0, wire.encode("command", each))


def gather(gateway, count):
    found = []
    until(lambda: found.extend(gateway.poll(0.1)) or len(found) >= count, f"{count} records")
    return found


def poll_until(gateway, condition, what):
    until(lambda: (gateway.poll(0.02), condition())[1], what)


def names(blocks):
    return sorted((block["mpid"], block["trigger_id"]) for block in blocks)


def sweep(number, mpid="MM1", klass="SPY"):
    fill = {"type": "execution", "ts": OPEN + number * 10**6, "id": f"x{number}", "qty": 20, "size": 10}
    return fill | {"mpid": mpid, "instrument": option(klass), "side": "buy"}


@pytest.mark.slow
def test_a_restart_gets_the_same_blocks_from_few_commands(deploy, monkeypatch):
    deployment = deploy(2)
    deployment.worker()
    busy, quiet = (next(m for m in ("A", "B", "C", "D", "E") if partition_of(m, 2) == p) for p in (0, 1))

    def trip_and_lift(numbers):
        for n in numbers:
            yield sweep(2 * n, busy, f"K{n}")
            if n % 10:
                reset = {"type": "reset", "protection": "arm", "mpid": busy, "class": f"K{n}"}
                yield reset | {"ts": OPEN + (2 * n + 1) * 10**6}

    with connect(deployment) as running:
        for rows in (trip_and_lift(range(1_500)), trip_and_lift(range(1_500, 1_520)), [sweep(0, quiet)]):
            deployment.publish(rows)
            deployment.wait()
        total = len(deployment.stored("commands"))
        assert len(gather(running, total)) == total > 4_000
        expected = running.blocks()
    assert len(expected) == 153

    read, poll = [], Reader.poll

    def counting(reader, *arguments):
        found = poll(reader, *arguments)
        read.extend(stored for stored in found if stored.topic == "commands")
        return found

    monkeypatch.setattr(Reader, "poll", counting)
    with connect(deployment) as restarted:
        assert sorted(restarted.blocks(), key=str) == sorted(expected, key=str)
        assert 0 < len(read) <= 1_002  # after the busy partition's list, and the two of the one with none
        deployment.publish([sweep(4_000, busy)])
        assert [record["type"] for record in gather(restarted, 2)] == ["block", "cancel"]


def test_it_starts_from_the_last_list_in_all_its_parts(deploy):
    deployment = deploy(1)
    writer = TransactionalProducer(deployment.cluster, 0)
    writer.fence(lambda: None)
    blocks = [command(seq, klass=f"K{seq}") for seq in range(1, 2_501)]
    writer.commit(outputs.block_list([command(9_999)], 0, 1, 0))
    writer.commit(outputs.block_list(blocks, 0, 2_500, 0))
    write(deployment, command(2_501, "unblock", "t7"))
    with connect(deployment) as gateway:
        assert names(gateway.blocks()) == names(blocks[:6] + blocks[7:])


def test_an_aborted_command_never_shows(deploy):
    deployment = deploy(1)
    producer = deployment.cluster.producer("task-0")
    producer.init_transactions(PATIENCE_S)
    with connect(deployment) as running:
        producer.begin_transaction()
        producer.produce(deployment.cluster.name("commands"), wire.encode("command", command(1)), partition=0)
        assert producer.flush(PATIENCE_S) == 0
        with connect(deployment) as meanwhile:
            assert meanwhile.blocks() == []
        successor = TransactionalProducer(deployment.cluster, 0)
        successor.fence(lambda: None)
        successor.commit([Output("commands", 0, wire.encode("command", command(1, "block", "real", "QQQ")))])
        assert names(gather(running, 1)) == [("MM1", "real")]
        assert running.blocked_by(BID) is None
    with connect(deployment) as restarted:
        assert names(restarted.blocks()) == [("MM1", "real")]


def test_repeats_and_unknown_records_are_passed_over(deploy):
    deployment = deploy(1)
    with connect(deployment) as gateway:
        write(deployment, command(1), command(2, "unblock", "t1"), command(1), command(3, "unknown"))
        deployment.produce("commands", 0, b"\xc3\x01" + bytes(8) + b"from a newer release")
        write(deployment, command(4, klass="QQQ"))
        assert [record["seq"] for record in gather(gateway, 3)] == [1, 2, 4]
        assert gateway.blocked_by(BID) is None


def test_a_gap_raises_after_the_commands_before_it(deploy):
    deployment = deploy(1)
    gap = r"commands\[0\] goes from seq 1 to 3"
    with connect(deployment) as gateway:
        write(deployment, command(1), command(3), command(4))
        assert [record["seq"] for record in gather(gateway, 1)] == [1]
        for _ in range(2):
            with pytest.raises(RiskfuseError, match=gap):
                gateway.poll(PATIENCE_S)
    with pytest.raises(RiskfuseError, match=gap):
        connect(deployment)


def test_it_follows_routes_and_returns_rejects(deploy):
    deployment = deploy(4)
    deployment.worker()
    weekly = Quote(mpid="MM1", instrument="SPXW  260116C00600000", side="buy", size=10)
    settings = {"class": [{"id": "SPX", "roots": ["SPXW"]}], "firm": [{"id": "BIRCH", "mpids": ["MM1"]}]}
    assert partition_of("MM1", 4) != partition_of("BIRCH", 4)
    with connect(deployment) as gateway, connect(deployment, silent_after=1e-9) as deaf:
        quote = {"type": "quote", "ts": OPEN + 1, "mpid": "MM1", "side": "buy", "size": 5}
        deployment.publish([sweep(0, klass="SPX"), quote | {"instrument": option("SPX")}])
        assert sorted(record["type"] for record in gather(gateway, 3)) == ["block", "cancel", "reject"]
        assert gateway.blocked_by(weekly) is None
        assert deaf.silent_partitions(mpid="MM1") == [partition_of("MM1", 4)]

        deployment.publish([{"type": "settings", "ts": OPEN + 2, "set": settings}])
        poll_until(gateway, lambda: gateway.blocked_by(weekly), "the root's class")
        poll_until(deaf, lambda: deaf.silent_partitions(mpid="MM1") == [partition_of("BIRCH", 4)], "the key")
        with connect(deployment) as restarted:
            assert restarted.blocked_by(weekly)["class"] == "SPX"

        moved = {"id": "SPX", "roots": ["SPXQ"]}
        deployment.publish([{"type": "settings", "ts": OPEN + 3, "set": {"class": [moved]}}])
        poll_until(gateway, lambda: gateway.blocked_by(weekly) is None, "the route's removal")


def test_heartbeats_go_on_in_a_quiet_market_and_stop_on_a_kill(deploy):
    deployment = deploy(2)
    worker = deployment.worker()
    with connect(deployment, silent_after=1.5) as gateway:
        poll_until(gateway, lambda: not gateway.silent_partitions(), "the first heartbeats")
        assert gateway.poll(2) == []  # longer than those can vouch for
        poll_until(gateway, lambda: not gateway.silent_partitions(), "later heartbeats")
        worker.kill()
        poll_until(gateway, lambda: gateway.silent_partitions() == [0, 1], "silence")
        assert gateway.unprotected_for(mpid="MM1") >= 1.5
    with connect(deployment, silent_after=3_600) as restarted:
        restarted.poll(1)
        assert restarted.silent_partitions() == [0, 1]


def test_it_says_how_long_a_member_has_been_unprotected():
    state = GatewayState(1, started_at=100)
    blind = {"seq": 0, "state": "blind", "ts": 50 * 10**9, "since": 20 * 10**9}
    assert state.protected_until(0) == 100
    state.take_heartbeat(0, blind, 101)
    assert state.protected_until(0) == 71
    state.take_heartbeat(0, {"seq": 0, "state": "protected"}, 102)
    state.take_heartbeat(0, {"seq": 1, "state": "protected"}, 103)  # its command is unread
    state.take_heartbeat(0, blind, 110)
    assert state.protected_until(0) == 102


def test_holds_that_cannot_be_read_are_reported_and_never_stop_the_commands(deploy, caplog, monkeypatch):
    monkeypatch.setattr("riskfuse._gateway.feed._CHECK_HOLDS_S", 0.2)
    deployment = deploy(1)
    name = deployment.cluster.name("holds")
    hold = command(9) | {"partition": 0, "epoch": 1, "admits": [], "suspends": []}
    with connect(deployment, holds=True) as gateway, connect(deployment) as plain:
        deployment.produce("holds", 0, wire.encode("hold", hold))
        assert gather(gateway, 1) == gateway.holds() == [gateway.blocked_by(BID)]
        deployment.cluster.admin.delete_topics([name])[name].result()
        poll_until(gateway, gateway.holds_fault, "the fault")
        assert f"cannot read {name}" in caplog.text
        with pytest.raises(RiskfuseError, match=f"has no {name}; run `riskfuse init`"):
            connect(deployment, holds=True)
        write(deployment, command(1, klass="QQQ"))
        assert gather(gateway, 1) == gather(plain, 1) == plain.blocks()

        deployment.create_topics()
        poll_until(gateway, lambda: not gateway.holds_fault(), "the topic to be read again")
        deployment.produce("holds", 0, wire.encode("hold", hold | {"seq": 11}))
        assert [record["seq"] for record in gather(gateway, 1)] == [11]


def test_misuse_is_a_plain_error(deploy, broker, prefix):
    with pytest.raises(RiskfuseError, match="riskfuse init"):
        Gateway(broker.bootstrap, prefix=prefix)
    deployment = deploy(1)
    with pytest.raises(RiskfuseError, match=r"isolation\.level"):
        connect(deployment, properties={"isolation.level": "read_uncommitted"})
    with pytest.raises(RiskfuseError, match="silent_after"):
        connect(deployment, silent_after=0)
    with connect(deployment) as gateway:
        gateway.close()
    with pytest.raises(RiskfuseError, match="closed"):
        gateway.poll()


def test_the_guides_gateway_publishes_enforces_and_restarts(deploy, tmp_path, monkeypatch):
    deployment, page = deploy(1), (ROOT / "docs" / "integration.md").read_text()
    (code,) = (
        block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "class Exchange" in block
    )
    exec(code, guide := {})
    clock = itertools.count(time.time_ns())  # so that no pause can split ARM's window
    guide["time"] = SimpleNamespace(time_ns=clock.__next__)
    arguments = deployment.cluster.bootstrap, deployment.prefix, tmp_path / "book.json"
    bids = [{"mpid": "MM1", "instrument": option(klass), "side": "buy"} for klass in ("SPY", "QQQ")]
    spy, qqq, put = *bids, bids[0] | {"instrument": option(right="P")}

    first = guide["Exchange"](*arguments)
    with first.gateway, first.publisher:
        monkeypatch.setattr(first.gateway, "unprotected_for", lambda mpid: 10)  # no worker runs yet
        assert [first.quote(**place, size=10) for place in (spy, qqq, put)] == ["admitted"] * 3
        assert [first.trade("X1", 15, **put), first.trade("X2", 6, **spy)] == [10, 6]
        first.save()  # and it stops before it has read the cancel
    deployment.worker()
    deployment.wait()

    second = guide["Exchange"](*arguments)
    with second.gateway, second.publisher:
        assert [each.entry for each in second.book] == [Quote(**qqq, size=10)]
        assert (second.trade("X3", 1, **spy), second.quote(**spy, size=5)) == (0, "refused by arm")
        reset = {"type": "reset", "ts": next(clock), "protection": "arm", "mpid": "MM1", "class": "SPY"}
        assert second.publisher.request(reset, timeout=PATIENCE_S)["type"] == "ack"
        until(lambda: not second.poll(0.02) and not second.gateway.blocks(), "the unblock")
        until(lambda: not second.poll(0.02) and not second.gateway.silent_partitions(), "a heartbeat")
        assert second.quote(**spy, size=5) == "admitted"

        hold = command(99) | {"partition": 0, "epoch": 10**6, "admits": [], "suspends": ["standard_quote"]}
        deployment.produce("holds", 0, wire.encode("hold", hold))
        until(lambda: not second.poll(0.02) and second.gateway.holds(), "the hold")
        assert (second.trade("X4", 1, **spy), second.trade("X5", 1, **qqq), len(second.book)) == (0, 1, 2)
        monkeypatch.setattr(second.gateway, "unprotected_for", lambda mpid: 11)
        assert [second.quote(**qqq, size=size) for size in (5, 0)] == [
            "refused while unprotected",
            "admitted",
        ]
    deployment.wait()
    assert [reject["instrument"] for reject in deployment.records("rejects")] == [spy["instrument"]]
