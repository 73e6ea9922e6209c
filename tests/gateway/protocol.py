"""Plays a case of `cases/` to the Python `Gateway` and the Java example. The README there has the format."""

import copy
import io
import json
import time
from contextlib import contextmanager
from pathlib import Path

import fastavro
import yaml
from confluent_kafka import OFFSET_END, TopicPartition

from riskfuse import Book, Gateway, Quote, RiskfuseError
from riskfuse.schemas.avro import wire
from riskfuse.streams.kafka.framing import FINGERPRINT_HEADER, fingerprint_in, header_for, prefix_of
from riskfuse.streams.kafka.reader import Reader
from tests.support.days import option
from tests.support.deployment import PATIENCE_S, until

FOLDER = Path(__file__).with_name("cases")
CASES = sorted(FOLDER.glob("*.yaml"))
PARTITIONS = 2
_DEFAULTS = json.loads((FOLDER / "defaults.json").read_text())
_TOPICS = {"parked": "heartbeats", "block_list": "blocks"}  # the others are the schema's plural


class Stopped(Exception):
    """A gateway raised its own kind of error."""


class InPython:
    """Has the same calls as java/Driver.java."""

    def __init__(self, monkeypatch):
        self._gateway, self._given, self._book, self._read = None, [], (), {}
        poll = Reader.poll

        def watched(reader, *arguments):
            found = poll(reader, *arguments)
            for each in found:
                place = f"{reader.cluster.name(each.topic)} {each.partition}"
                self._read[place] = max(each.offset, self._read.get(place, 0))
            return found

        monkeypatch.setattr(Reader, "poll", watched)

    def __call__(self, name, *arguments):
        try:
            return getattr(self, name)(*arguments)
        except RiskfuseError as error:
            raise Stopped(str(error)) from error

    def start(self, bootstrap, prefix, holds, position, silent_after):
        self._read.clear()
        options = {"holds": holds, "position": position, "silent_after": silent_after}
        self._gateway = Gateway(bootstrap, prefix=prefix, **options)
        self._book = Book(self._gateway, self._book)

    def stop(self):
        if self._gateway is not None:
            self._gateway.close()

    forget = stop

    def enter(self, words, ts):
        self._book.enter(_quote(words), ts)

    def poll(self):
        for record in self._gateway.poll(0.005):
            if record["type"] != "hold":
                self._given.append(f"{record['type']} {record['trigger_id']}")
            self._book.apply(record)
        return self._read

    def given(self):
        given, self._given = self._given, []
        return given

    def position(self):
        return self._gateway.position()

    def book(self):
        return [f"{e.mpid} {e.instrument} {e.side} {e.size}" for e, _, _ in self._book]

    def blocked_by(self, words):
        return _name(self._gateway.blocked_by(_quote(words)))

    def suspended_by(self, words):
        return _name(self._gateway.suspended_by(_quote(words)))

    def unprotected(self, mpid):
        return next(iter(self._gateway.unprotected_partitions(mpid=mpid).values()), None)


def _quote(words):
    mpid, instrument, side, size = words.split()
    return Quote(mpid=mpid, instrument=instrument, side=side, size=int(size))


def _name(record):
    return record and f"{record['type']} {record['trigger_id']}"


