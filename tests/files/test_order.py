import io
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfuse._files.event_store import EventStore
from riskfuse._files.packed import FILE, LINE, TS, pack
from riskfuse._files.sorting import Sorter
from riskfuse.schemas.events import EndOfDay
from tests.files.samples import FILL, ORDER, T0, jsonl, unhurried

MEO = ORDER | {"via": "meo"}
END = {"type": "end_of_day", "ts": T0}


def act(action, name, **more):
    return {"type": "order", "ts": T0, "mpid": "MM1", "action": action, "id": name} | more


def fill(ref, **more):
    return FILL | {"source": "order", "ref": ref} | more


def test_files_are_merged_by_time_and_ties_keep_the_order_given(read, capsys):
    def orders(**offsets):
        return jsonl(*(ORDER | {"id": name, "ts": T0 + ns} for name, ns in offsets.items()))

    Path("more").write_text(orders(b=1, a=2))
    assert [order.id for order in read(orders(z=2, y=1, x=1, w=2), "more")] == list("yxbzwa")
    assert capsys.readouterr().err == (
        "riskfuse: warning: events: 2 events out of order, first on line 2; events are taken in order of ts\n"
    )


@unhurried
@given(st.lists(st.integers(0, 20), max_size=60), st.integers(1, 200))
def test_sorting_on_disk_is_stable(keys, run_weight):
    with closing(Sorter(run_weight)) as sorter:
        for place, key in enumerate(keys):
            sorter.add(key, (key, -place))
        assert list(sorter.sorted()) == sorted(((k, -p) for p, k in enumerate(keys)), key=lambda e: e[0])


def test_memory_does_not_follow_the_length_of_the_input():
    tracemalloc.start()
    try:
        with closing(Sorter(run_weight=500, runs_max=8)) as sorter:
            for key in range(5_000, 0, -1):
                sorter.add(key, (key, f"{key:1000}"), weight=10)
            assert all(key == place for place, (key, _) in enumerate(sorter.sorted(), 1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sorter.count == 5_000
    assert peak < 500_000 + 10 * max(Path.cwd().stat().st_blksize, io.DEFAULT_BUFFER_SIZE)  # a buffer a file


@pytest.mark.parametrize(
    ("rows", "via"),
    [
        ([ORDER], "fix"),
        ([act("cancel", "A")], "fix"),
        ([MEO, act("cancel", "A")], "meo"),
        ([MEO, act("cancel", "A", mpid="MM2")], "fix"),
        ([MEO, act("cancel", "C", orig_id="A"), fill("A")], "meo"),
        ([MEO, act("replace", "B", orig_id="A"), act("replace", "C", orig_id="B"), fill("C")], "meo"),
        ([MEO, act("replace", "B", orig_id="A"), fill("A")], "meo"),
        ([MEO, ORDER, fill("A")], "fix"),
        ([MEO, fill("A", via="fix")], "fix"),
        ([MEO, END, fill("A")], "fix"),
        ([MEO | {"tif": "gtc"}, END, fill("A")], "meo"),
        ([fill("A", ts=T0 + 1), MEO], "meo"),
        ([MEO, FILL | {"ref": "A"}], None),
    ],
)
def test_via_comes_from_the_order_named(read, rows, via):
    assert read(jsonl(*rows))[-1].via == via


def test_a_meo_fill_takes_the_terms_that_it_does_not_state(read):
    rows = MEO | {"tif": "gtc", "iso": True}, act("replace", "B", orig_id="A", tif="ioc")
    fills = read(jsonl(*rows, fill("A"), fill("B"), fill("B", tif="day", iso=False)))[2:]
    assert [(each.tif, each.iso) for each in fills] == [("gtc", True), ("ioc", True), ("day", False)]


@unhurried
@given(st.lists(st.tuples(st.integers(1, 9), st.sampled_from([0, 1, 69])), max_size=60), st.integers(1, 9))
def test_the_store_gives_events_by_time_then_file_then_line(events, batch_weight):
    rows = [pack(EndOfDay(ts, None), file, line) for line, (ts, file) in enumerate(events)]
    with closing(EventStore(70, batch_weight, memory_bytes=200)) as store:
        for row in rows:
            store.add(row)
        assert list(store.sorted()) == sorted(rows, key=lambda row: (row[TS], row[FILE], row[LINE]))
