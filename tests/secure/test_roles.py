"""A day's work in which each role has exactly its ACLs."""

import json
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError

import riskfuse
from riskfuse._cli import main
from riskfuse._config import load_cluster
from riskfuse.schemas.avro import wire
from riskfuse.streams import topics
from riskfuse.streams.kafka.acls import ROLES, Acl, acls_to_grant, topics_of
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.topics import DEAD_LETTER_HEADER
from tests import ROOT
from tests.faults.damage import leave_open
from tests.secure.guarded import using
from tests.streams.registry.test_newer_schemas import fingerprint_of
from tests.support.days import OPEN, option
from tests.support.deployment import PATIENCE_S, Deployment, until
from tests.support.driver import event_of

pytestmark = pytest.mark.broker

EXAMPLES = ROOT / "examples"
LATER = OPEN + 60 * 10**9
# Enough commands on one partition for a list of blocks.
STORM = [
    {"type": "execution", "ts": LATER, "mpid": "LONE", "id": f"{n}-{fill}", "instrument": option(f"C{n}")}
    | {"side": "buy", "qty": 10, "size": 10}
    for n in range(500)
    for fill in range(2)
]
TESTED = ["worker", "gateway", "help-desk", "auditor", "operator"]
LIFT_FIRM = ["reset", "firm", "--firm", "MAKER", "--by", "help_desk"]


# The worker comes one way and the others the other, so the two days have each role come both ways.
@pytest.fixture(scope="module", params=["mutual", pytest.param("scram", marks=pytest.mark.slow)])
def day(guarded, tmp_path_factory, request):
    folder, prefix = tmp_path_factory.mktemp("roles"), f"{request.param}-worker"
    users = {
        role: guarded.credential(
            prefix, acls_to_grant(role), mutual=(role == "worker") == (request.param == "mutual")
        )
        for role in ROLES
    }
    assert main(["init", "--partitions", "2", "--config", str(users["operator"].config)]) == 0
    site = Deployment(guarded.bootstrap, prefix, folder, partitions=2)
    day = SimpleNamespace(
        site=site, users=users, **{r.replace("-", "_"): using(users[r], site) for r in ROLES}
    )
    try:
        abort_a_first_batch(site)
        play(day, folder)
        day.denied = {role: guarded.verdicts(user, "Denied") for role, user in users.items()}
        sender = leave_open(site, "sender", "usage")  # for doctor to name
        day.operator.cli("doctor", "--role", "operator")  # it asks for more, to see that it is denied
        sender.abort_transaction(PATIENCE_S)
        day.allowed = {role: guarded.verdicts(user, "Allowed") for role, user in users.items()}
        yield day
    finally:
        site.close()
        site.delete_topics()


def abort_a_first_batch(site):
    """As a worker that died would. Its successor must then read the decision topics."""
    producer = site.cluster.producer("task-0")
    producer.init_transactions(PATIENCE_S)
    producer.begin_transaction()
    for topic in topics.DECISIONS:
        producer.produce(site.cluster.name(topic), b"never committed", partition=0)
    producer.flush(PATIENCE_S)
    producer.abort_transaction(PATIENCE_S)


def write_as_a_newer_release(site, topic):
    """Repeats the last record with one more field, so that its readers must read the schemas topic."""
    last = site.stored(topic)[-1]
    schema = wire.SCHEMAS[wire.decode(last.value)[0]]
    schema = schema | {"fields": [*schema["fields"], {"name": "more", "type": "boolean"}]}
    fingerprint = fingerprint_of(schema)
    site.produce("schemas", 0, json.dumps(schema).encode(), fingerprint.encode())
    value = b"\xc3\x01" + bytes.fromhex(fingerprint) + last.value[wire.HEADER_BYTES :] + b"\x00"
    site.produce(topic, last.partition, value, last.message.key())


