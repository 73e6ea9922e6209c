"""The fast path for lines gives the same events, errors and warnings as the general path."""

import csv
import io
import json
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from riskfuse._files import line_shapes, text_rows
from riskfuse._files.rows import RowReader
from riskfuse.schemas.errors import BadInputError
from tests.files.alike import BASES, alike_rows, each_odd_value
from tests.files.samples import QUOTE, T0, unhurried


def as_json(rows, comma=", ", colon=": "):
    def text(value):
        return str(value) if isinstance(value, Decimal) else json.dumps(value)

    pairs = ([text(key) + colon + text(value) for key, value in row.items()] for row in rows)
    return "".join("{" + comma.join(each) + "}\n" for each in pairs)


def as_csv(rows, **dialect):
    out = io.StringIO()
    writer = csv.DictWriter(out, list({key: None for row in rows for key in row}), **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


WRITERS = [
    as_json,
    as_csv,
    lambda rows: as_json(rows, ",", ":"),
    lambda rows: as_csv(rows, delimiter=";", quoting=csv.QUOTE_ALL),
    lambda rows: as_csv(rows, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC),
]
OPTIONS = [
    ["--timezone", "America/New_York", "--date-order", "dmy"],
    ["--decimal", "comma"],
    ["--default", "mpid=MM9", "--default", "class=QQQ", "--default", "size=5"],
    ["--ignore", "price", "--ignore", "market", "--ignore", "venue"],
    ["--column", "id=venue"],
    ["--scale", "price=0.01", "--scale", "size=10"],
    ["--default", "id=A"],
    [],
]


@pytest.fixture
def compare(stream, monkeypatch, capsys):
    """Reads a file learning from every row, and from none. Returns how many rows the fast path took."""
    monkeypatch.setattr(text_rows, "SAMPLE_CHARS", 1)
    general, read_row = [], RowReader.event
    monkeypatch.setattr(RowReader, "event", lambda self, row: general.append(row) or read_row(self, row))

    def outcome(rows_a_try, text, options):
        monkeypatch.setattr(line_shapes, "ROWS_A_TRY", rows_a_try)
        general.clear()
        try:
            events = repr(list(stream(text, *options)))
        except BadInputError as error:
            events = str(error)
        return events, capsys.readouterr().err, len(general)

    def compare(text, *options):
        *fast, few = outcome(1, text, options)
        *slow, all_of_them = outcome(10**9, text, options)
        assert fast == slow
        return all_of_them - few

    return compare


shared_fixtures = settings(unhurried, suppress_health_check=list(HealthCheck))


@shared_fixtures
@given(st.lists(alike_rows(), min_size=1, max_size=3), st.sampled_from(WRITERS), st.sampled_from(OPTIONS))
def test_rows_that_are_alike(compare, groups, write, options):
    text = write([row for rows in groups for row in (rows[0], *rows)])
    compare(text, "--skip-bad", *options)
    compare(text, *options)


@shared_fixtures
@given(st.sampled_from(BASES), st.sampled_from(WRITERS), st.data())
def test_mangled_lines(compare, base, write, data):
    *head, line = write([base] * 3).splitlines(keepends=True)
    places = st.tuples(st.integers(0, len(line)), st.integers(0, 2))
    pieces = st.sampled_from(["", *'"\\,;:{}# \t\r\n\0.-0e\xa0\ufeff', '="', "null"])
    edits = data.draw(st.lists(st.tuples(places, pieces), max_size=20))
    mangled = [line[:at] + piece + line[at + cut :] for (at, cut), piece in edits]
    compare("".join([*head, *mangled, line, line.rstrip()]), "--skip-bad")


@pytest.mark.parametrize("write", WRITERS[:2])
@pytest.mark.parametrize("base", BASES)
def test_no_odd_value_gets_past_a_shape(compare, base, write):
    compare(write([base, base, *each_odd_value(base)]), "--skip-bad")


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("time", [lambda n: T0 + n, lambda n: f"2026-01-05T14:30:{n:02}.{n}Z"])
def test_plain_rows_do_take_the_fast_path(compare, write, time):
    kinds = [BASES[n] for n in (0, 1, 2, 4, 6, 7, 8, 9)] + [QUOTE | {"size": 0}]
    rows = [row | {"ts": time(n), "mpid": f"MM{n}", "venue": n} for n in range(10) for row in kinds]
    assert compare(write(rows)) >= len(rows) - len(kinds) - 1


def test_a_line_inside_a_quoted_cell_is_no_row(compare):
    header, line = as_csv([QUOTE | {"venue": "X"}]).splitlines(keepends=True)
    assert compare(header + line * 3 + line.replace("X", '"X') + line + '"\n' + line) == 3
