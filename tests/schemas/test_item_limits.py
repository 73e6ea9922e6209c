"""A record with too many items is refused from its counts, before it is decoded."""

import io

import fastavro
import pytest

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.partition.journal import arrived
from riskfuse.streams.topics import ADMIN, SOURCES
from tests.support.days import OPEN, option
from tests.support.driver import event_of


def number(value):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, "long", value)
    return out.getvalue()


def quote_with(blocks):
    """A quote whose sides come in blocks of these sizes. A negative size is Avro's other way to write one."""
    one = wire.encode_event(
        event_of({"type": "quote", "ts": OPEN, "mpid": "M", "instrument": option(), "side": "buy", "size": 1})
    )
    start = one.index(b"\x02M") + 2
    side = one[start + 1 : -1]
    listed = (number(n) + (number(-n * len(side)) if n < 0 else b"") + side * abs(n) for n in blocks)
    return one[:start] + b"".join(listed) + b"\0"


def settings_with(**tables):
    return wire.encode("settings", {"ts": OPEN, "set": tables, "remove": []})


@pytest.fixture
def no_decoding(monkeypatch):
    monkeypatch.setattr(fastavro, "schemaless_reader", lambda *_: pytest.fail("the record was decoded"))


@pytest.mark.parametrize("blocks", [[1_001], [200_000], [1] * 200_000, [-600, 600]], ids=len)
def test_too_many_sides_are_refused_however_they_are_split(blocks, no_decoding):
    with pytest.raises(BadInputError, match=r"sides: may hold at most 1,000 items"):
        wire.decode_event(quote_with(blocks))


def test_the_most_sides_are_read_however_they_are_split():
    assert len(wire.decode_event(quote_with([1, -499, 500])).sides) == 1_000


def test_too_many_entries_are_refused_in_one_list_and_in_all(no_decoding, monkeypatch):
    with pytest.raises(BadInputError, match=r"ssp: may hold at most 100,000 items, and has 100,001"):
        wire.decode_event(settings_with(ssp=[{"mpid": "M"}] * 100_001))
    with pytest.raises(BadInputError, match=r"mpids: the lists of this record may hold at most 500 items"):
        wire.decode_event(settings_with(firm=[{"id": "F", "mpids": ["M"] * 100}] * 5), 500)


def test_only_the_admin_topic_takes_a_large_settings_change():
    value = settings_with(ssp=[{"mpid": f"M{n}"} for n in range(wire.MEMBER_ITEMS_MAX + 1)])

    assert arrived(ADMIN, 0, value, OPEN // 10**6).remark is None
    assert "at most 2,000 items" in arrived(SOURCES.index("control"), 0, value, OPEN // 10**6).remark[1]