def play(day, folder):
    first = day.worker.worker("-Xdebug=conf,security")
    day.help_desk.cli("settings", "apply", EXAMPLES / "settings.toml")
    day.settings = day.help_desk.cli("settings", "show").stdout
    write_as_a_newer_release(day.site, "routes")
    members = [line for line in (EXAMPLES / "events.jsonl").read_text().splitlines() if is_a_members(line)]
    members += map(json.dumps, STORM)
    (folder / "members.jsonl").write_text("\n".join(members))
    with riskfuse.Gateway.from_config(day.users["gateway"].config, holds=True) as gateway:
        day.gateway.cli("publish", folder / "members.jsonl")
        day.site.produce("quotes", 0, b"unreadable")
        day.operator.cli("wait")
        day.commands = day.site.records("commands")
        day.heard = []
        until(lambda: day.heard.extend(gateway.poll(0.1)) or heard_all(day), "the commands")
    first.stop()
    day.worker.worker().await_log("running")  # from the first one's snapshot
    day.blocked_at_a_restart = firm_is_blocked(day)  # from the list of blocks
    day.answers = [
        *day.gateway.jsonl("reset", "ssp", "--mpid", "MM2", status=1),
        *day.help_desk.jsonl("reset", "ssp", "--mpid", "MM2", status=1),
        *day.help_desk.jsonl("rpm", "pause", "--firm", "BROKER"),
        *day.gateway.jsonl("kill", "quotes", "--mpid", "MM9"),
        *day.gateway.jsonl("settings", "set", "ssp", "--mpid", "BD1", "--by", "member"),
    ]
    with riskfuse.Publisher.from_config(day.users["gateway"].config) as publisher:
        publisher.send(
            {"type": "quote", "ts": LATER, "mpid": "MM8", "instrument": option(), "side": "buy", "size": 1}
        )
        day.answers.append(
            publisher.request({"type": "kill", "ts": LATER, "mpid": "MM8"}, timeout=PATIENCE_S)
        )
    day.differences = day.help_desk.cli("settings", "diff", EXAMPLES / "settings.toml").stdout
    day.help_desk.cli("end-of-day")
    day.site.wait()
    audit(day, folder)
    write_as_a_newer_release(day.site, "heartbeats")
    day.heartbeats = day.auditor.jsonl("tail", "heartbeats", "--from-start", "--exit-at-end")


def is_a_members(line):
    return not any(word in line for word in ("help_desk", "end_of_day", "rpm_control"))


def heard_all(day):
    return sum(record["type"] not in ("reject", "hold") for record in day.heard) == len(day.commands)


def audit(day, folder):
    day.triggers = day.auditor.jsonl("tail", "triggers", "--from-start", "--exit-at-end")
    day.dead_letters = day.auditor.jsonl("tail", "dead-letters", "--from-start", "--exit-at-end")
    day.holds = day.auditor.jsonl("tail", "holds", "--from-start", "--exit-at-end")
    day.status = day.auditor.jsonl("status")
    day.verified = day.auditor.jsonl("verify")[-1]
    day.replayed = day.auditor.jsonl("replay")
    day.explained = day.auditor.cli("explain", day.triggers[0]["id"]).stdout
    day.auditor.cli("export", folder / "export")
    day.studied = day.auditor.jsonl("whatif", "--against", EXAMPLES / "settings.toml", "--sweep", "none")
    day.reviewed = day.auditor.cli("settings", "review").stdout


def by_id(records):
    return {record["id"]: record for record in records}


def test_every_command_works(day):
    assert 'id = "MAKER"' in day.settings
    assert "by the member" in day.differences
    assert {trigger["protection"] for trigger in day.triggers} >= {"arm", "class", "firm", "ssp", "rpm"}
    assert [answer["type"] for answer in day.answers] == ["refused", "refused", "ack", "ack", "ack", "ack"]
    assert len(day.dead_letters) == 1
    assert day.status[-1]["blocks"] > 0
    assert (day.verified["differences"], day.verified["complete"]) == (0, True)
    assert by_id(record for record in day.replayed if record["type"] == "trigger") == by_id(day.triggers)
    assert day.triggers[0]["id"] in day.explained
    assert "MM1" in json.dumps(day.studied)
    assert "MM1" in day.reviewed
    assert {record["type"] for record in day.holds} == {"hold"}
    assert {record["type"] for record in day.heartbeats} == {"heartbeat"}


def test_a_gateway_hears_every_command(day):
    assert day.blocked_at_a_restart
    assert by_id(c for c in day.heard if c["type"] != "reject").keys() == by_id(day.commands).keys()


def test_no_secret_is_in_a_log_that_lists_the_clients_settings(day):
    log = day.site.workers[0].log

    assert ".password = " in log
    assert day.users["worker"].password not in log


@pytest.mark.parametrize("role", TESTED)
def test_the_broker_denies_a_role_nothing_that_it_asks(day, role):
    assert not day.denied[role]


