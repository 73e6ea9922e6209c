import hashlib
import json
import struct
import zlib

import pytest

from riskfuse import Engine, Event, RiskfuseError
from riskfuse._engine import saving
from riskfuse.schemas.text import text_form
from tests import ROOT
from tests.engine.test_engine import SWEEP, applied
from tests.support import days

FIXTURE = ROOT / "tests" / "fixtures" / "engine-v1"


def test_an_engine_that_is_saved_and_loaded_goes_on_as_if_it_had_not_been():
    rows, steady, restarted = list(days.day(1_500)), Engine(days.SETTINGS), Engine(days.SETTINGS)
    for start in range(0, len(rows), 300):
        restarted = Engine.load(restarted.save())
        assert restarted.blocks() == steady.blocks()
        assert applied(restarted, rows[start : start + 300]) == applied(steady, rows[start : start + 300])
    assert steady.blocks()
    assert restarted.save() == steady.save()


def test_format_1_still_loads():
    """The fixture has a state, its blocks, the events that came next, and what they decided."""
    engine, after = (
        Engine.load((FIXTURE / "state.bin").read_bytes()),
        json.loads((FIXTURE / "after.json").read_text()),
    )
    assert [block["id"] for block in engine.blocks()] == after["blocks"]
    decisions = map(text_form, applied(engine, after["events"]))
    assert [[d["type"], d["id"], d.get("observed"), d["cause"]["offset"]] for d in decisions] == after[
        "decisions"
    ]


def sealed(state, version=1, rules=2, length=None):
    header = struct.pack(">8sHHQ", b"riskfuse", version, rules, len(state) if length is None else length)
    body = zlib.compress(state)
    return header + hashlib.sha256(header + body).digest() + body


def test_every_cut_and_every_changed_byte_is_refused():
    engine = Engine()
    applied(engine, SWEEP)
    data = engine.save()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], data + data[at:]):
            with pytest.raises(RiskfuseError, match=r"^saved state: "):
                Engine.load(damaged)
    assert Engine.load(bytearray(data)).blocks() == Engine.load(memoryview(data)).blocks() == engine.blocks()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("state.bin", "must be the bytes that Engine.save returned, not 'str'"),
        (b"{}", "does not begin as"),
        (sealed(b"", version=2), "has format 2, .* upgrade riskfuse"),
        (sealed(b"", rules=99), "rules version 99, .* upgrade riskfuse"),
        (sealed(b"", length=2**40), "may hold at most 1,073,741,824 bytes"),
        (sealed(b"\n" * 100_000, length=10), "does not unpack to the 10 bytes"),
        (sealed(b"[" * 100_000), "holds no state"),
        (sealed(b'{"applied": 0, "meo_orders": []}\n["quotes", "A", [["what"]]]\n'), "holds no state"),
    ],
    ids=range(8),
)
def test_data_that_cannot_be_loaded_is_refused_with_the_cause(data, message):
    with pytest.raises(RiskfuseError, match=message):
        Engine.load(data)


def test_nothing_is_saved_that_could_not_be_loaded(monkeypatch):
    monkeypatch.setattr(saving, "STATE_BYTES_MAX", 10)
    with pytest.raises(RiskfuseError, match="may hold at most 10 bytes"):
        Engine().save()


def test_a_bust_finds_its_meo_order_and_its_fill_after_loading():
    side = {"ts": "2026-01-05T14:30:00Z", "mpid": "MM1", "instrument": "SPY260116C00600000", "side": "buy"}
    fill, engine = side | {"id": "f", "source": "order", "ref": "o"}, Engine()
    engine.apply(side | {"type": "order", "id": "o", "size": 100, "via": "meo"})
    engine.apply(fill | {"type": "execution", "qty": 70})

    trigger, *_ = Engine.load(engine.save()).apply(Event(fill | {"type": "bust", "qty": 110}))

    assert (trigger["observed"], trigger["evidence"][0]["reported_qty"]) == (110, 70)
