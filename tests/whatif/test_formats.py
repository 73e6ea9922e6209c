"""The same events give the same study in every format."""

import gzip
import json

import fastavro
import pytest

from tests import ROOT

EXAMPLES = ROOT / "examples"
SETTINGS = "--settings", EXAMPLES / "settings.toml", "--format", "jsonl"
AGAINST = "--against", EXAMPLES / "proposed.toml"


def without_places(records):
    return [{k: v for k, v in each.items() if k not in ("source", "cause")} for each in records]


@pytest.fixture
def study(cli):
    def study(*events):
        records = cli("whatif", *events, *SETTINGS, *AGAINST).all()
        records += cli("settings", "review", *events, *SETTINGS).all()
        for record in records:
            for side in filter(None, map(record.get, ("before", "after"))):
                side.pop("cause", None)
        return without_places(each for each in records if each["type"] != "confirmation")

    return study


def example_rows():
    return [json.loads(line) for line in (EXAMPLES / "events.jsonl").read_text().splitlines()]


def test_csv_avro_and_gzip(study, tmp_path):
    rows = example_rows()
    fields = [{"name": key, "type": ["null", "string", "long"]} for key in {k: 0 for r in rows for k in r}]
    with (tmp_path / "day.avro").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "Row", "fields": fields}, rows)
    (tmp_path / "day.csv.gz").write_bytes(gzip.compress((EXAMPLES / "events.csv").read_bytes()))

    expected = study(EXAMPLES / "events.jsonl")

    assert study(EXAMPLES / "events.csv") == expected
    assert study(tmp_path / "day.avro") == expected
    assert study(tmp_path / "day.csv.gz") == expected
    assert [each["change"] for each in expected if each["type"] == "trigger"].count("vanishes") == 3


def test_a_fix_drop_copy_and_order_log(study):
    records = study(EXAMPLES / "drop-copy.fix", "--fix-mpid", "57", "--fix-fills", "quote")
    records += study(EXAMPLES / "orders.fix")

    changes = [(each["protection"], each["change"]) for each in records if each["type"] == "trigger"]
    assert changes == [("arm", "vanishes"), ("rpm", "earlier")]
    peaks = [(each["protection"], each["peak"]["observed"]) for each in records if "peak" in each]
    assert {("arm", 120), ("rpm", 6)} <= set(peaks)
