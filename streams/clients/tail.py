"""Any topic's committed records as plain data, with decisions in the order that they were made."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import EVENT_SCHEMAS, Record
from riskfuse.schemas.text import event_rows
from riskfuse.streams import topics
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored, headers_of
from riskfuse.streams.log import grant_in
from riskfuse.streams.registry.schema_topic import Decoder
from riskfuse.streams.topics import DEAD_LETTER_HEADER

_SORTED_MAX: Final = 200_000  # records sorted at a time; it bounds memory, at some cost in order
_GATHER_S: Final = 0.03  # the topics of one transaction become visible a moment apart


def batches(
    cluster: Cluster, names: list[str], from_start: bool, exit_at_end: bool
) -> Iterator[list[Record]]:
    places = topics.places(names, check_topics(cluster, [*names, "schemas"]))
    ends, decoder = cluster.ends(places), Decoder(cluster)
    with Reader(cluster) as reader:
        if from_start:
            stored = reader.read(cluster.starts(places), ends)
            while batch := _in_order(islice(stored, _SORTED_MAX), decoder):
                yield batch
        if exit_at_end:
            return
        reader.start(ends)
        while True:
            if found := reader.poll(0.1):
                yield _in_order(found + reader.poll(_GATHER_S), decoder)


def _in_order(found: Iterable[Stored], decoder: Decoder) -> list[Record]:
    """Interleaves a partition's topics by decision id, then the partitions by time."""
    partitions: dict[int, dict[str, list[Record]]] = {}
    for stored in found:
        partitions.setdefault(stored.partition, {}).setdefault(stored.topic, []).extend(
            records_of(stored, decoder)
        )
    merged = [
        heapq.merge(*queues.values(), key=_place if queues.keys() <= set(topics.DECISIONS) else _time)
        for _, queues in sorted(partitions.items())
    ]
    return list(heapq.merge(*merged, key=_time))


def _time(record: Record) -> int:
    ts: int = record.get("ts", 0)
    return ts


def _place(decision: Record) -> list[int]:
    """Returns a sort key from the id. An alert between events comes as soon as its topic reaches it."""
    return [int(number) if number.isdecimal() else 0 for number in decision.get("id", "").split("-")[1:]]


def records_of(stored: Stored, decoder: Decoder) -> list[Record]:
    """One record, or one for each side of a quote. What cannot be read is shown, not skipped."""
    where = {"topic": stored.message.topic(), "partition": stored.partition, "offset": stored.offset}
    key = stored.message.key() or b""
    if stored.topic == "dead-letters":
        return [_dead_letter(stored)]
    if stored.topic == "routes" and stored.value is None:
        return [{"type": "route_removed", "key": key.decode(errors="replace")}]
    if stored.topic == "schemas":
        fingerprint, text = (part.decode(errors="replace") for part in (key, stored.value or b""))
        return [{"type": "schema", "fingerprint": fingerprint, "schema": text}]
    value = decoder.single_object(stored.value)
    try:
        schema, record = decoder.decode(value)
        if schema not in EVENT_SCHEMAS:
            return [{"type": schema} | record]
        added = grant_in(stored.message.key())._asdict() if stored.topic == "settings" else {}
        return [row | added for row in event_rows(wire.decode_event(value))]
    except BadInputError as error:
        return [{"type": "unreadable", **where, "error": str(error)}]


def _dead_letter(stored: Stored) -> Record:
    facts = {
        name.removeprefix(DEAD_LETTER_HEADER): value.decode(errors="replace")
        for name, value in headers_of(stored.message)
        if name.startswith(DEAD_LETTER_HEADER) and isinstance(value, bytes)
    }
    numbers = {key: int(facts[key]) for key in ("partition", "offset") if facts.get(key, "").isdecimal()}
    cause = {"topic": facts.get("topic")} | numbers
    return {"type": "dead_letter", "cause": cause, "error": facts.get("message"), "value": stored.value}
