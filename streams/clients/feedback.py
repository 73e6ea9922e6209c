"""Reads what the workers say to a publisher: the routes, its requests' answers and its dead letters."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Record
from riskfuse.schemas.routes import Routes
from riskfuse.streams import topics
from riskfuse.streams.clients.event_writer import EventWriter
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader, Stored
from riskfuse.streams.registry.schema_topic import Decoder

LETTERS_MAX: Final = 1_000  # that are kept until the caller takes them

_ROUTES: Final = ("routes", 0)
_DOUBTFUL_MAX: Final = 100_000
_BATCH: Final = 500

_log = logging.getLogger(__name__)


class Feedback:
    """One thread calls `poll`, and any may call the rest."""

    def __init__(self, cluster: Cluster, partitions: int, writer: EventWriter) -> None:
        self.routes = Routes({})
        self._cluster = cluster
        self._writer = writer
        self._decoder = Decoder(cluster)
        self._lock = threading.Lock()
        self._route_records: dict[str, Record] = {}
        self._next_route = 0  # the offset after the last one applied
        self._listeners: dict[object, list[Record]] = {}
        self._doubtful: list[Record] = []  # dead letters that came before our own delivery reports
        self._letters: list[Record] = []
        self._fault: RiskfuseError | None = None
        self._reader = Reader(cluster)
        try:
            starts = cluster.ends([_ROUTES, *topics.places(["notices"], partitions)])
            self._apply_routes(list(self._reader.read_all([_ROUTES], with_open=True)))
            self._reader.start(starts)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._reader.close()

    def refresh_routes(self) -> None:
        """Returns with every change of routes that has been granted, which `poll` may not have read yet."""
        with Reader(self._cluster) as reader:
            self._apply_routes(list(reader.read_all([_ROUTES], with_open=True)))

    def poll(self, timeout_s: float) -> bool:
        """Returns False after a failure, which is logged and kept for the caller."""
        try:
            found = self._reader.poll(timeout_s, _BATCH)
            for stored in found:
                if stored.topic == "notices":
                    self._note(stored.value)
            self._claim_letters()
            self._apply_routes([stored for stored in found if stored.topic == "routes"])
        except RiskfuseError as error:
            if self._fault is None:
                _log.warning("riskfuse's Publisher cannot follow the routes or its dead letters: %s", error)
            self._fault = error
            return False
        return True

    def raise_fault(self) -> None:
        """Raises the last failure of `poll`, once."""
        fault, self._fault = self._fault, None
        if fault is not None:
            raise fault

    @contextmanager
    def listening(self) -> Iterator[list[Record]]:
        """Yields a list, to which every answer and dead letter is added, whoever it is for."""
        token, heard = object(), list[Record]()
        self._listeners[token] = heard
        try:
            yield heard
        finally:
            del self._listeners[token]

    def take_letters(self) -> list[Record]:
        self.raise_fault()
        with self._lock:
            letters, self._letters = self._letters, []
        return letters

    def _apply_routes(self, found: list[Stored]) -> None:
        with self._lock:
            new = [stored for stored in found if stored.offset >= self._next_route]
            for stored in new:
                key = (stored.message.key() or b"").decode(errors="replace")
                if stored.value is None:
                    self._route_records.pop(key, None)
                else:
                    self._route_records[key] = self._decoder.decode(stored.value)[1]
            if new:
                self._next_route, self.routes = new[-1].offset + 1, Routes(dict(self._route_records))
                self._writer.use(self.routes)

    def _note(self, value: bytes | None) -> None:
        if not self._listeners and (value or b"").startswith(wire.HEADERS["answer"]):
            return  # most notices are answers to other senders, and are not worth decoding
        try:
            schema, notice = self._decoder.decode(value)
        except BadInputError:
            return  # a kind of notice that a newer worker writes
        is_letter = schema == "alert" and notice["code"] == "unreadable"
        if is_letter:
            self._doubtful.append(notice)
        for heard in list(self._listeners.values()) if is_letter or schema == "answer" else ():
            heard.append(notice)

    def _claim_letters(self) -> None:
        doubtful, self._doubtful = self._doubtful[-_DOUBTFUL_MAX:], []
        for alert in doubtful:
            cause = alert["cause"]
            place = self._cluster.short(cause["topic"]), cause["partition"], cause["offset"]
            if (is_ours := self._writer.wrote(*place)) is None:
                self._doubtful.append(alert)
            elif is_ours and len(self._letters) < LETTERS_MAX:
                with self._lock:
                    self._letters.append(alert)
                _log.warning("riskfuse could not read our record at %s:%d:%d: %r", *place, alert["detail"])
