"""The sparse decoder gives what fastavro gives, less the nulls, or else gives up."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskfuse.schemas.avro import sparse_decoder, wire
from tests.schemas.test_fast_encoder import records
from tests.support.days import SETTINGS, day
from tests.support.driver import Driver, event_of


def reference(value):
    name, record = wire.decode(value)
    return name, sparse_decoder.without_nulls(record)


@pytest.fixture(scope="module")
def values():
    engine, cause = Driver(SETTINGS).engine, {"topic": "test", "partition": 0, "offset": 0}
    return [wire.encode_decision(each) for row in day(1_000) for each in engine.decide(event_of(row), cause)]


def test_it_reads_every_decision_of_a_day_itself(values):
    assert [sparse_decoder.decode(value) for value in values] == [reference(value) for value in values]


@pytest.mark.parametrize("schema", ["trigger", "command", "answer", "leak", "alert"])
@settings(max_examples=15, deadline=None)
@given(st.data())
def test_it_reads_any_record_of_the_schema(schema, data):
    value = wire.encode(schema, data.draw(records(wire.SCHEMAS[schema], {})))
    assert repr(sparse_decoder.decode(value)) == repr(reference(value))


def test_it_agrees_or_gives_up_if_any_byte_is_wrong_or_missing(values):
    for value in {value[: wire.HEADER_BYTES]: value for value in reversed(values)}.values():
        assert sparse_decoder.decode(value + b"\0") is None
        for at in range(len(value)):
            assert sparse_decoder.decode(value[:at]) is None
            for byte in (0, 1, 2, 4, 0x7E, 0x80, 0xFF):
                damaged = value[:at] + bytes([byte]) + value[at + 1 :]
                if found := sparse_decoder.decode(damaged):
                    assert repr(found) == repr(reference(damaged))
