"""A cancel and a state that are each far beyond one Kafka record."""

import pytest

from riskfuse.schemas.avro import wire
from tests.faults.evidence import await_sharing, check_sound, restores, struck_dead, uncommitted
from tests.support.days import OPEN, option

pytestmark = pytest.mark.slow

BROKER_DEFAULT_RECORD_BYTES = 1 << 20
WHOLE_BATCHES = ("--batch", 20_000)


def test_a_cancel_of_100_000_open_orders_survives_a_kill(lone):
    rate = {
        "firm": "F",
        "counts": "orders",
        "limit": 99_999,
        "period_ms": 1_000,
        "action": "block_and_cancel",
    }
    lone.set_up({"firm": [{"id": "F", "mpids": ["F1"]}], "rpm": [rate]})
    order = {"type": "order", "mpid": "F1", "via": "fix", "instrument": option(), "side": "buy", "size": 1}
    names = [f"a-member's-long-order-id-{number:06d}" for number in range(100_000)]
    lone.publish(order | {"ts": OPEN + number, "id": name} for number, name in enumerate(names))

    struck_dead(lone, "--strike", "batch:decided", *WHOLE_BATCHES)
    assert uncommitted(lone, "commands")
    lone.worker()

    check_sound(lone)
    stored = [record.value for record in lone.stored("commands")]
    assert max(map(len, stored)) < BROKER_DEFAULT_RECORD_BYTES < sum(map(len, stored))
    block, *cancels = (wire.decode(value)[1] for value in stored)
    assert block["type"] == "block"
    assert [(c["part"], c["parts"]) for c in cancels] == [(n + 1, len(cancels)) for n in range(len(cancels))]
    assert [name for cancel in cancels for name in cancel["refs"]] == names


def test_a_million_live_quotes_survive_a_kill_in_mid_snapshot_and_a_hand_over(lone):
    def sides(klass):
        return [
            {"instrument": option(klass, strike), "side": "buy", "size": 10} for strike in range(1, 1_001)
        ]

    classes = [f"R{number}" for number in range(1_000)]
    lone.publish(
        {"type": "quote", "ts": OPEN + number, "mpid": "LONE", "sides": sides(klass)}
        for number, klass in enumerate(classes)
    )

    struck_dead(lone, "--strike", "snapshot:started", "--snapshot-every", len(classes), *WHOLE_BATCHES)
    assert uncommitted(lone, "snapshots")
    await_sharing(lone, [second := lone.worker()])
    second.stop()
    assert len(lone.stored("snapshots")) > 1
    third = lone.worker()
    # These state no size, so only the quotes that were kept can bring them to the limit.
    fill = {"type": "execution", "ts": OPEN + 10**6, "mpid": "LONE", "side": "buy", "qty": 6}
    lone.publish(
        fill | {"id": f"{klass}.{strike}", "instrument": option(klass, strike)}
        for klass in classes[::111]
        for strike in (1, 1_000)
    )

    check_sound(lone)
    assert restores(third) == {0: (len(classes), 0)}
    assert [(t["class"], t["observed"]) for t in lone.records("triggers")] == [
        (k, 120) for k in classes[::111]
    ]
    assert lone.records("notices") == []
