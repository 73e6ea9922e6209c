"""Every command, type of decision and protection has its words."""

import argparse

import pytest

from riskfuse._cli import _parser
from riskfuse._text import explain, wording
from riskfuse._text.spreadsheet import csv_rows
from riskfuse.schemas.decisions import DESTINATIONS
from riskfuse.schemas.protections import PROTECTIONS


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from parsers(child)


@pytest.mark.parametrize("parser", list(parsers(_parser())), ids=lambda parser: parser.prog)
def test_every_command_and_option_is_described(parser):
    options = [action for action in parser._actions if not isinstance(action, argparse._SubParsersAction)]

    assert parser.description.split()[0] in parser.format_help()
    assert [action.dest for action in options if not action.help] == []


def test_every_type_of_decision_is_described():
    assert wording.DETAILS.keys() == DESTINATIONS.keys()


def test_explain_has_columns_for_every_protection_that_counts():
    assert explain.COLUMNS.keys() - {"measure"} == {name for name, row in PROTECTIONS.items() if row.table}


@pytest.mark.parametrize(
    ("count", "limit", "text"),
    [(199, 200, "99.5%"), (19_999, 20_000, "99.9%"), (200, 200, "100%"), (2, 3, "66.7%"), (5, 1, "500%")],
)
def test_a_limit_is_all_used_only_when_it_is_reached(count, limit, text):
    assert wording.used(count, limit) == text


@pytest.mark.parametrize(
    "text", ["1-8-0", "1-12-3", "007", "1E5", "1.20", "12:30", "MAR1", "=1+1", " @x", "-1"]
)
def test_a_spreadsheet_is_told_that_text_is_text(text):
    assert csv_rows([{"a": text}], ["a"]) == f'"\'{text}"\r\n'.encode()


def test_numbers_times_and_names_go_to_a_spreadsheet_unmarked():
    record = {"a": -1.5, "b": "2026-01-05T14:30:00.011000000Z", "c": {"d": ["MM1", 'a"b']}, "e": "e1"}

    line = csv_rows([record], ["a", "b", "c.d", "e", "f.g"])

    assert line == b'-1.5,"2026-01-05T14:30:00.011000000Z","MM1 a""b","e1",""\r\n'