@pytest.mark.parametrize("role", TESTED)
def test_a_role_uses_every_one_of_its_acls(day, role):
    assert unused(acls_to_grant(role), day.allowed[role], day.site.prefix) == []


def unused(acls, allowed, prefix):
    """Asking what one may do is not logged, so only real requests count."""
    return [
        acl
        for acl in acls
        if not any(
            (operation, resource) == acl[:2] and (not acl.name or acl.covers(name.removeprefix(f"{prefix}.")))
            for operation, resource, name in allowed
        )
    ]


def test_a_replay_to_topics_needs_only_create_and_write_there(guarded, day):
    user, copy = guarded.credential(day.site.prefix, ROLES["auditor"]), f"{day.site.prefix}-copy"
    for operation, name in {"Create": "*", "Write": "triggers"}.items():
        refused = using(user, day.site).cli("replay", "--to-prefix", copy, status=1)
        assert f"denies this credential {operation} on topic {copy}.{name}" in refused.stderr
        guarded.allow(user.name, copy, [Acl(operation, "topic", "*")])

    using(user, day.site).cli("replay", "--to-prefix", copy)

    copied = Cluster(guarded.bootstrap, copy).ends(topics.places(["triggers"], 2))
    assert sum(copied.values()) == len(day.triggers)


def write_as(credential, topic, value, headers=None):
    """With Kafka's client alone, so that none of riskfuse's own checks is in the way."""
    cluster = load_cluster(credential.config)
    producer, outcomes = cluster.producer(), []
    producer.produce(
        cluster.name(topic), value, None, 0, lambda error, _: outcomes.append(error), headers=headers
    )
    producer.flush(PATIENCE_S)
    (error,) = outcomes
    return error and error.code()


def test_a_gateways_dead_letter_is_sent_again_to_its_own_topic_alone(guarded, day):
    acls = [Acl("Read", "topic", "dead-letters"), Acl("Describe", "group", "readers")]
    user = guarded.credential(day.site.prefix, [*acls, Acl("Write", "topic", "control")])
    claim = {f"{DEAD_LETTER_HEADER}topic": day.site.cluster.name("admin")}
    assert write_as(day.users["gateway"], "control", b"not from admin", claim) is None
    day.site.wait()

    def offsets(topic):
        return [stored.offset for stored in day.site.stored(topic) if stored.value == b"not from admin"]

    place = f"control:0:{offsets('control')[0]}"
    for which, topic in (([place], "control"), (["--since", "2020-01-01T00:00:00Z"], "quotes")):
        refused = day.auditor.cli("resend", *which, status=1)
        assert f"denies this credential Write on topic {day.site.prefix}.{topic}" in refused.stderr
    using(user, day.site).cli("resend", place)

    assert (len(offsets("control")), offsets("admin")) == (2, [])
    assert not guarded.verdicts(user, "Denied")


def firm_is_blocked(day):
    with riskfuse.Gateway.from_config(day.users["gateway"].config) as gateway:
        return any(block["protection"] == "firm" for block in gateway.blocks())


def test_a_gateway_cannot_write_a_command(day):
    before = [stored.value for stored in day.site.stored("commands")]

    for topic in ("commands", "holds", "blocks", "internal", "journal"):
        assert write_as(day.users["gateway"], topic, before[0]) == KafkaError.TOPIC_AUTHORIZATION_FAILED
    assert [stored.value for stored in day.site.stored("commands")] == before


def test_only_the_help_desk_can_make_its_reset(day):
    row = {"type": "reset", "ts": LATER, "protection": "firm", "firm": "MAKER"}
    reset = wire.encode_event(event_of(row | {"by": "help_desk"}))

    assert (
        f"denies this credential Write on topic {day.site.prefix}.admin"
        in day.gateway.cli(*LIFT_FIRM, status=1).stderr
    )
    assert write_as(day.users["gateway"], "admin", reset) == KafkaError.TOPIC_AUTHORIZATION_FAILED
    writable = topics_of("gateway", "Write")
    for topic in writable:
        assert write_as(day.users["gateway"], topic, reset) is None
    day.site.wait()
    answers = [notice for notice in day.site.records("notices") if notice.get("reason") == "help_desk_only"]
    assert sorted((answer["type"], answer["cause"]["topic"]) for answer in answers) == sorted(
        ("refused", day.site.cluster.name(topic)) for topic in writable
    )
    assert firm_is_blocked(day)

    day.help_desk.cli(*LIFT_FIRM)
    until(lambda: not firm_is_blocked(day), "the unblock")
