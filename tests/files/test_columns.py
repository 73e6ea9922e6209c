from pathlib import Path

import pytest

from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, FILL, ORDER, QUOTE, T0, jsonl

BLOTTER = """\
Fills for desk-1
Trade Date;Time;Exec #;Root;Expiry;Type;Strike;B/S;Quantity;Size;Px
05.01.2026;09:30:00,011;T1;SPY;16.01.2026;Call;600,00;BOT;1.000;big;4,25
"""
FILLS = "--default=type=execution", "--default=mpid=MM1"
BAD_FORMATS = "%H:%M:%S", "%Y%m%d", "%Y%m%d %I:%M", "%Y%m%d %H:%M %Z", "%Y%m%d %H:%M:%M", "%Q"
MAPPING = [
    *("--column=ts=Trade Date+Time", "--column=id=exec #", "--column=instrument=root+expiry+type+strike"),
    *("--column=side=B/S", "--column=qty=Quantity", "--column=price=PX", "--ignore=Size"),
    *("--default=type=execution", "--default=mpid=MM1", "--date-order=dmy", "--timezone=America/New_York"),
]


def test_a_blotter_with_none_of_our_names(read, capsys):
    (fill,) = read(BLOTTER, *MAPPING)
    assert (fill.ts, fill.mpid, fill.id, fill.instrument) == (T0 + 11_000_000, "MM1", "T1", CALL)
    assert (fill.side, fill.qty, fill.size, fill.price) == ("buy", 1000, None, 425_000_000)
    assert "warning" not in capsys.readouterr().err


def test_a_header_of_other_names_gets_the_options_that_map_it(read):
    cure = "name yours with --column ts=NAME$"
    with pytest.raises(BadInputError, match=f"^events:2: ts: the header has no such column; {cure}"):
        read(BLOTTER)
    with pytest.raises(
        BadInputError, match=r"--column type=NAME --column ts=NAME; .*--default type=execution"
    ):
        read("when,what\n1,2\n")


def test_a_mapped_column_hides_the_one_of_the_fields_own_name_even_where_it_is_empty(read):
    text = f"type,ts,mpid,id,instrument,side,qty,size,Entered\nfill,{T0},MM1,X,{CALL},B,1,7"
    assert [fill.size for fill in read(f"{text},20\n{text.splitlines()[1]}\n", "--column=size=entered")] == [
        20,
        None,
    ]


def test_one_column_of_quantities_is_never_a_fills_size(read):
    rows = [{k: v for k, v in row.items() if k not in ("size", "qty")} | {"n": 5} for row in (QUOTE, FILL)]
    quote, fill = read(jsonl(*rows), "--column=size=n", "--column=qty=n")
    assert (quote.sides[0].size, fill.qty, fill.size) == (5, 5, None)


def test_a_mapping_may_serve_only_some_of_the_files(read):
    Path("more").write_text(jsonl(ORDER | {"mpid": None, "Member": "MM2"}))
    assert [order.mpid for order in read(jsonl(ORDER), "more", "--column=mpid=member")] == ["MM1", "MM2"]


def test_other_columns_are_listed_in_one_line_and_a_missing_field_names_its_options(read, capsys):
    with pytest.raises(BadInputError, match=r"mpid: missing; .* see --column mpid=NAME and --default mpid="):
        read(jsonl(ORDER | {"mpid": None, "desk": 1, "member": "MM1"}))
    assert "events:1: ignored 'desk', 'member': no event" in capsys.readouterr().err


def test_a_day_with_no_rows_still_has_its_columns(read):
    assert (
        read("type,When,Asset\n", "--column=ts=When", "--only=Asset=OPT", "--map=ts:0=", "--fill-down=When")
        == []
    )


def test_a_column_that_no_file_has_is_an_error(read):
    with pytest.raises(BadInputError, match=r"^--column leaves: no file has the column 'Lvs'"):
        read(jsonl(FILL), "--column=leaves=Lvs")


def test_part_of_a_joined_value_is_not_enough(read):
    with pytest.raises(BadInputError, match=r"^events:3: instrument: its column 'Strike' is empty"):
        read(BLOTTER.replace("600,00", ""), *MAPPING)


def test_a_default_fills_only_gaps_and_only_where_it_fits(read, capsys):
    events = read(jsonl(ORDER, ORDER | {"TIF": "ioc"}, QUOTE), "--default=tif=gtc")
    assert [order.tif for order in events[:2]] == ["gtc", "ioc"]
    assert capsys.readouterr().err == ""


