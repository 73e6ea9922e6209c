from datetime import UTC
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfuse._files.columns import FIELDS
from riskfuse._files.rows import RowReader, Spelling
from riskfuse._files.times import read_time
from riskfuse._files.values import Numbers, decimal_mark_of
from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.text import format_ts, text_form
from tests.files.samples import CALL, FILL, ORDER, QUOTE, T0, unhurried

NEW_YORK = ZoneInfo("America/New_York")


def event(row, on_unused=lambda *_: None):
    return RowReader(Spelling(), Numbers(), on_unused).event(row)


@pytest.mark.parametrize(
    ("value", "ns"),
    [
        ("2026-01-05T14:30:00.123456789Z", 123_456_789),
        ("2026-01-05t14:30:00,5z", 500_000_000),
        ("2026-01-05 14:30:00.000000001000", 1),
        ("2026-01-05T09:30:00-05:00", 0),
        ("2026-01-05 20:00:00 +0530", 0),
        ("2026-01-05T14:30Z", 0),
        ("20260105T143000Z", 0),
        ("20260105-14:30:00.011", 11_000_000),
        ("2026/1/5 2:30:00 PM UTC", 0),
        ("2026-01-05 12:30:00 AM", -14 * 3600 * 10**9),
        ("15.01.2026 14:30:00", 864_000 * 10**9),
        ("1/15/2026 14:30:00", 864_000 * 10**9),
        ("2026-01-05 09:30:00 EST", 0),
        ("2026-01-05 09:30:00 GMT-0500", 0),
        ("2026-01-05T09:30:00-05:00[America/New_York]", 0),
        ("2026.01.05D14:30:00.000000011", 11),
        ("20260105-14:30:00:011", 11_000_000),
        ("05-JAN-2026 14:30:00", 0),
        ("January 5, 2026, 2:30:00\u202fPM", 0),
        ("20260105;143000", 0),
        ("2026-01-05;14:30:00", 0),
        ("20260105;093000 EST", 0),
        ("2026-01-05_14:30:00", 0),
        ("20260105  09:30:00 America/New_York", 0),
        ("1/15/26 09:30:00 AM ET", 864_000 * 10**9),
        ("5-Jan-26 14:30:00", 0),
        ("2026-01-05T14:30:00.0000000019Z", 1),
        ("2026-01-04T18:59:60.5-05:00", -(14 * 3600 + 1800) * 10**9 - 1),
        (20260105143000, 0),
        ("20260105143000011", 11_000_000),
        (1_767_623_400, 0),
        (1_767_623_400_011, 11_000_000),
        ("1767623400000011", 11_000),
        ("1767623400000000011", 11),
        (Decimal("1767623400.000000011"), 11),
        ("1767623400011.5", 11_500_000),
    ],
)
def test_times(value, ns):
    assert read_time(value) == T0 + ns


@pytest.mark.parametrize(
    ("text", "order"), [("1/5/26", "mdy"), ("05.01.26", "dmy"), ("26-01-05", "ymd"), ("26JAN05", "ymd")]
)
def test_a_year_of_two_digits(text, order):
    assert read_time(f"{text} 14:30:00", UTC, order) == T0


@pytest.mark.parametrize(
    ("value", "form", "ns"),
    [
        ("Mon 5 Jan 26 9h30", "%a %d %b %y %Hh%M", 0),
        ("005/2026 09:30:00.000000011", "%j/%Y %H:%M:%S.%f", 11),
        ("260105 153000 +0100", "%y%m%d %H%M%S %z", 0),
        ("2026-01-05T14:30:00Z", "%d.%m.%Y %H:%M", 0),
        (T0, "%d.%m.%Y %H:%M", 0),
    ],
)
def test_a_time_format(value, form, ns):
    assert read_time(value, NEW_YORK, None, form) == T0 + ns


def test_a_time_that_does_not_fit_the_format_is_not_read_another_way():
    with pytest.raises(BadInputError, match=r"does not fit '%d/%m/%Y %H:%M:%S'"):
        read_time("1/15/2026 14:30:00", UTC, None, "%d/%m/%Y %H:%M:%S")


