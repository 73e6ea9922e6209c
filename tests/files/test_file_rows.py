"""What is undone in the rows of a file, and what its refusals advise."""

import pytest

from riskfuse._files.given import event_of
from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, FILL, ORDER, T0, jsonl

SALE = FILL | {"side": "sell"}


@pytest.mark.parametrize("saved", ["101.0", "101.00", "101,0", "101.000000"])
def test_an_id_that_was_saved_as_a_float_names_its_order(read, saved):
    cancel, fill = read(jsonl(ORDER | {"action": "cancel", "orig_id": saved}, FILL | {"ref": saved}))
    assert (cancel.orig_id, fill.ref) == ("101", "101")


@pytest.mark.parametrize("name", ["101.1", "101.10", "0101.0", "101.000", "A101.0"])
def test_other_ids_are_left_alone(read, name):
    assert read(jsonl(ORDER | {"id": name}))[0].id == name


def test_an_id_too_long_for_a_float_gets_a_warning(read, capsys):
    orders = read(jsonl(ORDER | {"id": "1"}, *[ORDER | {"id": "9007199254740994.0"}] * 20))
    assert orders[-1].id == "9007199254740994"
    assert "warning: events: 20 names, first on line 2: was saved as a float" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("sale", "purchase"),
    [
        ("S/O", "BC"),
        ("OrderSide.SELL", "Side.BUY"),
        ("YOU SOLD OPENING TRANSACTION", "You Bought"),
        ("Sell Long", "BTC"),
    ],
)
def test_sides_that_say_more(read, sale, purchase):
    fills = read(jsonl(FILL | {"side": sale}, FILL | {"side": purchase}))
    assert [fill.side for fill in fills] == ["sell", "buy"]


def test_a_32_bit_float_printed_with_nine_decimals(read):
    assert read(jsonl(FILL | {"price": "0.050000001"}))[0].price == 5_000_000


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("05JAN26:14:30:00", ["--time-format=%d%b%y:%H:%M:%S"]),
        ("05-JAN-26 02.30.00.000000000 PM", ["--time-format=%d-%b-%y %I.%M.%S.%f %p"]),
        ("2026-01-05 08:30:00 CST", ["--time-format=%Y-%m-%d %H:%M:%S CST", "--timezone=America/Chicago"]),
        ("2026-01-05 08:30:00 CT", []),
    ],
)
def test_other_systems_times(read, text, options):
    assert read(jsonl(FILL | {"ts": text}), *options)[0].ts == T0


def test_a_programs_own_events_are_taken_as_they_are():
    assert event_of(ORDER | {"id": "101.0"}).id == "101.0"
    for row in (FILL | {"id": None}, SALE | {"qty": -1}):
        with pytest.raises(BadInputError, match=r"^(id|qty): [^-]*(-1)?$"):
            event_of(row)


@pytest.mark.parametrize("options", [[], ["--default=id=X"]])
def test_fills_with_no_id_are_numbered(read, capsys, options):
    text = "type,ts,mpid,instrument,side,qty\n" + f"fill,{T0},MM1,{CALL},B,1\n" * 50
    assert len({fill.id for fill in read(text, "events", *options)}) == 100
    said = capsys.readouterr().err
    assert "note: events: 50 fills, first on line 2: numbered for lack of an id" in said
    assert "taken for a resend" not in said


def test_one_id_for_other_events_gets_a_warning(read, capsys):
    read(jsonl(*[ORDER | {"id": None}] * 2), "--default=id=X")
    assert (
        "warning: events: 2 rows, first on line 1: given the one id of --default" in capsys.readouterr().err
    )


@pytest.mark.parametrize("qty", [-6, "-6", "(6)", "6-", "\u22126", "-6.0"])
def test_a_sale_may_be_negative(read, capsys, qty):
    (fill,) = read(jsonl(SALE | {"qty": qty, "size": -10, "leaves": -4}))
    assert (fill.qty, fill.size, fill.leaves) == (6, 10, 4)
    assert "note: events: 1 row, first on line 1: a negative quantity" in capsys.readouterr().err


def test_a_quotes_size_may_not(read):
    with pytest.raises(BadInputError, match="size: must be a whole number from 0"):
        read(
            jsonl(
                {key: SALE[key] for key in ("ts", "mpid", "instrument", "side")}
                | {"type": "quote", "size": -1}
            )
        )


def test_the_sign_gives_the_side_only_when_asked(read):
    rows = jsonl(*(FILL | {"side": None, "qty": qty} for qty in ("(6)", 2)))
    assert [(fill.side, fill.qty) for fill in read(rows, "--column=side=qty")] == [("sell", 6), ("buy", 2)]
    with pytest.raises(BadInputError, match=r"--column side=NAME, which may name a signed quantity"):
        read(rows)


@pytest.mark.parametrize(
    ("prices", "is_odd"),
    [
        ([2_300_000_000], True),
        ([10_000_000], True),  # a cent, in billionths
        ([23_000], True),
        (["1.5", 10**9], True),
        ([600], False),
        (["1.5", 601], False),
    ],
)
def test_a_price_that_seems_not_to_be_in_dollars_gets_a_warning(read, capsys, prices, is_odd):
    read(jsonl(*(FILL | {"id": n, "price": price} for n, price in enumerate(prices))))
    assert ("give --scale price=" in capsys.readouterr().err) == is_odd


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"side": "A"}, "--map side:'A'=VALUE"),
        ({"source": "Drop Copy"}, "--map source:'Drop Copy'=VALUE"),
        ({"type": "Dividend"}, "--map type:'Dividend'=TYPE"),
        ({"ts": "5th of January"}, "--time-format"),
        ({"ts": "2026-01-05 14:30"}, "--time-format"),
        ({"ts": None}, "--column ts=NAME"),
        ({"price": 23_000_000_000}, "--scale price=FACTOR"),
        ({"qty": "0.5"}, "--scale qty=FACTOR"),
        ({"qty": -1}, "the side is buy; if the row reverses a fill, leave it out with --only"),
        ({"ref": "-"}, "--map ref:'-'=VALUE"),
        ({"id": "1.77E+18"}, "--ignore id"),
        ({"instrument": "KO2620C70"}, "--map instrument:'KO2620C70'=SYMBOL"),
        ({"ts": "10:00:00 02/17/2026"}, "--time-format"),
        ({"ts": "2026-01-05 15:30:00 CET"}, "--time-format with the zone as text, and --timezone"),
        ({"Size": 1}, "--ignore NAME"),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, change, advice):
    with pytest.raises(BadInputError) as refusal:
        read(jsonl(FILL | change))
    assert advice in str(refusal.value)