def test_one_column_may_give_several_fields(read):
    (fill,) = read(
        f"When,instrument,side,qty\n{T0},{CALL},B,1\n", *FILLS, "--column=ts=When", "--column=id=When"
    )
    assert (fill.ts, fill.id) == (T0, str(T0))


@pytest.mark.parametrize(
    ("row", "column", "expected"),
    [
        (FILL, "id=ts+size", {"id": f"{T0} 10", "ts": T0, "size": 10}),
        (FILL | {"source": "order", "ref": "A"}, "id=ref+source", {"ref": "A", "source": "order"}),
        (FILL | {"class": "SPX"}, "mpid=class", {"mpid": "SPX", "klass": "SPX"}),
        (FILL, "qty=size", {"qty": 10, "size": None}),
        (FILL, "leaves=size", {"leaves": 10, "size": None}),
        (ORDER | {"side": None, "action": "SELL"}, "side=action", {"side": "sell", "action": "new"}),
        ({"type": "kill", "ts": T0, "firm": "MM1"}, "mpid=firm", {"mpid": "MM1", "firm": None}),
    ],
)
def test_a_column_still_gives_its_own_field_where_it_can_be_both(read, capsys, row, column, expected):
    (event,) = read(jsonl(row), "--column", column)
    assert {name: getattr(event, name) for name in expected} == expected
    assert capsys.readouterr().err == ""


def test_values_are_mapped_by_field_or_by_column(read):
    text = f"type,ts,mpid,id,Root,Exp,K,PC,BS,qty,price\nT,{T0},acct 7,X,SPY,20260116,600,1.0,a,1,--\n"
    maps = "type:t=fill", "mpid:ACCT 7=MM1", "pc:1=C", "side:A=sell", "price:--="
    (fill,) = read(
        text, "--column=instrument=Root+Exp+K+PC", "--column=side=BS", *(f"--map={m}" for m in maps)
    )
    assert (fill.mpid, fill.instrument, fill.side, fill.price) == ("MM1", CALL, "sell", None)


def test_a_value_is_mapped_only_once(read):
    rows = jsonl(ORDER, ORDER | {"side": "sell"})
    for more in ([], ["--column=side=Side"]):
        assert [o.side for o in read(rows, "--map=side:buy=sell", "--map=side:sell=buy", *more)] == [
            "sell",
            "buy",
        ]


def test_numbers_are_scaled_exactly(read):
    row = FILL | {"instrument": "SPY 20260116 600000 C", "price": 23_450_000_000, "qty": 300}
    (fill,) = read(jsonl(row), "--scale=price=1e-9", "--scale=qty=0.01", "--scale=strike=.001")
    assert (fill.instrument, fill.price, fill.qty, fill.size) == (CALL, 2_345_000_000, 3, 10)


def test_only_leaves_out_rows_that_have_another_value_and_counts_them(read, capsys):
    rows = [ORDER | {"id": kind, "asset": kind} for kind in ("OPT", "STK", "fop")]
    events = read(jsonl(*rows, ORDER), "--only=Asset=opt", "--only=asset=FOP")
    assert [order.id for order in events] == ["OPT", "fop", "A"]
    assert "note: events: 1 row, first on line 2: left out by --only" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--map=Sied:A=sell", "--only=Sied=buy", "--fill-down=Sied"])
def test_an_option_whose_column_no_file_has_is_an_error(read, option):
    with pytest.raises(BadInputError, match=f"^{option.partition('=')[0]}: no file has the column 'Sied'"):
        read(jsonl(FILL), option)


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--column=Time=ts", "the field comes first: 'ts=Time'"),
        ("--column=ts", "must be a field, ="),
        ("--column=a=b", "no event has"),
        ("--map=side=buy", "must be like side:A=sell"),
        ("--only=OPT", "must be a column, ="),
        ("--scale=ts=10", "must scale one of price"),
        *((f"--scale=price={factor}", "needs a factor") for factor in ("0", "-1", "nan", "1e999999")),
        *((f"--time-format={form}", "with the date, hour and minute") for form in BAD_FORMATS),
    ],
)
def test_bad_usage(read, capsys, option, said):
    with pytest.raises(SystemExit):
        read("", option)
    assert said in capsys.readouterr().err
