"""The worker's half of holds: which are sent, and what happens when they cannot be."""

from types import SimpleNamespace
from unittest.mock import Mock

from riskfuse.processors.blocks import Block
from riskfuse.processors.outbox import Outbox
from riskfuse.streams.worker import holds
from riskfuse.streams.worker.holds import BURST_MAX, PER_SECOND_MAX, TaskHolds
from tests.support.days import OPEN, option
from tests.support.deployment import until
from tests.support.monitored import Monitored


def sweep(number):
    fill = {"type": "execution", "ts": OPEN + number, "id": f"x{number}", "qty": 20, "size": 10}
    return fill | {"mpid": "MM1", "instrument": option("ABCDEFGHIJ"[number]), "side": "buy"}


def block(out, mpid="MM1", cancels=None):
    made = out.block(Block("rpm", "t1", 0, ["day_order", "gtc_order"], ["cancel"]), mpid)
    if cancels:
        out.cancel(made, cancels, [])
    return made


def sending(monkeypatch):
    clock, out, sent = SimpleNamespace(now=0.0), Outbox(3), []
    monkeypatch.setattr(holds, "time", SimpleNamespace(monotonic=lambda: clock.now))
    producer = SimpleNamespace(send=sent.append, skipped=Mock())
    return clock, out, TaskHolds(producer, out, epoch=7), sent, producer.skipped.inc


def test_a_hold_suspends_only_what_its_own_cancel_takes(monkeypatch):
    _, out, task, sent, _ = sending(monkeypatch)
    task.note_committed({"state": "protected"})
    earlier = block(out, "A")
    block(out, "B", ["day_order"])
    task.send_new()
    out.decisions = []  # as a commit takes them
    block(out, "C")
    out.cancel(earlier, ["day_order"], [])
    task.send_new()

    assert [(hold["mpid"], hold["seq"], hold["suspends"]) for hold in sent] == [
        ("A", 1, []),
        ("B", 3, ["day_order"]),
        ("C", 4, []),
    ]
    assert {(hold["partition"], hold["epoch"]) for hold in sent} == {(3, 7)}


def test_none_is_sent_before_the_first_heartbeat_or_while_behind(monkeypatch):
    _, out, task, sent, skipped = sending(monkeypatch)
    for mpid, state in [("A", None), ("B", "behind"), ("C", "protected"), ("D", None), ("E", "behind")]:
        task.note_committed(state and {"state": state})
        block(out, mpid)
        task.send_new()

    assert ([hold["mpid"] for hold in sent], skipped.call_count) == (["C", "D"], 3)


def test_a_storm_sends_a_burst_and_then_a_steady_few(monkeypatch):
    clock, out, task, sent, skipped = sending(monkeypatch)
    task.note_committed({"state": "protected"})
    for clock.now in (3_600, 3_600.5):
        for _ in range(2_000):
            block(out)
            task.send_new()

    assert len(sent) == BURST_MAX + PER_SECOND_MAX // 2 == 4_000 - skipped.call_count


def test_a_worker_protects_without_the_topic_and_sends_holds_once_it_is_there(deploy):
    deployment = deploy(1)
    name = deployment.cluster.name("holds")
    deployment.cluster.admin.delete_topics([name])[name].result()
    until(lambda: "holds" not in deployment.cluster.partition_counts(), "the topic to go")
    worker = Monitored(deployment).await_ready()
    deployment.publish([sweep(0)])
    deployment.wait()

    assert [command["type"] for command in deployment.records("commands")] == ["block", "cancel"]
    assert "cannot send holds" in worker.worker.log
    assert f"has no {name}; run `riskfuse init`" in worker.worker.log
    assert worker.by("riskfuse_holds_total", "outcome") == {"failed": 1}
    assert worker.total("riskfuse_holds_available") == 0

    deployment.create_topics()
    worker.worker.await_log("holds can be sent")
    deployment.publish([sweep(1)])
    worker.await_total("riskfuse_holds_total", 1, outcome="sent")
    deployment.wait()

    (hold,), (committed, cancel) = deployment.records("holds"), deployment.records("commands")[2:]
    shared = (committed.keys() & hold.keys()) - {"type", "seq"}
    assert shared >= {"id", "ts", "cause", "trigger_id", "mpid", "class", "covers", "admits"}
    assert {key: hold[key] for key in shared} == {key: committed[key] for key in shared}
    assert (hold["seq"], hold["suspends"]) == (cancel["seq"], cancel["covers"])
    assert {beat["epoch"] for beat in deployment.records("heartbeats")} == {hold["epoch"]}
    assert worker.total("riskfuse_holds_available") == 1
