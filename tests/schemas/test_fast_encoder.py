"""The decisions' encoder, against fastavro: it gives the same bytes or gives up, whatever the record."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskfuse.schemas.avro import wire
from riskfuse.schemas.avro.fast_encoder import FastEncoder
from tests.support.days import SETTINGS, day
from tests.support.driver import Driver, event_of

SCHEMAS = ("trigger", "command", "reject", "leak", "answer", "alert")
WRITERS = {name: FastEncoder(wire.HEADERS[name], wire.SCHEMAS[name]) for name in SCHEMAS}
PLAIN = {
    "null": st.none(),
    "string": st.text(max_size=70),
    "int": st.integers(1 - 2**31, 2**31 - 1),
    "long": st.integers(1 - 2**63, 2**63 - 1),
    "double": st.floats() | st.integers(-(2**60), 2**60),
    "boolean": st.booleans(),
}
ODD = [
    None,
    True,
    -1,
    1.5,
    2**31,
    -(2**63),
    2**63,
    10**400,
    "",
    "arm",
    "\ud800",
    b"x",
    [],
    [None],
    ("x",),
    {},
]


def records(schema, named):
    if isinstance(schema, str):
        return (PLAIN | named)[schema]
    if isinstance(schema, list):
        return st.one_of([records(branch, named) for branch in schema])
    if schema["type"] == "map":
        return st.nothing()  # only a trigger's optional weights, which are left to fastavro
    if schema["type"] == "array":
        return st.lists(records(schema["items"], named), max_size=2)
    if schema["type"] == "enum":
        named[schema["name"]] = st.sampled_from(schema["symbols"])
    else:
        fields = [
            (field["name"], records(field["type"], named), "default" in field) for field in schema["fields"]
        ]
        named[schema["name"]] = st.fixed_dictionaries(
            {name: values for name, values, optional in fields if not optional},
            optional={name: values for name, values, optional in fields if optional},
        )
    return named[schema["name"]]


RECORDS = {name: records(wire.SCHEMAS[name], {}) for name in SCHEMAS}


@pytest.fixture(scope="module")
def decisions():
    engine, cause = Driver(SETTINGS).engine, {"topic": "test", "partition": 0, "offset": 7}
    made = [decision for row in day(1_500) for decision in engine.decide(event_of(row), cause)]
    return [(wire.schema_of(wire.encode_decision(decision)), decision) for decision in made]


@pytest.mark.parametrize("schema", SCHEMAS)
@settings(max_examples=60, deadline=None)
@given(data=st.data())
def test_it_writes_any_record_of_the_schema_as_fastavro_does(schema, data):
    record = data.draw(RECORDS[schema])

    assert WRITERS[schema].encode(record) == wire.encode(schema, record)


def test_it_writes_every_decision_of_a_day_itself(decisions):
    assert {"trigger", "command", "reject", "answer"} <= {schema for schema, _ in decisions}
    for schema, decision in decisions:
        assert WRITERS[schema].encode(decision) == wire.encode(schema, decision)


def test_it_agrees_or_gives_up_with_an_odd_value_in_any_field(decisions):
    written = []
    for schema, decision in dict(decisions).items():
        for field in wire.SCHEMAS[schema]["fields"]:
            for record in (decision | {field["name"]: odd} for odd in ODD):
                written.append(value := WRITERS[schema].encode(record))
                assert value is None or value == wire.encode(schema, record)
    assert any(written)
    assert not all(written)
