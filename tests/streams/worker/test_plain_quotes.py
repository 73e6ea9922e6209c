"""Plain quotes go from bytes to the book in runs. That must equal the general path, in all that is kept.

RISKFUSE_TEST_DAYS=5000 searches for longer.
"""

from dataclasses import replace
from random import Random

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message
from hypothesis import given

from riskfuse.processors.versions import VERSIONS
from riskfuse.schemas.avro import wire
from riskfuse.schemas.events import Quote
from riskfuse.streams.partition import snapshot
from riskfuse.streams.partition.journal import Batch, BatchReader
from riskfuse.streams.partition.state_machine import StateMachine
from riskfuse.streams.topics import AFTER_HEADER, SOURCES
from riskfuse.streams.worker.merge import Merge
from tests.processors.model.strategies import OPEN_NS, Character, characters, trading_day
from tests.processors.test_model import CHANGES, LATE, search
from tests.support.driver import event_of

TOPICS = {"quote": "quotes", "order": "orders", "execution": "executions"}


def records_of(character):
    """A random day with long runs of quotes, some in bulk, numbered, dated ahead or awaiting a fill."""
    settings, rows, _ = trading_day(character, 120)
    rng, quotes, last_fill = Random(character.seed), [], None
    timed = {"arm": [{"mpid": "A1", "auto_reset_ms": 100}]} if character.seed % 2 else {}
    for change in (settings, timed):
        tables = {name: value for name, value in change.items() if name != "venue"}
        yield (
            "admin",
            wire.encode_event(event_of({"type": "settings", "ts": OPEN_NS, "set": tables})),
            None,
            0,
        )
    for seq, row in enumerate(rows, 1):
        event, topic = replace(event_of(row), source_seq=seq), TOPICS.get(row["type"], "admin")
        written_ms = row["ts"] // 10**6
        yield topic, wire.encode_event(event), None, written_ms
        last_fill = seq if topic == "executions" else last_fill
        if isinstance(event, Quote) and event.sides[0].kind == "standard":
            quotes.append(event)
        for step in range(rng.choice((0, 0, 2, 6)) if quotes else 0):
            sides = [rng.choice(quotes).sides[0] for _ in range(rng.choice((1, 1, 1, 3)))]
            ts = row["ts"] + rng.choice((0, step, step * 10**7)) + (rng.random() < 0.004) * 10**10
            quote = Quote(ts, rng.choice((None, 10**6 + seq)), rng.choice(quotes).mpid, sides)
            after = f"executions:{last_fill}" if last_fill and rng.random() < 0.2 else None
            yield "quotes", wire.encode_event(quote), after, written_ms


class Played:
    def __init__(self, character, in_runs):
        self.machine = machine = StateMachine("test", 0, 1, VERSIONS[character.rules])
        merge, batch, rng = Merge([0] * len(SOURCES)), Batch(10**6), Random(character.seed)
        merge.check = None if in_runs else lambda: None  # a check must see every entry
        for topic, value, after, written_ms in records_of(character):
            queue = merge.queues[SOURCES.index(topic)]
            headers = after and [(AFTER_HEADER, after.encode())]
            stamp = TIMESTAMP_LOG_APPEND_TIME, written_ms
            queue.receive(Message(offset=queue.fetched, value=value, headers=headers, timestamp=stamp))
            if rng.random() < 0.05:
                self._feed(merge, batch, rng.choice((100, 1 << 30)))
        self._feed(merge, batch, 1 << 30)
        assert merge.lag() == 0
        head = snapshot.head_of(machine, merge.positions()) | {"decided": machine.out.decided}
        self.journal = wire.decode(batch.encode(head))[1]

    def _feed(self, merge, batch, most_bytes):
        for queue in merge.queues:
            queue.reach_end(queue.fetched)
            queue.learn(queue.fetched, drained=True)
        merge.feed(self.machine, batch, most_bytes)
        while self.machine.day_end is not None:  # a task would write a checkpoint here
            self.machine.day_end = None
            merge.feed(self.machine, batch, most_bytes)


def replayed(journal):
    """The machine, and how many entries it took as plain quotes."""
    machine, reader, plain = StateMachine("test", 0, 1, VERSIONS[journal["rules"]]), BatchReader(journal), 0
    while True:
        if (quotes := reader.next_plain()) and machine.apply_plain(quotes):
            reader.skip()
            plain += 1
        elif entry := reader.next_entry():
            machine.apply(entry)
        else:
            return machine, plain


def outcome(machine):
    return machine.out.decisions, list(machine.save())


@search
@given(characters(["quotes", "quotes", "all"], [0, 0, *LATE], [0, *CHANGES], [False, False, True], [1, 2, 2]))
def test_both_paths_give_the_same_decisions_journal_and_state(character):
    general, in_runs = Played(character, in_runs=False), Played(character, in_runs=True)

    assert in_runs.journal == general.journal
    assert outcome(in_runs.machine) == outcome(general.machine)
    assert outcome(replayed(general.journal)[0]) == outcome(general.machine)


def test_the_random_days_take_both_paths():
    days = [Played(Character(seed, "miax", "quotes", 2, 2, 0, 0), in_runs=True) for seed in range(4)]

    assert sum(replayed(day.journal)[1] for day in days) > 50
    assert {"trigger", "reject"} <= {made["type"] for day in days for made in day.machine.out.decisions}
