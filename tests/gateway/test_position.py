"""A gateway that goes on from a stored position."""

import pickle
import signal
import subprocess
import sys
from collections import Counter

import pytest

from riskfuse import Book, Order, Quote, RiskfuseError
from riskfuse._gateway.position import CHARS_MAX, Position, Progress, read_position
from riskfuse.schemas.avro import wire
from riskfuse.streams.kafka.producer import TransactionalProducer
from riskfuse.streams.partition import outputs
from riskfuse.streams.topics import Output
from tests import FIXTURES
from tests.faults.damage import expire, recreate
from tests.gateway.restarting import act
from tests.gateway.test_gateway import command, connect, gather, names, poll_until, write
from tests.support.days import OPEN, option
from tests.support.deployment import PATIENCE_S, until

STORED = (FIXTURES / "position-v1.txt").read_text()


def test_a_position_of_version_1_reads_the_same():
    partitions = Progress(12, 19, 0), Progress(0, 0, 0), Progress(7, 9, 4_000_000_000)
    expected = Position("riskfuse", "q1Sh-9_ISia_zwGINzRvyQ", "MkU3OEVBNTcwNTJENDM2Qg", partitions)

    assert read_position(STORED) == expected
    assert expected.text() == STORED.strip()


def test_the_largest_position_is_within_the_limit():
    largest = Position("p" * 200, "A" * 22, "B" * 22, (Progress(*[10**18 - 1] * 3),) * 1_000)
    assert read_position(largest.text()) == largest


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must be the text"),
        (STORED.encode(), "not bytes"),
        ("[" * CHARS_MAX, "must be the text"),
        (STORED + " " * CHARS_MAX, "at most 100,000 characters"),
        (STORED.replace("/1", "/2"), "version 2.*upgrade"),
        (STORED.replace(" 12:", " 13:"), "cut short or changed"),
        (STORED.replace(" 12:", " \u0661\ud800:"), "cut short or changed"),
    ],
    ids=range(7),
)
def test_a_bad_position_is_refused(text, words):
    with pytest.raises(RiskfuseError, match=f"^position: .*{words}"):
        read_position(text)


def test_no_position_that_is_cut_short_is_accepted():
    for length in range(len(STORED.strip())):
        with pytest.raises(RiskfuseError):
            read_position(STORED[:length])


def test_it_gives_the_commands_since_even_when_a_newer_list_has_the_blocks(deploy):
    deployment = deploy(1)
    writer = TransactionalProducer(deployment.cluster, 0)
    writer.fence(lambda: None)
    with connect(deployment) as gateway:
        write(deployment, command(1))
        gather(gateway, 1)
        missed = [
            command(2, "cancel", "t1"),
            command(3, "unblock", "t1"),
            command(4),
            command(5, "cancel", "t4"),
        ]
        write(deployment, *missed[:3], missed[0])
        position = gateway.position()
    writer.commit(outputs.block_list([missed[2]], 0, 4, 5))
    write(deployment, missed[3])

    with connect(deployment, position=position) as gateway:
        assert names(gateway.blocks()) == [("MM1", "t4")]
        assert gateway.position() == position  # until the caller has been given what it missed
        assert [record["seq"] for record in gateway.poll()] == [2, 3, 4, 5]
        position = gateway.position()
    with connect(deployment, position=position) as gateway:
        assert gateway.poll() == []


