"""`riskfuse.Publisher`, used as a gateway would use it."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from riskfuse import Event, Publisher, RiskfuseError
from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.clients.event_writer import PACKED_SIDES_MAX, RUNS_MAX, Failures, Lane
from riskfuse.streams.kafka.reader import headers_of
from riskfuse.streams.topics import AFTER_HEADER, TopicOverrides
from tests.support.days import OPEN, SETTINGS, day, option
from tests.support.deployment import PATIENCE_S, decided_alone, substance, until


def quote(ts=OPEN, mpid="MM1", strike=600, **more):
    where = {"instrument": option(strike=strike), "side": "buy"}
    return {"type": "quote", "ts": ts, "mpid": mpid, **where, "size": 10} | more


def fill(ts=OPEN, name="X1", **more):
    return quote(ts) | {"type": "execution", "id": name, "qty": 1} | more


def publisher_for(deployment, **properties):
    return Publisher(deployment.cluster.bootstrap, prefix=deployment.prefix, properties=properties)


def written(deployment):
    """Each record's event and its `riskfuse.after`, in the order of sending."""
    found = [
        (wire.decode_event(stored.value), dict(headers_of(stored.message)).get(AFTER_HEADER))
        for stored in deployment.stored("quotes", "orders", "executions")
    ]
    return sorted(found, key=lambda pair: pair[0].source_seq)


def test_a_day_is_decided_as_one_engine_decides_it_and_each_publisher_hears_only_its_own(deployment, caplog):
    deployment.worker()
    rows = list(day(800))
    reset = {"type": "reset", "ts": rows[-1]["ts"], "protection": "arm", "mpid": "LONE", "class": "NONE"}
    with publisher_for(deployment) as help_desk, publisher_for(deployment) as gateway:
        change = help_desk.request({"type": "settings", "ts": OPEN, "set": SETTINGS}, timeout=PATIENCE_S)
        assert (change["type"], change["version"]) == ("ack", 1)
        deployment.wait()
        until(lambda: gateway._publisher.routes.records, "the routes to reach the other publisher")
        for index, row in enumerate(rows):
            gateway.send(Event(row) if index % 2 else row)
        with ThreadPoolExecutor(2) as threads:
            asked = [reset | {"id": name} for name in "AB"]
            answers = list(threads.map(lambda row: gateway.request(row, timeout=PATIENCE_S), asked))
        assert [(answer["type"], answer["request"]["id"]) for answer in answers] == [
            ("refused", name) for name in "AB"
        ]
        deployment.wait()
        assert substance(deployment.records()) == substance(decided_alone(SETTINGS, rows + asked))
        keys = {(wire.decode_event(s.value).mpid, s.message.key()) for s in deployment.stored("quotes")}
        assert {key for mpid, key in keys if mpid == "ALD2"} == {b"ALDER"}
        assert {s.partition for s in deployment.stored("quotes") if s.message.key() == b"ALDER"} == {
            partition_of("ALDER", 4)
        }

        # As if the workers were of an older release, which does not know this record's schema.
        home = partition_of("MM1", 4)
        deployment.produce("quotes", home, b"another sender's")
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(wire.HEADERS, "disconnect", b"\xc3\x01" + bytes(8))
            gateway.send({"type": "disconnect", "ts": OPEN, "mpid": "MM1", "via": "meo"})
        gateway.flush()
        deployment.produce("quotes", home, b"another sender's")
        gateway.send(quote())
        gateway.request(reset | {"mpid": "MM1"}, timeout=PATIENCE_S)
        help_desk.request(reset | {"mpid": "MM1"}, timeout=PATIENCE_S)
        (letter,) = until(gateway.dead_letters, "the dead letter")
        assert "unknown schema" in letter["detail"]
        assert "unknown schema" in caplog.text
        assert gateway.dead_letters() == help_desk.dead_letters() == []


def test_quotes_are_packed_only_where_no_event_changes_and_the_order_is_kept(deploy, monkeypatch):
    monkeypatch.setattr("riskfuse.streams.clients.publisher._LINGER_S", PATIENCE_S)
    deployment = deploy(1)
    rows = [quote(strike=strike) for strike in range(1, PACKED_SIDES_MAX + 4)]
    rows += [quote(mpid="MM2"), quote(OPEN + 1, "MM2"), fill(OPEN + 1), fill(OPEN + 1, "X2"), quote(OPEN + 1)]
    with publisher_for(deployment) as publisher:
        for row in rows[:-1]:
            publisher.send(row)
        until(lambda: len(deployment.stored("executions")) == 2, "fills that nobody has flushed")
        assert len(deployment.stored("quotes")) == 4
        publisher.send(rows[-1])
    events, afters = zip(*written(deployment), strict=True)
    assert [len(getattr(event, "sides", ())) for event in events] == [PACKED_SIDES_MAX, 3, 1, 1, 0, 0, 1]
    assert [(e.ts, e.mpid, side.instrument) for e in events for side in getattr(e, "sides", [e])] == [
        (row["ts"], row["mpid"], row["instrument"]) for row in rows
    ]
    after_quote, after_fill = f"quotes:{events[3].source_seq}", f"executions:{events[5].source_seq}"
    assert afters == (None, None, None, None, after_quote.encode(), None, after_fill.encode())