@unhurried
@given(st.integers(fields.TS_MIN, fields.LONG_MAX))
def test_every_printed_time_reads_back(ts):
    assert read_time(format_ts(ts), NEW_YORK) == ts


@pytest.mark.parametrize(
    ("value", "zone", "cause"),
    [
        ("2026-11-01 01:30:00", NEW_YORK, "came twice"),
        ("2026-03-08 02:30:00", NEW_YORK, "never came"),
        ("01/05/2026 14:30:00", UTC, "--date-order"),
        ("2026-01-05 14:30", UTC, "no seconds"),
        ("2026-01-05T14:30.5", UTC, "no seconds"),
        ("2026-01-05", UTC, "no time of day; .* --column ts=Date"),
        ("14:30:00.011", UTC, "no date; .* --column ts=Date"),
        ("30:00.0", UTC, "spreadsheet"),
        ("15/01/26 14:30:00", UTC, "--date-order dmy or ymd"),
        ("2026-01-05 14:30:60Z", UTC, "leap second"),
        ("Jan 15 14:30:00", UTC, "ISO 8601"),
        ("2026-01-05 09:30:00 Mars/Olympus", UTC, "zone"),
        ("2026-01-05 09:30:00 CST", UTC, "offset"),
        ("2026-01-05 14:30:011", UTC, "no seconds"),
        ("2026-02-30T00:00:00Z", UTC, "no real time"),
        ("2026-01-05 14:30:00 PM", UTC, "AM or PM"),
        ("2026-01-05T14:30:00+25:00", UTC, "offset"),
        ("0001-01-01T00:00:00", NEW_YORK, "between the years"),
        ("1.76762E+18", UTC, "exponent"),
        ("46027.6041", UTC, "no time from 2000"),
        (202601051430, UTC, "no time from 2000"),
        (True, UTC, "ISO 8601"),
    ],
)
def test_times_that_are_refused(value, zone, cause):
    with pytest.raises(BadInputError, match=f"^ts: .*{cause}"):
        read_time(value, zone)


@pytest.mark.parametrize(
    ("value", "price"),
    [
        ("9999999999.99999999", 10**18 - 1),
        (Decimal("1.15"), 115_000_000),
        ("1,15", 115_000_000),
        ("1.250", 125_000_000),
        ("0,125", 12_500_000),
        ("$1,250.5", 125_050_000_000),
        ("1.250,5", 125_050_000_000),
        ("\u2212.05", -5_000_000),
        ("1e-08", 1),
        ("(1.15)", -115_000_000),
        ("1.1500000000000001", 115_000_000),
        ("0.04999999999999982", 5_000_000),
        ("1.149999976158142", 115_000_000),
        ("1.149999999999999911e+00", 115_000_000),
        ("5.551115123125783e-17", 0),
        (Decimal("1.1533333333333333"), 115_333_333),
        (2, 200_000_000),
    ],
)
def test_prices(value, price):
    assert event(ORDER | {"price": value}).price == price


@unhurried
@given(st.integers(-fields.PRICE_MAX, fields.PRICE_MAX))
def test_every_printed_price_reads_back(price):
    assert Numbers().price("price", text_form({"price": price})["price"]) == price


@pytest.mark.parametrize(
    "value", ["1000", "1,000", "1 000", "1'000", "+1000", "1000.0", "999.9999999999999", Decimal("1E+3")]
)
def test_sizes(value):
    assert event(ORDER | {"size": value}).size == 1000


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("price", "1,250", "may mean 1.25 or 1250; give --decimal"),
        ("price", "0.000000001", "at most 8 decimals"),
        ("price", "10000000000", "10 digits"),
        ("price", "1,2,3", "must be a number"),
        ("size", "1.000", "may mean 1 or 1000"),
        ("size", "1.5", "whole number"),
        ("size", "1.23E+03", "exponent"),
        ("size", True, "whole number"),
        ("size", "9" * 41, "at most 40 digits"),
        ("id", "5.37095E+11", "spreadsheet"),
        ("id", Decimal("9007199254740994.0"), "text"),
        ("class", "#REF!", "spreadsheet"),
        ("iso", "maybe", "true or false"),
        ("side", 1, "buy, sell"),
        ("side", "Close Long", "buy, sell"),
        ("side", "BUY (Ca.)", "buy, sell"),
    ],
)
def test_values_that_are_refused(field, value, cause):
    with pytest.raises(BadInputError, match=f"^{field}: .*{cause}"):
        event(ORDER | {field: value})