def test_a_position_that_cannot_be_continued_is_an_error(deploy):
    deployment, other = deploy(1), deploy(1)
    writer = TransactionalProducer(deployment.cluster, 0)
    writer.fence(lambda: None)
    with connect(deployment) as gateway:
        early = gateway.position()
        writer.commit([Output("commands", 0, wire.encode("command", command(1))), Output("rejects", 0, b"")])
        writer.commit(outputs.block_list([command(1)], 0, 1, 2))
        poll_until(gateway, lambda: gateway.position().split()[-2] == "1:2:2", "the transaction's markers")
        late = gateway.position()

    def refused(position, words, where=deployment):
        with pytest.raises(RiskfuseError, match=f"^position: .*{words}.*start without a position$"):
            connect(where, position=position)

    def moved(*progress):
        return read_position(late)._replace(partitions=(Progress(*progress),)).text()

    refused(late, f"belongs to the deployment {deployment.prefix}", other)
    refused(moved(1, 3, 2), r"offset 3 of .*commands\[0\], which ends at 2")
    refused(moved(0, 2, 2), "leads to seq 0")
    for topic in ("rejects", "commands"):
        expire(deployment, topic)
        refused(early, rf"retention has passed it.*{topic}\[0\], which now begins at 2")
    with connect(deployment, position=late) as gateway:  # it had read all that has gone
        assert names(gateway.blocks()) == [("MM1", "t1")]
    recreate(deployment, "rejects")
    refused(late, "rejects had the id .* recreated")


MPIDS, CLASSES, WAVES = ("A", "B", "C", "D"), [f"K{n}" for n in range(60)], 3


def storm(wave):
    """Trips a third of the classes and resets half of those. Its orders are all rejected."""
    for number, klass in list(enumerate(CLASSES))[wave::WAVES]:
        ts = OPEN + wave * 10**9 + number * 10
        for mpid in MPIDS:
            fill = {"type": "execution", "ts": ts, "id": klass, "qty": 20, "size": 10}
            yield fill | {"mpid": mpid, "instrument": option(klass), "side": "buy"}
            if number % 2:
                yield {"type": "reset", "ts": ts + 1, "protection": "arm", "mpid": mpid, "class": klass}
        order = {"type": "order", "ts": ts + 2, "mpid": "BRK", "id": klass, "via": "fix", "size": 1}
        yield order | {"instrument": option(klass), "side": "buy"}


def test_killed_in_a_storm_its_book_ends_as_with_no_restart(deploy):
    deployment = deploy(2)
    deployment.worker()
    rate = {"firm": "F", "counts": "orders", "limit": 1, "period_ms": 10_000, "action": "block"}
    settings = {"firm": [{"id": "F", "mpids": ["BRK"]}], "rpm": [rate]}
    deployment.publish([{"type": "settings", "ts": OPEN - 1, "set": settings}])
    orders = [row for wave in range(WAVES) for row in storm(wave) if row["type"] == "order"]
    resting = [
        (Order(mpid="BRK", instrument=o["instrument"], side="buy", size=1), o["ts"], o["id"]) for o in orders
    ]
    for mpid in (*MPIDS, "CALM"):
        resting += [(Quote(mpid=mpid, instrument=option(k), side="buy", size=1), 0, None) for k in CLASSES]
    file, where = deployment.path(".book"), [deployment.cluster.bootstrap, deployment.prefix]

    def restarted(fatal):
        return subprocess.Popen([sys.executable, "-m", "tests.gateway.restarting", *where, file, str(fatal)])

    with connect(deployment) as steady:
        file.write_bytes(pickle.dumps((steady.position(), resting, [])))
        for wave in range(WAVES):  # each wave makes over 200 records
            process = restarted(200 * wave + 150)
            try:
                deployment.publish(storm(wave))
                assert process.wait(PATIENCE_S) == -signal.SIGKILL
            finally:
                process.kill()
        deployment.wait()
        book, acted = Book(steady, resting), []
        for record in gather(steady, len(deployment.stored("commands", "rejects"))):
            act(book, record, acted)

    process = restarted(-1)
    try:
        until(lambda: len(pickle.loads(file.read_bytes())[2]) >= len(acted), "the last run to catch up")
    finally:
        process.kill()
        process.wait()
    _, its_book, its_acts = pickle.loads(file.read_bytes())
    assert Counter(its_acts) == Counter(acted)
    assert Counter(its_book) == Counter(book)
    assert Counter(each.entry.mpid for each in book) == {"CALM": 60, "BRK": 2} | dict.fromkeys(MPIDS, 30)
