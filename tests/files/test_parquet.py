import gzip
import io
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from riskfuse._files import parquet
from riskfuse.schemas.errors import BadInputError
from tests.files.samples import CALL, FILL, T0, jsonl


def saved(columns=(), rows=1, **options):
    table = pa.table({name: [value] * rows for name, value in FILL.items()} | dict(columns))
    pq.write_table(table, out := io.BytesIO(), **options)
    return out.getvalue()


@pytest.mark.parametrize(
    "options",
    [
        *({"compression": codec} for codec in ("none", "snappy", "gzip", "zstd")),
        {"use_dictionary": False, "column_encoding": {"id": "DELTA_BYTE_ARRAY"}},
        {"row_group_size": 700},
    ],
)
def test_rows_are_numbered_however_they_were_written(stream, options):
    ids = [f"X{n}" for n in range(1, 1_101)]
    events = stream(saved({"id": ids}, len(ids), **options))
    assert [(fill.id, cause["line"]) for fill, cause in events] == [(name, int(name[1:])) for name in ids]


def test_a_gzipped_file(read):
    assert read(gzip.compress(saved())) == read(jsonl(FILL))


@pytest.mark.parametrize(
    ("column", "options", "ts"),
    [
        (pa.array([T0 + 1], pa.timestamp("ns", "Asia/Tokyo")), {}, T0 + 1),
        (pa.array([T0 // 10**6], pa.timestamp("ms")), {}, T0 + 5 * 3600 * 10**9),
        (pa.array([T0 + 1], pa.timestamp("ns")), {"use_deprecated_int96_timestamps": True}, T0 + 1),
    ],
)
def test_only_a_local_time_takes_the_time_zone(read, column, options, ts):
    assert read(saved({"ts": column}, **options), "--timezone=America/New_York")[0].ts == ts


def test_a_data_frames_types(read, capsys):
    columns = {
        "Day": [date(2026, 1, 5)],
        "Time": pa.array([(14 * 3600 + 1800) * 10**9 + 7], pa.time64("ns")),
        "Root": pa.array([b"SPY"]),
        "Expiry": pa.array([1_768_521_600], pa.timestamp("s")),
        "Strike": [Decimal("600.000")],
        "Right": pa.array(["C"]).dictionary_encode(),
        "price": pa.array([1.15], pa.float32()),
        "ref": [101.0],
        "leaves": [float("nan")],
        "class": pa.array([None], pa.string()),
        "__index_level_0__": [5],
        "legs": [[1, 2]],
    }
    (fill,) = read(saved(columns), "--column=ts=Day+Time", "--column=instrument=Root+Expiry+Strike+Right")
    assert (fill.ts, fill.instrument, fill.price) == (T0 + 7, CALL, 115_000_000)
    assert (fill.ref, fill.leaves, fill.klass) == ("101", None, None)
    assert capsys.readouterr().err.endswith("events:1: ignored 'legs': a nested Parquet column is not read\n")


def test_a_bad_row_can_be_skipped(read, capsys):
    assert len(read(saved({"qty": [1, 0, 2]}, 3), "--skip-bad")) == 2
    assert "skipped events:2: qty:" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("limit", "said"),
    [
        ("FOOTER_BYTES_MAX", "footer may have at most 5 bytes"),
        ("COLUMNS_MAX", "at most 5 columns"),
        ("GROUP_BYTES_MAX", "row group may have at most 5 bytes"),
        ("VALUE_CHARS_MAX", "value may have at most 5 characters"),
    ],
)
def test_limits(read, monkeypatch, limit, said):
    monkeypatch.setattr(parquet, limit, 5)
    with pytest.raises(BadInputError, match=f"^events: a Parquet .*{said}"):
        read(saved(), "--skip-bad")


def test_any_damage_gives_events_or_one_line(read):
    data, refusals = saved(), []
    for damaged in [data[:-1], *(data[:at] + b"\xff\xff" + data[at + 2 :] for at in range(5, len(data), 23))]:
        try:
            read(damaged)
        except BadInputError as error:
            refusals.append(str(error))
    assert refusals[0] == "events: the Parquet data is cut short"
    assert any("the Parquet data is damaged" in each for each in refusals)
    assert all(each.isprintable() for each in refusals)


def test_without_pyarrow_the_message_says_what_to_install(read, monkeypatch):
    monkeypatch.setattr(parquet, "pyarrow", None)
    with pytest.raises(BadInputError, match=r"^events: is Parquet, .*pip install '\.\[parquet\]'$"):
        read(saved())
