"""Names one deployment's topics and groups on a Kafka cluster, and creates its clients."""

import os
import re
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cached_property
from typing import Any, Final

from confluent_kafka import (
    OFFSET_INVALID,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigResource, OffsetSpec  # type: ignore[attr-defined]

from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.fields import shown
from riskfuse.streams.errors import StreamError, UnavailableError
from riskfuse.streams.kafka.connection_errors import ConnectionErrors
from riskfuse.streams.kafka.properties import Properties
from riskfuse.streams.kafka.threads import T, wait_until
from riskfuse.streams.topics import RECORD_BYTES_MAX, WORKER_GROUP, Place, TopicOverrides

CONNECT_TIMEOUT_S: Final = 10  # a reachable broker answers in milliseconds; this allows for a busy one
# A dead worker's open transaction is ended by its successor, so this only bounds a slow commit.
TRANSACTION_TIMEOUT_MS: Final = 30_000
_FIRST_CONTACT_S: Final = 6  # short, because a user is waiting to hear whether the address is right

DENIALS: Final = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)

GROUP_PROTOCOL_REFUSAL: Final = (
    "a worker cannot use group.protocol=consumer, because the broker then sets the session timeout (45 s by "
    "default), and a crashed worker's members would be unprotected for that long instead of 2 s"
)

AdminFutures = Mapping[Any, Future[Any]]

# Exactly-once depends on these, so they cannot be overridden.
_CONSUMER_FIXED: Final = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",  # history lost to retention must stop us, not be skipped
}
_PRODUCER_FIXED: Final = {"enable.idempotence": True}
_OURS: Final = {"group.id", "transactional.id", "acks", *_CONSUMER_FIXED, *_PRODUCER_FIXED}

# librdkafka would obey these, while our messages and the console's client used `bootstrap`.
_ADDRESSES: Final = {"bootstrap.servers", "metadata.broker.list"}
_SERVER: Final = re.compile(
    r" *(\w+://)?([\w.-]{1,253}|\[[\w:.%]{2,80}\])(:(?P<port>[0-9]{1,5}))? *", re.ASCII
)
_FILES: Final = ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location", "ssl.keystore.location")

_CONSUMER_DEFAULTS: Final = {
    "fetch.wait.max.ms": 20,  # the end of a partition is noticed only when a fetch comes back empty
    "fetch.queue.backoff.ms": 5,  # the default idles for 1 s whenever the prefetch queue has filled
    "fetch.error.backoff.ms": 50,
}
_PRODUCER_DEFAULTS: Final = {
    "allow.auto.create.topics": False,  # a deleted journal must not come back empty, with a week's retention
    "linger.ms": 0,
    "retry.backoff.ms": 1,  # a transaction straight after another is told to retry; the default is 100 ms
    "retry.backoff.max.ms": 100,
    "message.max.bytes": RECORD_BYTES_MAX,
    "compression.type": "lz4",
}
_ELECTION_S: Final = 15  # Kafka gives a silent broker 9 s before it chooses other leaders
_ATTEMPT_S: Final = 3
_RETRY_S: Final = 0.1
_LISTEN_S: Final = 0.05
_RELIST_S: Final = 0.5
_NAMED_MAX: Final = 3
_LEADER_MOVED: Final = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError._NOENT,
    KafkaError._TRANSPORT,
    KafkaError._TIMED_OUT,
)
_EARLIEST: Final = OffsetSpec.earliest()  # type: ignore[no-untyped-call]
_LATEST: Final = OffsetSpec.latest()  # type: ignore[no-untyped-call]


class DeniedError(StreamError):
    def __init__(self, cluster: "Cluster", denied: list[str]) -> None:
        more = f" and {len(denied) - _NAMED_MAX} more" if len(denied) > _NAMED_MAX else ""
        super().__init__(
            f"Kafka at {cluster.bootstrap} denies this credential {', '.join(denied[:_NAMED_MAX])}{more}; "
            "check --prefix, or grant what `riskfuse acls ROLE` prints"
        )


