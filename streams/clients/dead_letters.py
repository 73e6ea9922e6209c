"""Sends dead letters back to where they were first written, once what kept them from being read is mended."""

from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from riskfuse.streams import topics
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.admin import check_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.producer import PlainProducer
from riskfuse.streams.kafka.reader import Reader, Stored, headers_of
from riskfuse.streams.topics import AFTER_HEADER, DEAD_LETTER_HEADER, Headers

# Never a request: an old reset could lift a later block, so each must be named.
_MARKET: Final = ("quotes", "orders", "executions")
_RESENT_HEADER: Final = "riskfuse.resent"  # where the record was first written


class Letter(NamedTuple):
    place: str  # TOPIC:PARTITION:OFFSET of the record that could not be read
    first_place: str  # the same, unless that record had itself been sent again
    topic: str
    stored: Stored


def named(cluster: Cluster, places: list[str]) -> list[Letter]:
    """Raises unless there is one for each place."""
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
    """One that was sent again too soon has two dead letters."""
    seen = set()
    for letter in letters:
        if letter.first_place not in seen:
            seen.add(letter.first_place)
            yield letter


def resend(cluster: Cluster, letters: Iterable[Letter]) -> int:
    """Returns how many. Each goes to its own topic, so it has the authority that it had, and no more."""
    sender = PlainProducer(cluster)
    try:
        for letter in letters:
            _, partition, _, message = letter.stored
            sender.send(letter.topic, partition, message.value(), message.key(), _headers(letter))
        sender.flush()
    except StreamError as cause:
        sender.settle()
        raise StreamError(f"{cause}; {sender.stored:,} had been sent") from None
    return sender.stored


def _headers(letter: Letter) -> Headers:
    """Without the one that asks for a predecessor, for which the partition might now wait in vain."""
    dropped = (DEAD_LETTER_HEADER, AFTER_HEADER, _RESENT_HEADER)
    kept = [header for header in headers_of(letter.stored.message) if not header[0].startswith(dropped)]
    return [*kept, (_RESENT_HEADER, letter.first_place)]