def test_a_quote_is_sent_though_the_caller_goes_quiet_and_no_fill_waits_for_one_long_stored(deploy):
    deployment = deploy(1)
    with publisher_for(deployment) as publisher:
        for count in (1, 2):
            publisher.send(quote(OPEN + 5))
            until(lambda: len(deployment.stored("quotes")) == count, "the quote")  # noqa: B023
        for row in (fill(OPEN + 6), quote(OPEN + 4)):
            publisher.flush()
            until(partition_is_quiet(publisher), "two seconds to seem to pass")
            publisher.send(row)
    assert [after is not None for _, after in written(deployment)] == [False, False, False, True]


def partition_is_quiet(publisher):
    writer = publisher._publisher.writer
    (partition,) = writer._partitions

    def is_quiet():
        if partition.quiet_since is not None:
            partition.quiet_since -= 60
        return partition.is_quiet

    return is_quiet


def test_a_bad_event_is_named_and_costs_no_other(deploy):
    deployment = deploy(1)
    order = quote() | {"type": "order", "id": "O1"}
    bad = {
        "size": quote(size=-1),
        "instrument": fill(instrument="SPY"),
        "ts": quote(ts=None),
        "via": fill(source="order", ref="O1"),
    }
    with pytest.raises(RiskfuseError, match=r"^via: missing"), publisher_for(deployment) as publisher:  # noqa: PT012
        for field, row in bad.items():
            with pytest.raises(RiskfuseError, match=f"^{field}: "):
                publisher.send(row)
        with pytest.raises(RiskfuseError, match=r"^type: quote gets no answer"):
            publisher.request(quote())
        kill = {"type": "kill", "ts": OPEN, "mpid": "MM1"}
        with pytest.raises(RiskfuseError, match=r"^timeout: "):
            publisher.request(kill, timeout=0)
        with pytest.raises(RiskfuseError, match=r"no worker answered|may still be decided"):
            publisher.request(kill, timeout=0.2)
        publisher.send(order)
        publisher.send(quote())
        publisher.send({"type": "order", "ts": OPEN, "mpid": "MM1", "id": "O1", "action": "cancel"})
    assert [getattr(event, "via", None) for event, _ in written(deployment)] == ["fix", None]
    publisher.close()
    for call in (lambda: publisher.send(quote()), publisher.flush, lambda: publisher.request(kill)):
        with pytest.raises(RiskfuseError, match="closed"):
            call()


def test_a_failed_delivery_is_raised_by_every_later_call(deploy):
    deployment = deploy(1)
    deployment.cluster.admin.delete_topics([name := deployment.cluster.name("executions")])[name].result()
    until(lambda: "executions" not in deployment.cluster.partition_counts(), "the topic to go")
    deployment.cluster.topic_overrides = TopicOverrides((("executions", "max.message.bytes", "100"),))
    deployment.create_topics()
    publisher = publisher_for(deployment, **{"compression.type": "none"})
    publisher.send(quote())
    publisher.send(fill())
    for call in (publisher.flush, lambda: publisher.send(quote()), publisher.close):
        with pytest.raises(RiskfuseError, match="too large; 1 of the records sent may not have been stored"):
            call()
    assert len(written(deployment)) == 1


def test_a_publisher_that_is_dropped_sends_what_it_has_and_ends_its_threads(deploy):
    deployment = deploy(1)
    gc.collect()
    before = set(threading.enumerate())
    publisher_for(deployment).send(quote())
    until(lambda: set(threading.enumerate()) <= before, "the threads to end")
    until(lambda: written(deployment), "the quote")


def test_a_lane_knows_its_own_offsets_and_never_forgets_one():
    lane = Lane("quotes", "riskfuse.quotes", 0, Failures())
    for offset in (3, 4, 7):
        lane.note_stored(offset)
    assert [offset for offset in range(10) if lane.has(offset)] == [3, 4, 7]
    lane.sent += 1
    assert (lane.has(6), lane.has(8)) == (False, None)
    ours = range(10, 10 + 3 * RUNS_MAX, 2)
    for offset in ours:
        lane.note_stored(offset)
    assert all(map(lane.has, [3, 4, 7, *ours]))
    assert not any(lane.has(offset - 1) for offset in ours[-1_000:])
    assert len(lane._bounds) <= 2 * RUNS_MAX