def test_a_file_proves_its_decimal_mark_only_if_its_numbers_agree():
    assert decimal_mark_of(["100", "1.000", "4,25"]) == ","
    assert decimal_mark_of(["100", "1.000"]) is None
    assert decimal_mark_of(["4.25", "4,25"]) is None


def test_spellings_of_words_and_names():
    row = {"Type": "ORDER", "TS": T0, "mpid": " mm1 ", "ID": 17, "origId": Decimal("16.0"), "Side": "Offer"}
    row |= {"action": "Replace", "kind": "Customer Cross", "iso": "Y", "instrument": "spy   260116c00600000"}
    order = event(row)
    assert (order.mpid, order.id, order.orig_id, order.side) == ("mm1", "17", "16", "sell")
    assert (order.action, order.kind, order.iso, order.instrument) == (
        "replace",
        "customer_cross",
        True,
        CALL,
    )


@pytest.mark.parametrize(
    ("side", "spellings"),
    [
        ("buy", "BUY_TO_OPEN,Buy to Close,BuyToCover,BTO,btc,Buy Open,Open Buy,Bought To Open"),
        ("sell", "SELL_TO_OPEN,Sell (Close),STO,STC,Sell Short,SHORT_SALE,SS,sell-short-exempt"),
    ],
)
def test_a_side_may_say_what_it_does_to_the_position(side, spellings):
    assert {event(ORDER | {"side": each}).side for each in spellings.split(",")} == {side}


def test_a_strategys_id_keeps_its_letter_case():
    row = ORDER | {"market": "COMPLEX", "class": "SPY", "instrument": CALL.lower()}
    assert event(row).instrument == CALL.lower()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("levaes", "leaves"), ("sorce", "source"), ("tiff", "tif"), ("Leaves Qty", "leaves"), ("clas", "class")],
)
def test_a_misspelling_is_bad_only_where_the_row_lacks_the_field(typed, meant):
    with pytest.raises(BadInputError, match=f"^{meant}: missing, and '{typed}' looks meant"):
        event(FILL | {typed: 1})
    assert event(FILL | {"leaves": 3, "source": "order", "tif": "day", "class": "SPY", typed: 1}).leaves == 3


@pytest.mark.parametrize(
    ("row", "field"),
    [
        (QUOTE | {"bid": 1}, "bid"),
        (QUOTE | {"tif": "ioc"}, "tif"),
        (FILL | {"via": "meo"}, "via"),
        (ORDER | {"orig_id": "Z"}, "orig_id"),
        ({"type": "reset", "ts": T0, "protection": "ssp", "mpid": "MM1", "class": "SPY"}, "class"),
    ],
)
def test_a_value_that_has_no_effect_is_reported(row, field):
    told = []
    event(row, lambda name, _why: told.append(name))
    assert told == [field]


@unhurried
@given(
    st.sampled_from(sorted(FIELDS)),
    st.dictionaries(
        st.sampled_from(sorted(frozenset().union(*FIELDS.values()))),
        st.recursive(
            st.text("0123456789.,-+eE:TZ $") | st.text() | st.integers() | st.booleans(),
            lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["table", "arm", "mpid"]), inner),
            max_leaves=3,
        ),
        max_size=2,
    ),
)
def test_any_value_gives_an_event_or_one_line(kind, changes):
    row = FILL | {"type": kind, "protection": "rpm", "firm": "F"} | changes
    try:
        outcome = format_ts(event(row).ts)
    except BadInputError as error:
        outcome = str(error)
    assert outcome.isprintable()
