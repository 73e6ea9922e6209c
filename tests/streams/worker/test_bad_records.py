"""What a faulty producer sends is set aside, refused or forwarded, and harms nothing around it."""

import time
from dataclasses import replace

from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.schemas.text import format_ts
from tests.support.days import OPEN, SETTINGS, day, option
from tests.support.deployment import decided_alone, substance, until
from tests.support.driver import event_of

FILL = {"type": "execution", "ts": OPEN, "mpid": "LONE", "side": "buy", "qty": 6, "size": 10}
FILLS = [FILL | {"id": str(n), "ts": OPEN + n, "instrument": option(strike=600 + n)} for n in range(2)]
HOME = partition_of("LONE", 4)


def encoded(row, **changes):
    return wire.encode_event(replace(event_of(row), **changes))


def unreadable():
    """Each value, with what its dead letter must say."""
    good, quote = encoded(FILLS[0]), event_of({**FILLS[0], "type": "quote"})
    quote.sides[0].size = -1
    return [
        (good[:-3], "truncated or corrupt execution"),
        (None, "is null"),
        (b"", "single-object header"),
        (b'{"type": "quote"}', "single-object header"),
        (good[:2] + b"\1\2\3\4\5\6\7\10" + good[10:], "unknown schema, fingerprint 0102030405060708"),
        (good + b"\0", "1 bytes follow"),
        (wire.encode_event(quote), "sides[0].size: must be a whole number from 0"),
        (encoded(FILLS[0], ts=OPEN // 10**6), "ts: must be a time from the year 2000"),
        (encoded(FILLS[0], source="order"), "via: missing"),
        (wire.encode("route", {"type": "root", "name": "X"}), "a route record is not an event"),
    ]


def test_unreadable_records_become_dead_letters_and_shift_nothing(deploy):
    clean, dirty = deploy(), deploy()
    rows, bad = list(day(1_000)), unreadable()
    for deployment in (clean, dirty):
        deployment.worker()
        deployment.apply_settings(
            {"exchange": {"arm_period_ms": 5_000}}
        )  # moves no key, so ids are comparable
        deployment.workers[0].stop()
    clean.publish(rows)
    for index, (value, _) in enumerate(bad):
        dirty.publish(rows[index * 100 : index * 100 + 100])
        dirty.produce(
            ("quotes", "executions", "control")[index % 3], index % 4, value, b"K", [("own", b"\xff")]
        )
    for deployment in (clean, dirty):
        deployment.worker()
        deployment.wait()

    letters = {letter.value: letter.message for letter in dirty.stored("dead-letters")}
    assert len(letters) == len(bad)
    for index, (value, cause) in enumerate(bad):
        headers = dict(letters[value].headers())
        topic = ("quotes", "executions", "control")[index % 3]
        (source,) = [s for s in dirty.stored(topic) if s.value == value]
        assert cause in headers["__streams.errors.message"].decode()
        assert headers["__streams.errors.topic"].decode() == f"{dirty.prefix}.{topic}"
        assert int(headers["__streams.errors.partition"]) == source.partition
        assert int(headers["__streams.errors.offset"]) == source.offset
        assert (letters[value].key(), headers["own"]) == (b"K", b"\xff")
    decisions = dirty.records()
    assert sum(d.get("code") == "unreadable" for d in decisions) == len(bad)
    elsewhere = {"cause": None, "received_ts": None}
    others = {d["id"]: d | elsewhere for d in decisions if d.get("code") != "unreadable"}
    expected = {d["id"]: d | elsewhere for d in clean.records()}
    assert len(expected) > 100
    assert {k: d for k, d in others.items() if "version" not in d} == {
        k: d for k, d in expected.items() if "version" not in d
    }
    assert len(dirty.jsonl("tail", "dead-letters", "--from-start", "--exit-at-end")) == len(bad)


def test_a_huge_record_is_a_dead_letter_too(deployment):
    deployment.worker()
    deployment.produce("executions", HOME, encoded(FILLS[0]) + bytes(15 << 20))
    deployment.publish(FILLS)
    deployment.wait()

    (letter,) = deployment.records("dead-letters")
    assert "may take at most 8,388,608 bytes" in letter["error"]
    assert len(deployment.records("triggers")) == 1


def test_the_exchanges_authority_counts_only_on_admin(deployment):
    deployment.worker()
    deployment.publish(FILLS)
    deployment.wait()
    reset = {
        "type": "reset",
        "ts": OPEN + 9,
        "protection": "arm",
        "mpid": "LONE",
        "class": "SPY",
        "by": "help_desk",
    }
    claims = [
        reset,
        {"type": "rpm_control", "ts": OPEN + 9, "action": "pause", "by": "help_desk", "firm": "LONE"},
        {"type": "settings", "ts": OPEN + 9, "set": {"venue": "sapphire"}},
        {"type": "end_of_day", "ts": OPEN + 9},
    ]
    for row in claims:
        for topic, partition in (("control", HOME), ("quotes", 0), ("orders", (HOME + 1) % 4)):
            deployment.produce(topic, partition, encoded(row))
    deployment.wait()

    answers = deployment.records("notices")
    assert [(a["type"], a["reason"]) for a in answers] == [("refused", "help_desk_only")] * 12
    assert deployment.jsonl("settings", "show")[0]["version"] == 0
    assert [c["type"] for c in deployment.records("commands")] == ["block", "cancel"]

    deployment.produce("admin", (HOME + 1) % 4, encoded(reset))  # forwarded, with its authority
    deployment.produce("admin", 3, encoded(claims[2]))
    deployment.wait()
    assert deployment.records("commands")[-1]["type"] == "unblock"
    assert deployment.jsonl("settings", "show")[0]["venue"] == "sapphire"


def test_records_on_the_wrong_partition_are_counted_on_the_right_one(deployment):
    deployment.worker()
    for step, fill in enumerate(FILLS, 1):
        deployment.produce("executions", (HOME + step) % 4, encoded(fill))
        deployment.wait()

    (trigger,) = deployment.stored("triggers")
    assert trigger.partition == HOME
    assert substance(deployment.records()) == substance(decided_alone({}, FILLS))
    cause = {"topic": f"{deployment.prefix}.executions", "partition": (HOME + 2) % 4, "offset": 0}
    assert deployment.records("triggers")[0]["cause"] == cause


def test_a_clock_far_ahead_does_not_freeze_a_window(deployment):
    worker = deployment.worker()
    before = time.time_ns()
    deployment.publish([FILLS[0] | {"ts": before + 3600 * 10**9}])
    deployment.wait()
    worker.kill()  # the journal must give back the time that was used
    (alert,) = deployment.records("notices")
    (stored,) = deployment.stored("executions")
    used = stored.message.timestamp()[1] * 10**6
    assert (alert["code"], alert["ts"]) == ("clock_ahead", format_ts(used))

    deployment.publish([FILLS[1] | {"ts": used + 1}])
    deployment.worker()
    deployment.wait()

    (trigger,) = deployment.records("triggers")
    assert [fill["ts"] for fill in trigger["evidence"]] == [format_ts(used), format_ts(used + 1)]


def test_an_open_or_aborted_transaction_on_an_input_holds_nothing_back(deployment):
    deployment.set_up(SETTINGS)
    gateway = deployment.cluster.producer("gateway")
    gateway.init_transactions()
    gateway.begin_transaction()
    gateway.produce(deployment.cluster.name("orders"), encoded(FILLS[0], id="never"), partition=HOME)
    gateway.flush()
    deployment.publish(FILLS)
    deployment.worker()

    (trigger,) = until(lambda: deployment.records("triggers"), "the trigger")
    gateway.abort_transaction()
    deployment.wait()

    assert [fill["id"] for fill in trigger["evidence"]] == ["0", "1"]
    assert [n.get("code", n["type"]) for n in deployment.records("notices")] == ["unknown_mpid", "ack"]
