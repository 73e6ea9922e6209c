import enum
import warnings
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from types import MappingProxyType

import pytest
from hypothesis import given

from riskfuse._files.given import Event, event_of
from riskfuse._files.mappings import MappingReader
from riskfuse.schemas.errors import BadInputError
from tests.files.alike import BASES, alike_rows, each_odd_value
from tests.files.samples import FILL, ORDER, QUOTE, T0, unhurried

NAN = float("nan")


class NAType:
    """Like pandas's NA, it refuses to be true or false."""

    def __bool__(self):
        raise TypeError


class Side(enum.Enum):
    BUY = "buy"


def outcomes(read, rows):
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for row in rows:
            try:
                found.append(repr(read(row)))
            except BadInputError as error:
                found.append(str(error))
    return found, {str(each.message) for each in caught}


def assert_both_paths_agree(rows):
    floats = [{k: float(v) if isinstance(v, Decimal) else v for k, v in row.items()} for row in rows]
    assert outcomes(MappingReader().event, rows + floats) == outcomes(MappingReader().general, rows + floats)


@unhurried
@given(alike_rows())
def test_the_fast_path_reads_as_the_general_path_does(rows):
    assert_both_paths_agree(rows)


@pytest.mark.parametrize("base", BASES)
def test_no_odd_value_gets_past_a_template(base):
    assert_both_paths_agree([base, *each_odd_value(base)])


@pytest.mark.parametrize(
    "same",
    [
        {"size": 10.0, "qty": NAN, "class": NAType(), "tif": None, "note": Decimal("NaN")},
        {"price": 4.25 + 0.05},
        {"price": Decimal("4.30")},
        {"ts": "2026-01-05T14:30:00Z", "side": Side.BUY},
        {"ts": datetime(2026, 1, 5, 14, 30, tzinfo=UTC).replace(tzinfo=None)},
        {"ts": datetime(2026, 1, 5, 9, 30, tzinfo=timezone(timedelta(hours=-5)))},
        {"id": 17.0},
    ],
)
def test_values_are_taken_as_a_data_frame_gives_them(same):
    order = ORDER | {"price": "4.3", "id": "17"}
    assert event_of(order | same) == event_of(MappingProxyType(order | same)) == event_of(order)
    assert (event_of(order).ts, event_of(order).price) == (T0, 430_000_000)


def endless():
    table = {}
    table["arm"] = [table]
    return table


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (QUOTE | {"ts": float(T0)}, "ts: .* is a float, so has lost digits"),
        (QUOTE | {"ts": NAN}, "ts: missing"),
        (QUOTE | {"size": 1.5}, "size: must be a whole number"),
        (QUOTE | {"size": True}, "size: must be a whole number"),
        (QUOTE | {"price": float("inf")}, "price: must be finite"),
        (QUOTE | {"price": Decimal("1e999999999")}, "price: a number may have at most 40 digits"),
        (FILL | {"id": 10**5000}, "id: a number may have at most 40 digits"),
        (QUOTE | {"mpid": b"MM1"}, "mpid: must be text, a number, a time or a flag, not 'bytes'"),
        (FILL | {"levaes": 0}, "leaves: missing, and 'levaes' looks meant for it"),
        (QUOTE | {3: 4}, "a field's name must be text, not 3"),
        (QUOTE | {f"c{n}": 1 for n in range(1_000)}, "at most 1,000 fields"),
        ({"type": "settings", "ts": T0, "set": endless()}, "set: may nest at most 16 deep"),
        ([QUOTE], "an event must be a mapping of its fields, not 'list'"),
    ],
)
def test_a_bad_row_is_refused_by_its_field(row, message):
    with pytest.raises(BadInputError, match=message) as refused:
        event_of(row)
    assert "--" not in str(refused.value)  # a program has no command line to change


def test_an_unknown_field_of_any_type_is_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="riskfuse ignored 'book': no event has such a field"):
        assert MappingReader().event(QUOTE | {"book": object()}) == event_of(QUOTE)


@pytest.mark.parametrize("base", BASES[:3] + BASES[4:5] + BASES[6:10])
def test_a_typed_event_is_the_same_as_its_mapping(base):
    row = {key: value for key, value in base.items() if key not in ("venue", "source_seq")}
    arguments = {"option_class" if key == "class" else key: value for key, value in row.items()}
    typed = getattr(Event, arguments.pop("type"))(**arguments)
    event_of(typed).ts += 1  # each caller gets a copy
    assert event_of(typed) == event_of(row) == event_of(eval(repr(typed)))