class InJava:
    def __init__(self, process):
        self._process = process

    def __call__(self, *call):
        print(json.dumps(call), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        assert line, "the Java driver has exited"
        answer = json.loads(line)
        if "error" in answer:
            raise Stopped(answer["error"])
        return answer["value"]


def _in_full(words):
    mpid, root, side, size = words.split()
    return f"{mpid} {option(root)} {side} {size}"


def _of_a_later_release(schema):
    later = copy.deepcopy(wire.SCHEMAS[schema])
    later["fields"].insert(1, {"name": "lifts_at", "type": "long", "default": 7})
    for field in later["fields"]:
        if field["name"] in ("type", "protection"):
            field["type"]["symbols"].insert(1, "novel")
    return later


class Player:
    """Has a method for each kind of step. `gateways` maps a language to its caller."""

    def __init__(self, deployment, gateways):
        self._cluster, self._gateways = deployment.cluster, gateways
        self._producer = deployment.cluster.producer()
        self._unread = {}  # the offset of the last record written, by topic and partition
        self._positions, self._errors = {}, {}

    def play(self, path):
        try:
            for number, step in enumerate(yaml.safe_load(path.read_text()), 1):
                ((name, argument),) = step.items()
                try:
                    getattr(self, name)(argument)
                except AssertionError as error:
                    error.add_note(f"in {path.name}, step {number}: {step}")
                    raise
            assert not self._errors
        finally:
            for call in self._gateways.values():
                call("forget")

    @contextmanager
    def _noting_errors(self, language):
        try:
            yield
        except Stopped as error:
            self._errors[language] = str(error)
            self._gateways[language]("stop")

    def start(self, options):
        kind = options.get("position")
        self._unread = {at: n for at, n in self._unread.items() if kind and at[0] == "rejects"}
        for language, call in self._gateways.items():
            position = kind and next(text for other, text in self._positions.items() if other != language)
            if kind == "damaged":
                position = position.replace(" 0:", " 1:")
            with self._noting_errors(language):
                where = self._cluster.bootstrap, self._cluster.prefix
                call(
                    "start", *where, options.get("holds", False), position, options.get("silent_after", 3_600)
                )

    def stop(self, _):
        for language, call in self._gateways.items():
            self._positions[language] = call("position")
            call("stop")

    def enter(self, quotes):
        for call in self._gateways.values():
            for words, ts in quotes.items():
                call("enter", _in_full(words), ts)

    def wait(self, seconds):
        time.sleep(seconds)

    def trim(self, topic):
        ends = [TopicPartition(self._cluster.name(topic), p, OFFSET_END) for p in range(PARTITIONS)]
        for deleted in self._cluster.admin.delete_records(ends).values():
            deleted.result(PATIENCE_S)

    def write(self, records):
        for record in records:
            ((schema, fields),) = record.items()
            self._write(schema, _DEFAULTS[schema] | fields)

    def _write(self, schema, fields):
        topic, manner = _TOPICS.get(schema, f"{schema}s"), fields.pop("as", None)
        partition, key, headers = fields.get("partition", 0), b"", None
        if schema == "route":
            key = f"{fields['type']}:{fields['name']}"
        elif schema == "block_list":
            key = str(fields["part"])
            fields["blocks"] = [wire.encode("command", _DEFAULTS["command"] | b) for b in fields["blocks"]]
        value = self._later(schema, fields) if manner == "later" else wire.encode(schema, fields)
        if manner == "cut":
            value = value[:-1]
        elif manner == "confluent":
            headers = [(FINGERPRINT_HEADER, fingerprint_in(value))]
            value = prefix_of(9) + value[wire.HEADER_BYTES :]
        if manner == "aborted":
            producer = self._cluster.producer("aborted")
            producer.init_transactions(PATIENCE_S)
            producer.begin_transaction()
            self._produce(producer, topic, partition, value, key)
            producer.abort_transaction(PATIENCE_S)
        else:
            offset = self._produce(self._producer, topic, partition, value, key, headers)
            self._unread[topic, partition] = offset

    def _later(self, schema, fields):
        later, body = _of_a_later_release(schema), io.BytesIO()
        header = header_for(json.dumps(later))
        fastavro.schemaless_writer(body, later, fields)
        self._produce(self._producer, "schemas", 0, json.dumps(later), fingerprint_in(header))
        return header + body.getvalue()

    def _produce(self, producer, topic, partition, value, key, headers=None):
        reports, name = [], self._cluster.name(topic)
        producer.list_topics(name, PATIENCE_S)  # or it would look for the topic only once a second
        producer.produce(name, value, key, partition, lambda *told: reports.append(told), headers=headers)
        producer.flush(PATIENCE_S)
        ((error, message),) = reports
        assert error is None
        return message.offset()

    def _has_read_all(self, call):
        read = call("poll")
        return all(read.get(f"{self._cluster.name(t)} {p}", -1) >= n for (t, p), n in self._unread.items())

    def expect(self, expected):
        for language, call in self._gateways.items():
            if language not in self._errors:
                with self._noting_errors(language):
                    until(lambda call=call: self._has_read_all(call), f"{language} to read {self._unread}")
                    call("poll")  # Python raises an error only after it has returned the records before it
            found = _state_of(call, expected, self._errors.pop(language, None))
            assert found == _as_compared(expected), f"{language} says {found}"
        self._unread = {}


def _as_compared(expected):
    return expected | ({"book": sorted(map(_in_full, expected["book"]))} if "book" in expected else {})


def _state_of(call, expected, error):
    """Answers what `expected` asks. Words that match as far as it gives them are returned as it has them."""
    found = {}
    given = sorted(call("given"), key=lambda each: each.startswith("reject"))
    if error is not None:
        found["error"] = expected["error"] if expected.get("error", "\0") in error else error
    if "given" in expected:
        found["given"] = given
    if "book" in expected:
        found["book"] = sorted(call("book"))
    if error is None:
        for name in expected.keys() & {"blocked_by", "suspended_by"}:
            found[name] = {words: call(name, _in_full(words)) for words in expected[name]}
        for mpid, words in expected.get("state", {}).items():
            state = call("unprotected", mpid) or "protected"
            found.setdefault("state", {})[mpid] = words if state.startswith(words) else state
    return found
