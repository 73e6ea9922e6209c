from pathlib import Path

import pytest

from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, FILL, ORDER, QUOTE, T0, jsonl

BLOTTER = """\
Fills for desk-1
Trade Date;Time;Exec #;Root;Expiry;Type;Strike;B/S;Quantity;Size;Px
05.01.2026;09:30:00,011;T1;SPY;16.01.2026;Call;600,00;BOT;1.000;big;4,25
"""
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


@pytest.mark.parametrize(
    ("option", "said"),
    [("Time=ts", "the field comes first: 'ts=Time'"), ("ts", "must be a field, ="), ("a=b", "no event has")],
)
def test_bad_usage(read, capsys, option, said):
    with pytest.raises(SystemExit):
        read("", "--column", option)
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("text", ["SPY 2026-01-16 C 600", "spy 20260116 600.000 call", "SPY 1/16/2026 C600"])
def test_an_option_spelt_out(read, text):
    assert read(jsonl(ORDER | {"instrument": text}))[0].instrument == CALL


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SPY 01/02/2026 C 600", "--date-order"),
        ("SPY 2026-02-30 C 600", "no real date"),
        ("SPY 2026-01-16 C 600.0005", "in thousandths"),
        ("SPY 2026-01-16 C 00600000", "in thousandths"),
    ],
)
def test_an_option_spelt_out_badly(read, text, cause):
    with pytest.raises(BadInputError, match=f"^events:1: instrument: .*{cause}"):
        read(jsonl(ORDER | {"instrument": text}))
