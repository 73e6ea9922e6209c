"""The packed table, against a dict."""

import base64
import struct
from random import Random

import pytest

from riskfuse.processors.quote_table import ABSENT, QuoteTable, Tables, key_of
from riskfuse.processors.standard_quotes import StandardQuotes
from riskfuse.schemas.fields import LONG_MAX, SIZE_MAX
from riskfuse.schemas.instruments import NO_SERIES, numbers_of, root_text, symbol_of
from riskfuse.schemas.settings.model import Settings


def contents(table):
    places = {key: table.find(key) for key in table.sorted_keys()}
    return {k: (table.ts_at(at), table.size_at(at), table.remaining_at(at)) for k, at in places.items()}


def loaded(frozen):
    table = QuoteTable(1, "SPY")
    for column in frozen.columns():
        table.load(column)
    return table


@pytest.mark.parametrize("strikes", [3, 40, 1_500])
def test_it_holds_what_a_dict_would_and_a_frozen_copy_keeps_what_it_had(strikes):
    rng, table, model, snapshots = Random(strikes), QuoteTable(1, "SPY"), {}, []
    for step in range(6_000):
        key = key_of(991231_1_99999999 - 500 * rng.randrange(strikes), rng.randrange(2))
        assert (table.find(key) != ABSENT) == (key in model)
        if key in model and rng.random() < 0.4:
            table.remove(table.find(key))
            del model[key]
        else:
            model[key] = rng.choice((step, LONG_MAX)), rng.choice((1, SIZE_MAX)), rng.choice((1, SIZE_MAX))
            table.put(key, *model[key])
        if step % 500 == 0:
            snapshots.append((table.frozen(), dict(model)))

    assert (contents(table), table.count) == (model, len(model))
    assert [contents(loaded(frozen)) for frozen, _ in snapshots] == [then for _, then in snapshots]


def test_every_table_is_found_by_its_root_and_the_empty_ones_make_room():
    tables = Tables()
    for root in range(1, 3_000):
        if tables.is_full():
            tables.make_room()
        tables.add(table := QuoteTable(root, "SPY"))
        if root % 100 == 0:
            table.put(1, 1, 1, 1)

    assert [tables.get(root).root for root in range(100, 3_000, 100)] == list(range(100, 3_000, 100))
    assert tables.get(3_000) is None
    assert len(tables.all) < 200


@pytest.mark.parametrize(
    ("symbol", "series"),
    [
        ("SPY260116C00600000", 260116_0_00600000),
        ("A000101P00000000", 101_1_00000000),
        ("SPXW12991231P99999999", 991231_1_99999999),
    ],
)
def test_a_series_is_the_digits_of_its_symbol(symbol, series):
    assert numbers_of(symbol)[1] == series
    assert symbol_of(root_text(numbers_of(symbol)[0]), series) == symbol


@pytest.mark.parametrize(
    "symbol", ["260116C00600000", "S-1", "SPY261316C00600000", "SPY260116X00600000", "SPY260116C0060000é"]
)
def test_what_is_no_option_has_no_series(symbol):
    assert numbers_of(symbol)[1] == NO_SERIES


def test_the_saved_form_stays_as_release_0_2_0_wrote_it():
    words = struct.pack("<3q", 260116_1_00600000 * 2 + 1, 1_767_623_400 * 10**9, 10 << 32 | 7)
    row = ["quote_table", "SPY", base64.b64encode(words).decode()]
    quotes = StandardQuotes(Settings())

    quotes.load(row)

    assert [live.values() for live in quotes.all()] == [
        ["SPY260116P00600000", 1, "SPY", 1_767_623_400 * 10**9, 10, 7]
    ]
    assert [made for (saved,) in quotes.rows() for made in saved.rows()] == [row]
