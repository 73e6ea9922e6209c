"""Every command, type of decision and protection has its words."""

import argparse

import pytest

from riskfuse._cli import _parser
from riskfuse._text import explain, wording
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
