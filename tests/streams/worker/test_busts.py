"""Busts, purges and a reset of all classes, from a file through Kafka to `explain`."""

from riskfuse.schemas.routes import partition_of
from tests.support.days import OPEN, option, write_events
from tests.support.deployment import decided_alone, substance
from tests.support.played import MS, fill, jsonl, order, run

# The group gives CEDAR's orders the key ALDER, so CED1's quotes and orders are on different partitions.
GROUP = {"id": "G", "owner": "ALDER", "firms": ["ALDER", "CEDAR"], "basis": "common_ownership"}
SETTINGS = {
    "firm": [{"id": "ALDER", "mpids": ["ALD1"]}, {"id": "CEDAR", "mpids": ["CED1"]}],
    "group": [GROUP | {"ownership_percent": 80}],
    "rpm": [
        {"group": "G", "counts": "contracts", "limit": 9, "period_ms": 1000, "action": "block_and_cancel"}
    ],
}


def bust(of, **more):
    return {key: of[key] for key in of.keys() - {"qty", "size"}} | {"type": "bust"} | more


def events():
    for mpid in ("ALD1", "CED1"):
        for klass in ("SPY", "QQQ", "IWM"):
            yield order(0, mpid, f"{klass}-fix") | {"instrument": option(klass)}
            yield order(0, mpid, f"{klass}-meo") | {"instrument": option(klass), "via": "meo"}
    yield {"type": "purge", "reason": "halt", "what": "both", "class": "SPY"}
    yield {"type": "purge", "reason": "mass_cancel", "what": "both", "class": "QQQ", "mpid": "CED1"}
    yield (first := fill(0, "CED1", "f1", 70, 100))
    yield bust(first, qty=7)
    yield (second := fill(0, "CED1", "f2", 60, 100))
    yield bust(second, qty=98)
    yield from (fill(0, mpid, "f3", 20, 10, "QQQ") for mpid in ("ALD1", "CED1"))
    yield fill(0, "ALD1", "f4", 20, 10)
    of_order = fill(0, "CED1", "f5", 1, 10) | {"source": "order", "via": "fix"}
    yield bust(of_order, qty=10)
    yield of_order


def test_they_reach_every_partition_that_they_concern_in_order(deploy, capsys):
    assert partition_of("ALDER", 2) != partition_of("CEDAR", 2)
    deployment = deploy(partitions=2)
    deployment.worker()
    deployment.publish([{"type": "settings", "ts": OPEN, "set": SETTINGS}])
    deployment.wait()
    rows = [row | {"ts": OPEN + MS} for row in events()]  # so only the order of sending orders them

    run(capsys, "publish", write_events(deployment.path(".jsonl"), rows), *deployment.options)
    deployment.wait()

    decisions = deployment.records()
    assert substance(decisions) == substance(decided_alone(SETTINGS, rows))
    assert sorted((d["mpid"], ref) for d in decisions for ref in d.get("refs", ())) == [
        *(("ALD1", ref) for ref in ("IWM-fix", "QQQ-fix", "QQQ-meo")),
        ("CED1", "IWM-fix"),
    ]
    (answer,) = jsonl(capsys, "reset", "arm", "--mpid", "CED1", "--all-classes", *deployment.options)
    assert answer["detail"] == "2 blocks lifted"
    deployment.wait()
    (name,) = [d["id"] for d in decisions if d["type"] == "trigger" and d["observed"] == 105]
    story = " ".join(run(capsys, "explain", name, *deployment.options).out.split())
    assert "Fill f1 counted as 70 until it was corrected." in story
    assert "It was a bust that raised the count (fill f2 corrected to 98" in story
    assert f"It was granted, in answer {answer['id']}." in story
    run(capsys, "verify", *deployment.options)
