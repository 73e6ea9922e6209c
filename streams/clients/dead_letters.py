"""Sends dead letters back to where they were first written, once the fault that caused them is fixed."""

from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import Reader, Stored, headers_of
from riskfuse.streams.topics import AFTER_HEADER, DEAD_LETTER_HEADER, Headers

# A request is resent only when it is named, as an old reset could lift a later block.
_MARKET: Final = ("quotes", "orders", "executions")
_RESENT_HEADER: Final = "riskfuse.resent"  # where the record was first written


class Letter(NamedTuple):
    place: str  # TOPIC:PARTITION:OFFSET of the record that could not be read
    first_place: str  # the same, unless that record had itself been sent again
    topic: str
    stored: Stored


def named(cluster: Cluster, places: list[str]) -> list[Letter]:
    """Finds the dead letters that came from these places. Raises unless there is one for each."""
    wanted = {cluster.short(place) for place in places}
    found = [letter for letter in _letters(cluster) if letter.place in wanted]
    if missing := sorted(wanted - {letter.place for letter in found}):
        raise StreamError(f"no dead letter came from {', '.join(missing)}; nothing was sent")
    check_topics(cluster, writes=sorted({letter.topic for letter in found}))
    return list(_once(found))


def since(cluster: Cluster, ts: int) -> Iterator[Letter]:
    """The quotes, orders and fills that became dead letters from this time on."""
    check_topics(cluster, ["dead-letters"], _MARKET)  # a denial part way would leave some sent
    recent = (letter for letter in _letters(cluster) if letter.stored.message.timestamp()[1] >= ts // 10**6)
    return _once(letter for letter in recent if letter.topic in _MARKET)


def _letters(cluster: Cluster) -> Iterator[Letter]:
    places = topics.places(["dead-letters"], check_topics(cluster, ["dead-letters"]))
    with Reader(cluster) as reader:
        for stored in reader.read_all(places):
            # The worker's headers come last, so they win over any of the same name that the sender wrote.
            found = {name: _text(value) for name, value in headers_of(stored.message)}
            topic = cluster.short(found.get(f"{DEAD_LETTER_HEADER}topic"))
            place = f"{topic}:{stored.partition}:{found.get(f'{DEAD_LETTER_HEADER}offset')}"
            if topic in (*_MARKET, "control", "admin"):
                yield Letter(place, found.get(_RESENT_HEADER, place), topic, stored)


def _text(value: str | bytes | None) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value or ""


def _once(letters: Iterable[Letter]) -> Iterator[Letter]:
    """Drops duplicates: a record that was resent before the fix has two dead letters."""
    seen = set()
    for letter in letters:
        if letter.first_place not in seen:
            seen.add(letter.first_place)
            yield letter


def resend(cluster: Cluster, letters: Iterable[Letter]) -> int:
    """Sends each letter to its own topic, so that it gains no authority. Returns how many were sent."""
    producer = PlainProducer(cluster)
    try:
        for letter in letters:
            _, partition, _, message = letter.stored
            producer.send(letter.topic, partition, message.value(), message.key(), _headers(letter))
        producer.flush()
    except StreamError as cause:
        producer.settle()
        raise StreamError(f"{cause}; {producer.stored:,} had been sent") from None
    return producer.stored


def _headers(letter: Letter) -> Headers:
    """Returns the headers to resend, without `riskfuse.after`, whose record may never come."""
    dropped = (DEAD_LETTER_HEADER, AFTER_HEADER, _RESENT_HEADER)
    kept = [header for header in headers_of(letter.stored.message) if not header[0].startswith(dropped)]
    return [*kept, (_RESENT_HEADER, letter.first_place)]
