import bz2
import gzip
import lzma
import tarfile

import pytest

from riskfuse._files.opening import LINE_CHARS_MAX
from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, ORDER, QUOTE, T0, jsonl

HEADER = "type,ts,mpid,id,instrument,side,size,price\n"
ROW = f"order,{T0},Zoë,A,{CALL},buy,1000,4.25\n"
CSV = HEADER + ROW + ROW
JSONL = jsonl(*[ORDER | {"mpid": "Zoë", "size": 1000, "price": 4.25}] * 2)
SEMICOLONS = CSV.replace(",", ";")

SAVED_AS = {
    "csv": CSV,
    "jsonl": JSONL,
    "gzip": gzip.compress(JSONL.encode()),
    "gzip of utf-16": gzip.compress(CSV.encode("utf-16")),
    "gzip in members, padded": b"".join(gzip.compress(part.encode()) for part in ("t", CSV[1:])) + bytes(9),
    "gzip twice": gzip.compress(gzip.compress(CSV.encode())),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": JSONL.encode("utf-16"),
    "utf-16 with no bom": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows-1252": CSV.encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": JSONL.replace("\n", "\r"),
    "ctrl-z": CSV + "\x1a",
    "no last newline": CSV.rstrip(),
    "tabs": CSV.replace(",", "\t"),
    "decimal commas": SEMICOLONS.replace("4.25", "4,25").replace(";1000;", ";1.000;"),
    "thousands": CSV.replace(",1000,", ',"1,000",'),
    "title": "Orders, 5 January\n\n" + CSV,
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "blank rows": HEADER + "\n" + ROW + ",,,,,,,\n# checked\n" + ROW,
    "comments": "// two orders\n\n" + JSONL,
    "header case": " Type , TS,MPID,Id,Instrument,Side,Size,Price\n" + ROW + ROW,
    "padding": CSV.replace(",", " , "),
    "spare delimiter": HEADER + (ROW + ROW).replace("\n", ",\n"),
    "joined": (HEADER + ROW).encode("utf-8-sig") * 2,
    "joined, in other case": HEADER + ROW + HEADER.upper() + ROW,
    "kept as text": CSV.replace("Zoë", '="Zoë"').replace(str(T0), f'"=""{T0}"""'),
    "nulls": HEADER.replace("\n", ",class,tif\n") + ROW.replace("\n", ",NA,NULL\n") * 2,
    "short rows": HEADER.replace("\n", ",tif\n") + ROW + ROW.rstrip(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_same_events_however_they_were_saved(read, form):
    seen = [(e.ts, e.mpid, e.size, e.price, e.klass, e.tif) for e in read(SAVED_AS[form])]
    assert seen == [(T0, "Zoë", 1000, 425_000_000, None, None)] * 2


REFUSED = {
    "1: ts: the header has no such column": CSV.replace("ts", "when", 1),
    "1: neither a JSON object nor a CSV header": ROW,
    "1: an event stands above the header": ROW + CSV,
    "1: the column 'Size' is given twice": CSV.replace("price", "Size"),
    "3: the row has 9 cells and the header 8": HEADER + ROW + ROW.replace("1000,4.25", "1,000,"),
    "3: the row has 7 cells and the header 8; the file seems cut short": CSV[:-8],
    "2: a quotation mark is not closed": HEADER + ROW.replace(",A,", ',"A,') + ROW,
    "2: price: '4.250' may mean 4.25 or 4250; give --decimal": SEMICOLONS.replace("4.25", "4.250"),
    "1: size: must be a whole number, not '1,00'": jsonl(ORDER | {"size": "1,00"}),
    "1: the key 'size' is given twice": JSONL.replace('"price"', '"size"'),
    "1: size: given twice": JSONL.replace('"price"', '"Size"'),
    "1: this is one JSON document": "[" + JSONL + "]",
    "3: a line must be one JSON object": JSONL + "17\n",
    "3: not valid JSON at column 9": JSONL + '{"type":\n',
    "1: not valid JSON: NaN": JSONL.replace("4.25", "NaN"),
    "1: JSON may nest at most 16 deep": '{"x":' + "[" * 100_000,
    "1: a number may have at most 40 digits": '{"size":' + "9" * 100_000 + "}",
    "2: a number may have at most 40 digits": '\n{"price": 1e999999999}',
    "3: a line may have at most 1,000,000 characters": JSONL + "x" * (LINE_CHARS_MAX + 1),
    "2: a row may have at most 1,000,000 characters": HEADER + ('"' + "x" * 1000 + '\n",') * 1000,
    " the gzip data is cut short": gzip.compress(CSV.encode())[:-1],
    " the gzip data is damaged: CRC check failed": gzip.compress(CSV.encode())[:-8] + bytes(8),
    " the gzip data is damaged: Not a gzipped file": gzip.compress(CSV.encode()) + ROW.encode(),
    " is gzipped more than 2 times over": gzip.compress(gzip.compress(gzip.compress(CSV.encode()))),
    "1: a line may have at most": gzip.compress(b"x" * 3 * LINE_CHARS_MAX, 1),
    " is compressed with bzip2": bz2.compress(CSV.encode()),
    " is compressed with xz": lzma.compress(CSV.encode(), preset=0),
    " is a tar archive": gzip.compress(tarfile.TarInfo("day.csv").tobuf() + CSV.encode()),
    " is not valid utf-16 text": CSV.encode("utf-16")[:-1],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_named_with_its_line(read, message):
    with pytest.raises(BadInputError) as refusal:
        read(REFUSED[message])
    assert str(refusal.value).startswith(f"events:{message}")


def test_options_settle_what_a_file_leaves_open(read):
    text = SEMICOLONS.replace(str(T0), "05/01/2026 09:30:00").replace("4.25", "4.250").replace("ë", "ł")
    options = ["--date-order=dmy", "--timezone=America/New_York", "--decimal=comma", "--encoding=cp1250"]
    order = read(text.encode("cp1250"), *options)[0]
    assert (order.ts, order.price, order.mpid) == (T0, 4250 * 10**8, "Zoł")


def test_a_number_against_the_stated_mark_is_bad(read):
    with pytest.raises(BadInputError, match="does not fit this file's decimal mark"):
        read(CSV, "--decimal", "comma")


def test_brackets_in_text_are_not_nesting(read):
    assert read(jsonl(ORDER | {"id": '"' + "[" * 30}))[0].id == '"' + "[" * 30


def test_a_class_called_na_can_be_reset(read):
    assert read(f"type,ts,protection,mpid,class\nreset,{T0},arm,MM1,NA\n")[0].klass == "NA"


def test_a_settings_change_in_either_format(read):
    entries, removals = {"arm": [{"mpid": "MM1", "percent": 150.5}]}, [{"table": "ssp", "mpid": "MM1"}]
    (change,) = read(jsonl({"type": "settings", "ts": T0, "set": entries, "remove": removals}))
    cells = '"{""arm"": [{""mpid"": ""MM1"",\n""percent"": 150.5}]}","[{""table"":""ssp"",""mpid"":""MM1""}]"'
    assert (change.set, change.remove) == (entries, removals)
    assert read(f"type,ts,set,remove\nsettings,{T0},{cells}\n") == [change]


def test_causes_count_the_lines_of_the_file(stream):
    text = f'Title\ntype,ts,protection,firm,note\n\nreset,{T0},rpm,F,"two\nlines"\nend_of_day,{T0},,,\n'
    assert [cause for _, cause in stream(text)] == [{"file": "events", "line": n} for n in (4, 6)]


def test_an_unknown_field_is_reported_once(read, capsys):
    assert len(read(jsonl(QUOTE, *[QUOTE | {"desk": "7"}] * 3))) == 4
    assert capsys.readouterr().err == (
        "riskfuse: warning: events:2: ignored 'desk': no event has such a field\n"
    )


def test_ignore_lets_a_look_alike_pass_in_silence(read, capsys):
    assert read(jsonl(ORDER | {"prime": "GS"}), "--ignore", "prime")[0].price is None
    assert capsys.readouterr().err == ""


def test_no_event_is_handed_on_before_a_bad_row_is_found(stream):
    with pytest.raises(BadInputError, match=r"^events:2: size: "):
        next(stream(jsonl(QUOTE, QUOTE | {"size": -1})))


def test_skip_bad_reports_and_counts(read, capsys):
    assert len(read(HEADER + ROW.replace("buy", "up") + ROW + '"a"b\n' + ROW, "--skip-bad")) == 2
    first, second, count = capsys.readouterr().err.splitlines()
    assert first.startswith("riskfuse: skipped events:2: side: must be one of buy, sell, not 'up'")
    assert second.startswith("riskfuse: skipped events:4: a quotation mark")
    assert count == "riskfuse: warning: events: skipped 2 bad rows of 4"


def test_skip_bad_does_not_skip_rows_that_an_open_quote_swallowed(read):
    with pytest.raises(BadInputError, match="quotation mark"):
        read(HEADER + '"' + ROW + ROW, "--skip-bad")


def test_skip_bad_does_not_skip_a_header_that_moves_the_columns(read):
    with pytest.raises(BadInputError, match=r"^events:4: a second header"):
        read(
            CSV + HEADER.replace("size,price", "price,size") + ROW.replace("1000,4.25", "4,1000"),
            "--skip-bad",
        )


@pytest.mark.parametrize("text", ["", HEADER])
def test_a_file_with_no_events_is_reported(read, capsys, text):
    assert read(text) == []
    assert "holds no events" in capsys.readouterr().err
