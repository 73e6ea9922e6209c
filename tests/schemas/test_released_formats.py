"""What a release stored must open, whole, in every later one. Never edit these fixtures; add a version."""

import json
import tomllib

import pytest

from riskfuse._files import read_settings
from riskfuse.schemas.avro import wire
from tests import FIXTURES

SAMPLES = [
    json.loads(line)
    for path in sorted(FIXTURES.glob("formats-*/records.jsonl"))
    for line in path.read_text().splitlines()
]


def holds(now, then):
    """Later versions may add fields."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return (now.hex() if isinstance(now, bytes) else now) == then


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["schema"])
def test_a_record_with_every_field_set_reads_the_same(sample):
    schema, record = wire.decode(bytes.fromhex(sample["value"]))

    assert schema == sample["schema"]
    assert holds(record, sample["record"])


def test_every_schema_has_a_sample():
    sampled = {bytes.fromhex(sample["value"])[: wire.HEADER_BYTES] for sample in SAMPLES}

    assert [name for name, header in wire.HEADERS.items() if header not in sampled] == []


def test_a_settings_file_with_every_key_reads_the_same():
    path = FIXTURES / "formats-v1" / "settings.toml"

    assert holds(read_settings(path).entries(), tomllib.loads(path.read_text()))
