"""The table of protections is complete, and what is derived from it is current."""

import json
from typing import get_args

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.schemas.protections import PROTECTIONS, RESETTABLE, ProtectionName
from riskfuse.schemas.settings.tables import TABLES
from riskfuse.schemas.validation import event_from, record_from
from riskfuse.streams.audit import provenance
from tests.support.days import OPEN, option
from tools import avro_enums

NAMES = {"mpid": "M", "class": "C", "firm": "F", "group": "G"}
SIDE = {"market": "simple", "instrument": option(), "side": "buy"}


def test_the_table_has_a_row_for_each_name_and_no_two_share_a_precedence():
    assert tuple(PROTECTIONS) == get_args(ProtectionName)
    assert len({row.precedence for row in PROTECTIONS.values()}) == len(PROTECTIONS)
    assert (
        {row.table for row in PROTECTIONS.values() if row.table} == provenance.READERS.keys() < TABLES.keys()
    )


def test_every_avro_enum_has_the_tables_names():
    enums = []
    for schema in wire.SCHEMAS.values():
        json.loads(json.dumps(schema), object_hook=lambda node: enums.append(node) or node)
    symbols = [node["symbols"] for node in enums if node.get("name") == "Protection"]

    assert symbols
    assert all(each == ["unknown", *PROTECTIONS] for each in symbols), "run make generate"


def test_the_generator_restores_a_missing_name():
    text = (avro_enums.SCHEMAS / "command.avsc").read_text()

    assert avro_enums.generated(text.replace('"ssp", ', "")) == text


@pytest.mark.parametrize("name", RESETTABLE)
def test_a_reset_keeps_the_scope_that_the_table_gives_and_no_more(name):
    row = PROTECTIONS[name]
    given = {field: value for field, value in (NAMES | SIDE).items() if field not in row.either[1:]}

    read = record_from(event_from("reset", {"ts": OPEN, "protection": name, **given}))

    assert {field for field in given if read[field] is not None} == set(row.scope) - set(row.either[1:])
