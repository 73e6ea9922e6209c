import json
import re
import subprocess
import sys

import pytest

from riskfuse import Engine, Event, Order, Quote, RiskfuseError
from riskfuse._cli import main
from riskfuse.schemas.avro import wire
from riskfuse.schemas.text import text_form
from tests import ROOT
from tests.files.samples import CALL, FILL, ORDER, QUOTE, T0
from tests.support import days
from tests.support.driver import Driver, event_of

SWEEP = [QUOTE, FILL | {"qty": 6}, FILL | {"id": "Y", "qty": 6}]
BID = Quote(mpid="MM1", instrument=CALL, side="buy", size=10)


def applied(engine, rows):
    return [decision for row in rows for decision in engine.apply(row)]


def test_it_blocks_at_the_triggering_fill_until_a_reset():
    engine = Engine()
    assert applied(engine, SWEEP[:2]) == []
    assert engine.blocked_by(BID) is None
    trigger, block, cancel = engine.apply(SWEEP[2])
    assert (trigger["observed"], trigger["ts"], trigger["cause"]["offset"]) == (120, T0, 2)
    assert engine.blocks() == [block] == [engine.blocked_by(BID)]
    assert engine.covers(cancel, BID)
    assert not engine.covers(cancel, Order(mpid="MM1", instrument=CALL, side="buy", size=1))
    assert [each["type"] for each in engine.apply(QUOTE)] == ["reject"]
    engine.apply({"type": "reset", "ts": T0, "protection": "arm", "mpid": "MM1", "class": "SPY"})
    assert (engine.blocks(), engine.blocked_by(BID)) == ([], None)


def test_decisions_are_the_workers_in_the_form_that_a_gateway_reads():
    weighted = {"mpid": "CED1", "weights": {"firm": 2}, "auto_reset_ms": 500}
    settings = days.SETTINGS | {"arm": [*days.SETTINGS["arm"], weighted]}
    rows = list(days.day(2_500))
    rows.append({"type": "kill", "ts": rows[-1]["ts"], "firm": "ALDER"})
    worker, engine, kinds = Driver(settings).engine, Engine(settings), set()
    for offset, row in enumerate(rows):
        decisions = worker.decide(event_of(row), {"topic": "", "partition": 0, "offset": offset})
        read = [wire.decode(wire.encode_decision(each))[1] for each in decisions]
        assert engine.apply(Event(row) if offset % 2 else row) == read
        kinds |= {each["type"] for each in read}
    assert len(kinds) == 10


def test_it_decides_as_run_does(capsys):
    events, settings = ROOT / "examples" / "events.jsonl", ROOT / "examples" / "settings.toml"
    assert main(["run", str(events), "--settings", str(settings), "--format", "jsonl"]) == 0
    printed = [json.loads(line) | {"cause": None} for line in capsys.readouterr().out.splitlines()]
    ours = applied(Engine(settings), map(json.loads, events.read_text().splitlines()))
    assert [text_form(each) | {"cause": None} for each in ours] == printed != []


def test_a_change_of_settings_moves_a_root_for_blocked_by():
    engine, weekly = Engine(), Quote(mpid="MM1", instrument="SPYW260116C00600000", side="buy", size=1)
    applied(engine, SWEEP)
    assert engine.blocked_by(weekly) is None
    engine.apply({"type": "settings", "ts": T0, "set": {"class": [{"id": "SPY", "roots": ("SPY", "SPYW")}]}})
    assert engine.blocked_by(weekly)
    assert Engine.load(engine.save()).blocked_by(weekly)


def test_changing_a_decision_changes_no_engine():
    engine = Engine()
    for decision in applied(engine, SWEEP)[1:]:
        decision["covers"].clear()
    assert engine.blocked_by(BID)
    assert engine.apply(QUOTE)
    assert applied(Engine(), SWEEP)[1]["covers"]


def test_a_typed_fill_takes_via_from_each_engines_own_order():
    fill = Event(FILL | {"source": "order", "ref": "A", "qty": 10})
    for via, expected in (("fix", []), ("meo", ["trigger", "block", "cancel"]), ("fix", [])):
        engine = Engine({"ssp": [{"mpid": "MM1"}], "firm": [{"id": "F", "mpids": ["MM1"]}]})
        engine.apply(ORDER | {"via": via})
        assert [each["type"] for each in Engine.load(engine.save()).apply(fill)] == expected


def test_a_bad_event_changes_nothing():
    engine = Engine()
    engine.apply(QUOTE)
    before = engine.save()
    with pytest.raises(RiskfuseError, match=r"^side: must be one of buy, sell"):
        engine.apply(FILL | {"side": "short"})
    assert engine.save() == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("no-such.toml", "no-such.toml: No such file"),
        ({"arms": []}, "unknown key 'arms'; did you mean 'arm'"),
        ({3: []}, "unknown key '3'"),
        ({"arm": [{"mpid": "MM1", "percent": 5}]}, r"arm\(mpid=MM1\).percent"),
        (3, "settings: must be a path or a mapping, not 'int'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(RiskfuseError, match=message):
        Engine(settings)


def test_a_setting_for_an_unlisted_mpid_gets_a_warning():
    with pytest.warns(UserWarning, match="no firm lists this MPID"):
        Engine({"firm": [{"id": "F", "mpids": ["MM1"]}], "ssp": [{"mpid": "MMI"}]})


def test_the_manuals_example_runs_without_kafkas_client_or_pandas():
    page = (ROOT / "docs" / "library.md").read_text()
    code, printed = re.search(r"```python\n(.*?)```\n+```text\n(.*?)```", page, re.DOTALL).groups()
    code += """
Engine.load(engine.save())
import sys
sys.exit(" ".join({"confluent_kafka", "aiokafka", "faust", "pandas", "numpy"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", printed)