class Cluster:
    def __init__(
        self,
        bootstrap: str,
        prefix: str = "riskfuse",
        properties: Mapping[str, str] | None = None,
        registry: Mapping[str, Any] | None = None,
    ) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", prefix):
            raise BadInputError("prefix", f"must be 1 to 200 letters, digits or . _ -, not {shown(prefix)}")
        if not all(_is_server(server) for server in bootstrap.rstrip(", ").split(",")):
            # Not quoted, as it may have been given a user and a password.
            raise BadInputError("bootstrap", "must be HOST:PORT, or several with commas between them")
        self.bootstrap = bootstrap
        self.prefix = prefix
        self.properties = Properties(properties)
        self.registry = Properties(registry)  # a SchemaRegistryClient's settings; empty if there is none
        self.topic_overrides = TopicOverrides()  # for every topic that is created through this object
        self._contact = ConnectionErrors()
        self._reached = False
        for key in sorted(_OURS.intersection(self.properties)):
            raise BadInputError(key, "cannot be set, as riskfuse's guarantees depend on its value")
        for key in sorted(_ADDRESSES.intersection(self.properties)):
            raise BadInputError(key, "cannot be set; give the brokers as bootstrap")

    def name(self, short: str) -> str:
        """Returns the full name of a topic, a consumer group or a transactional id."""
        return f"{self.prefix}.{short}"

    def short(self, name: str | None) -> str:
        return (name or "").removeprefix(f"{self.prefix}.")

    def has_new_group_protocol(self) -> bool:
        return str(self.properties.get("group.protocol")).strip().lower() == "consumer"

    def consumer(self, group: str = "readers", defaults: Mapping[str, Any] | None = None) -> Consumer:
        if group == WORKER_GROUP and self.has_new_group_protocol():
            raise BadInputError(
                "group.protocol", f"{GROUP_PROTOCOL_REFUSAL}; remove it, or set it to classic"
            )
        fixed = _CONSUMER_FIXED | {"group.id": self.name(group)}
        return self._client(Consumer, {**_CONSUMER_DEFAULTS, **(defaults or {})}, fixed)

    def offsets_consumer(self, group: str) -> Consumer:
        """Creates a consumer for reading a group's offsets, which does not wait for open transactions."""
        fixed = _CONSUMER_FIXED | {"group.id": self.name(group), "isolation.level": "read_uncommitted"}
        return self._client(Consumer, {}, fixed)

    def producer(
        self,
        transactional: str | None = None,
        defaults: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> Producer:
        """The user's properties override `defaults`, but not `fixed`."""
        ours = _PRODUCER_FIXED | ({"transactional.id": self.name(transactional)} if transactional else {})
        return self._client(Producer, {**_PRODUCER_DEFAULTS, **(defaults or {})}, {**(fixed or {}), **ours})

    @cached_property
    def admin(self) -> AdminClient:
        self._contact = ConnectionErrors()
        return self._client(AdminClient, {"error_cb": self._contact.note}, {})

    def _client(self, kind: Callable[..., T], defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> T:
        common = {
            "bootstrap.servers": self.bootstrap,
            "client.id": self.prefix,
            "log_level": 0,  # we report failures ourselves, in one line
            "reconnect.backoff.max.ms": 500,
            "socket.nagle.disable": True,
        }
        if not self.properties.keys() & {"debug", "log_level"}:
            common["log.queue"] = True  # never read; being fenced is logged even at level 0
        try:
            return kind({**common, **defaults, **self.properties, **fixed})
        except KafkaException as error:
            cause = self._unreadable_file(reason(error)) or reason(error)
        except (TypeError, AttributeError) as error:  # text, for a property that takes a Python object
            cause = str(error)
        raise StreamError(f"Kafka client settings: {self.properties.masked(cause)}")

    def _unreadable_file(self, said: str) -> str | None:
        """Names the file that cannot be opened, for which OpenSSL says only "BIO lib" or "system lib"."""
        for key in _FILES:
            if key in said and key in self.properties:
                try:
                    os.close(os.open(self.properties[key], os.O_RDONLY | os.O_NONBLOCK))
                except OSError as error:
                    return f"{key}: cannot read {self.properties[key]}: {error.strerror}"
        return None

    def failure(self, error: KafkaException) -> StreamError:
        """Returns the error to raise. It discards the admin client, which may keep asking a dead broker."""
        if (admin := vars(self).pop("admin", None)) is not None:
            admin.poll(0)
        if error.args[0].code() in DENIALS:
            return DeniedError(self, [f"a request ({reason(error)})"])
        if error.args[0].code() in (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._MSG_TIMED_OUT):
            cause = self.properties.masked(self._contact.cause(self._reached))
            return UnavailableError(f"cannot reach Kafka at {self.bootstrap}: {cause}")
        return UnavailableError(f"Kafka at {self.bootstrap}: {reason(error)}")

    def ask(self, request: Callable[[AdminClient], AdminFutures]) -> AdminFutures:
        """Sends a request to the controller, and waits for its answers.

        Kafka names a broker at random as the controller, and for some seconds may name a dead one. librdkafka
        would wait for that one until the request timed out. Each fresh listing names another.
        """
        admin = self.admin  # held to the end, as another thread's failure may discard it
        answers, listed_at = request(admin), time.monotonic()
        while wait(answers.values(), _LISTEN_S).not_done:
            admin.poll(0)
            if not self._reached and self._contact.is_hopeless():
                break
            if time.monotonic() > listed_at + _RELIST_S:
                with suppress(KafkaException):
                    admin.list_topics(timeout=_RELIST_S)
                listed_at = time.monotonic()
        return answers

    def reach(self) -> None:
        """Makes the first contact with a broker, and raises as soon as the cause of a failure is known."""
        if not self._reached:
            self.ping()

    def ping(self) -> None:
        """Raises unless a broker answers now."""
        answer = self.ask(lambda admin: {"": admin.describe_cluster(request_timeout=_FIRST_CONTACT_S)})[""]
        if not answer.done() or answer.exception():
            raise self.failure(KafkaException(KafkaError(KafkaError._TRANSPORT)))
        self._reached = True

    def _metadata(self) -> ClusterMetadata:
        self.reach()
        try:
            return self.admin.list_topics(timeout=CONNECT_TIMEOUT_S)
        except KafkaException as error:
            raise self.failure(error) from None

    def brokers(self) -> dict[int, tuple[str, int]]:
        """Returns the host and port of each broker that is up, by its id."""
        return {key: (str(each.host), each.port) for key, each in sorted(self._metadata().brokers.items())}

    def configs(self, kind: str, names: list[str]) -> dict[str, dict[str, str]]:
        """Returns the settings of each named topic or broker that the credential may read."""
        found, wanted = {}, [ConfigResource(kind, name) for name in names]

        def one_at_a_time(admin: AdminClient) -> AdminFutures:
            """A request can name only one broker."""
            return {at: admin.describe_configs([at], request_timeout=CONNECT_TIMEOUT_S)[at] for at in wanted}

        for resource, answer in self.ask(one_at_a_time).items():
            try:
                entries = answer.result().values()
                found[resource.name] = {
                    entry.name: entry.value for entry in entries if entry.value is not None
                }
            except KafkaException as error:
                if error.args[0].code() not in DENIALS:
                    raise self.failure(error) from None
        return found

    def partition_counts(self) -> dict[str, int]:
        """Returns the partition count of each visible topic under our prefix, by its short name."""
        topics = self._metadata().topics
        return {self.short(name): len(t.partitions) for name, t in topics.items() if name != self.short(name)}

    def starts(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._offsets(places, _EARLIEST, IsolationLevel.READ_UNCOMMITTED)

    def ends(self, places: Iterable[Place], *, with_open: bool = False) -> dict[Place, int]:
        """Returns the last stable offsets or, `with_open`, the high watermarks."""
        isolation = IsolationLevel.READ_UNCOMMITTED if with_open else IsolationLevel.READ_COMMITTED
        return self._offsets(places, _LATEST, isolation)

    def first_offset_since(self, place: Place, time_ms: int) -> int | None:
        """Returns the first offset that is stamped at or after a time, committed or not."""
        spec = OffsetSpec.for_timestamp(time_ms)
        offset = self._offsets([place], spec, IsolationLevel.READ_UNCOMMITTED)[place]
        return offset if offset >= 0 else None

    def _offsets(self, places: Iterable[Place], spec: Any, isolation: IsolationLevel) -> dict[Place, int]:
        request = {TopicPartition(self.name(topic), partition): spec for topic, partition in places}
        if not request:
            return {}
        return wait_until(lambda: self._ask_offsets(request, isolation), _ELECTION_S, _leader_moved, _RETRY_S)

    def _ask_offsets(self, request: dict[TopicPartition, Any], isolation: IsolationLevel) -> dict[Place, int]:
        admin = self.admin  # held to the end, as another thread's failure may discard it
        try:
            answers = admin.list_offsets(request, isolation_level=isolation, request_timeout=_ATTEMPT_S)
            found = {(self.short(at.topic), at.partition): end.result().offset for at, end in answers.items()}
            # If only some leaders answer, the rest get -1001 and no error, which would read as an empty log.
            if OFFSET_INVALID in found.values():
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a partition's leader did not answer"))
        except KafkaException as error:
            raise self.failure(error) from error
        return found


def _leader_moved(error: Exception) -> bool:
    return isinstance(error.__cause__, KafkaException) and error.__cause__.args[0].code() in _LEADER_MOVED


def _is_server(text: str) -> bool:
    found = _SERVER.fullmatch(text)
    return found is not None and 0 < int(found["port"] or 1) <= 65_535


def reason(error: KafkaException) -> str:
    return str(error.args[0].str())
