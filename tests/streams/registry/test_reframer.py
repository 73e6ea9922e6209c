"""How long a record waits for a registry, and why it gives up. The clock is the test's, and so is Kafka."""

import json
from contextlib import closing

import pytest

from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.errors import StreamError
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.framing import FINGERPRINT_HEADER, SCHEMA_BYTES_MAX, prefix_of, unframed
from riskfuse.streams.kafka.threads import THREAD_ERRORS
from riskfuse.streams.registry import reframer, schema_topic
from riskfuse.streams.registry.client import Registry, RegistryError, register_schemas
from riskfuse.streams.registry.ids import SchemaIds
from riskfuse.streams.registry.reframer import Reframer
from tests.streams.registry.registries import SmallRegistry
from tests.support.deployment import until

FILL = json.dumps(wire.SCHEMAS["execution"])


class Rig:
    def __init__(self, registry):
        self.now = 0.0
        self.ids = SchemaIds(Cluster("unused", registry={"url": registry.url}))
        self.reframer = Reframer(self.ids, lambda: self.now)

    def close(self):
        self.reframer.close()

    def attempt(self, schema_id):
        """The single object, the cause of a dead letter, or None while it waits."""
        try:
            return self.reframer.reframed(prefix_of(schema_id) + b"body")
        except BadInputError as error:
            return str(error)

    def outcome(self, schema_id):
        return until(lambda: self.attempt(schema_id), "an outcome")


@pytest.fixture
def registry():
    with SmallRegistry() as registry:
        yield registry


@pytest.fixture
def rig(registry, monkeypatch):
    monkeypatch.setattr(schema_topic, "stored_ids", lambda _: {})
    monkeypatch.setattr(schema_topic, "store_ids", lambda *_: None)
    with closing(Rig(registry)) as rig:
        yield rig


def test_a_new_id_is_waited_for_and_asked_about_once(registry, rig):
    schema_id = registry.add("any", FILL)

    assert rig.attempt(schema_id) is None
    assert rig.outcome(schema_id) == rig.attempt(schema_id) == wire.HEADERS["execution"] + b"body"
    assert registry.requests.count(f"schemas/ids/{schema_id}") == 1


def test_a_refusal_is_remembered_for_a_while(registry, rig):
    assert "HTTP 404" in rig.outcome(1)
    registry.add("any", FILL)
    assert "HTTP 404" in rig.attempt(1)
    rig.now += 5
    assert rig.outcome(1).endswith(b"body")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(wire.SCHEMAS["command"]),
        FILL.replace('"qty"', '"quantity"'),
        FILL.replace('"scale": 8', '"scale": 2'),
        FILL.replace('"type": "long"', '"type": {"type": "long", "logicalType": "timestamp-millis"}'),
        'syntax = "proto3";',
        "[" * 100_000,
        FILL + " " * SCHEMA_BYTES_MAX,
    ],
    ids=["no event", "not ours", "cents", "milliseconds", "protobuf", "deep", "large"],
)
def test_only_our_event_schemas_are_taken(registry, rig, text):
    assert "no event schema of this release" in rig.outcome(registry.add("any", text))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(500, "HTTP 500"), (401, "HTTP 401"), ("hang up", "disconnected"), ("nonsense", "JSONDecodeError")],
)
def test_after_a_failure_nothing_waits_until_the_registry_is_back(registry, rig, fault, cause):
    registry.fault = fault
    assert cause in rig.outcome(7)
    assert cause in rig.attempt(8)

    registry.fault, schema_id = None, registry.add("any", FILL)
    until(lambda: rig.ids.outage is None, "the outage to end")
    assert rig.outcome(schema_id).endswith(b"body")


def test_a_silent_registry_is_waited_for_once(registry, rig):
    registry.fault = "hang"
    assert rig.attempt(7) is None
    rig.now += reframer.WAIT_S - 0.001
    assert rig.attempt(7) is None
    rig.now += 0.002
    assert "did not answer in 1 s" in rig.attempt(7)
    assert "did not answer in 1 s" in rig.attempt(8)


def test_a_flood_spends_the_allowance_and_time_earns_it_back(registry, rig):
    waited_s = 0.0
    for schema_id in range(1_000, 6_000):
        rig.now += 0.01
        if rig.attempt(schema_id) is None:
            rig.now, waited_s = rig.now + 0.2, waited_s + 0.2
            assert "HTTP 404" in rig.outcome(schema_id)

    most_s = reframer.ALLOWANCE_S + rig.now * reframer.WAITING_SHARE + 0.2
    assert reframer.ALLOWANCE_S <= waited_s <= most_s
    assert "too many look-ups" in rig.attempt(7)
    assert len(registry.requests) < 1_000
    rig.now += 100
    until(lambda: isinstance(rig.attempt(registry.add("any", FILL)), bytes), "a good id")


def test_a_password_is_sent_and_never_shown():
    with SmallRegistry(user="desk-1:right") as registry:

        def cluster(user):
            return Cluster("unused", registry={"url": registry.url, "basic.auth.user.info": user})

        with pytest.raises(RegistryError, match="HTTP 401") as refusal:
            register_schemas(cluster("desk-1:wrong"))
        register_schemas(cluster("desk-1:right"))

    assert "wrong" not in str(refusal.value)
    assert {"riskfuse.Execution", "riskfuse.Command"} < registry.subjects.keys()


def test_a_misspelt_setting_is_named(registry):
    with pytest.raises(StreamError, match=r"Schema Registry settings: .*timeuot"):
        Registry(Cluster("unused", registry={"url": registry.url, "timeuot": 1}))


@pytest.mark.parametrize("header", [None, b"", b"00", b"z" * 16, b"\xff" * 16])
def test_a_bad_fingerprint_header_changes_nothing(header):
    assert unframed(prefix_of(1) + b"body", [(FINGERPRINT_HEADER, header)]) == prefix_of(1) + b"body"


def test_the_refresh_thread_reports_an_unexpected_error_and_goes_on(registry, rig, monkeypatch, caplog):
    before, stored = THREAD_ERRORS["registry-ids"], []

    def store_ids(_cluster, schemas):
        stored.append(schemas)
        if len(stored) == 1:
            raise RuntimeError("nobody foresaw this")

    monkeypatch.setattr(schema_topic, "store_ids", store_ids)
    schema_id = registry.add("any", FILL)
    rig.outcome(schema_id)

    until(lambda: len(stored) > 1, "a second attempt to store the id")

    assert list(stored[1]) == [schema_id]
    assert THREAD_ERRORS["registry-ids"] == before + 1
    assert "nobody foresaw this" in caplog.text
