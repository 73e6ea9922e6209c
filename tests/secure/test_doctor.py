"""`riskfuse doctor`, on clusters with something wrong."""

import re
from types import SimpleNamespace

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from riskfuse._cli import main
from riskfuse._local_kafka.broker import Broker
from riskfuse._local_kafka.jars import KAFKA_VERSION
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.doctor import brokers, topics
from riskfuse.streams.kafka.acls import OPTIONAL_ACLS, ROLES, Acl, acls_to_grant
from tests.faults.damage import enlarge, expire
from tests.secure.guarded import delete_topic
from tests.support.deployment import Deployment, until

pytestmark = pytest.mark.broker


def alter(site, topic, key, value):
    entry = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", name := site.cluster.name(topic), incremental_configs=[entry])
    site.cluster.admin.incremental_alter_configs([resource])[resource].result()
    until(lambda: site.cluster.configs("topic", [name])[name][key] == value, "the new setting")


@pytest.mark.slow
def test_each_fault_in_the_topics_is_found_and_its_fix_works(guarded, site, doctor, capsys):
    operator = ["--config", guarded.credential(site.prefix, ROLES["operator"]).config]
    for topic in ("triggers", "commands", "notices"):  # as 0.1.0 created them
        alter(site, topic, "compression.type", "uncompressed")
    assert doctor(*operator) == {}
    assert not [topic for topic, check in doctor(*operator, level="warning") if check == "settings"]
    harms = {
        ("journal", "retention"): ("retention.ms", "604800000"),
        ("commands", "retention"): ("retention.bytes", "1000000"),
        ("executions", "retention"): ("cleanup.policy", "compact"),
        ("routes", "retention"): ("cleanup.policy", "delete"),
        ("orders", "settings"): ("message.timestamp.type", "CreateTime"),
        ("snapshots", "settings"): ("max.message.bytes", "1000000"),
        ("internal", "replication"): ("unclean.leader.election.enable", "true"),
    }
    for (topic, _), setting in harms.items():
        alter(site, topic, *setting)
    alter(site, "admin", "retention.ms", "3600000")
    alter(site, "control", "retention.ms", "-1")
    enlarge(site, ["quotes"], 2)
    delete_topic(site, "blocks")

    faults = doctor(*operator)

    assert faults.keys() == {*harms, ("quotes", "partitions"), ("blocks", "topics")}
    assert [topic for topic, check in doctor(*operator, level="warning") if check == "retention"] == ["admin"]
    assert main(["doctor", *map(str, operator)]) == 1
    table = capsys.readouterr().out
    assert f"{site.prefix}.blocks: missing\n" in table
    assert "\n9 faults, " in table
    for topic, check in harms:
        alter(site, topic, *faults[topic, check]["fix"].split()[-1].split("="))
    delete_topic(site, "quotes")
    assert main(["init", *map(str, operator)]) == 0
    capsys.readouterr()
    assert doctor(*operator) == {}


def test_a_journal_without_its_start_is_a_fault(site, doctor):
    site.produce("journal", 0, b"")
    expire(site, "journal")

    assert list(doctor(*site.options)) == [("journal[0]", "retention")]


@pytest.mark.slow
def test_a_roles_own_acls_are_neither_too_few_nor_too_many(guarded, site, doctor):
    for role, acls in [*ROLES.items(), *((role, acls_to_grant(role)) for role in OPTIONAL_ACLS)]:
        config = guarded.credential(site.prefix, acls).config

        assert doctor("--config", config, "--role", role) == {}, role
        warned_of = {check for _, check in doctor("--config", config, level="warning")}
        assert "permissions" not in warned_of, role


def test_what_a_credential_lacks_and_what_it_should_not_have(guarded, site, doctor):
    extra = [
        Acl("Write", "topic", "admin"),
        Acl("Write", "transactional-id", "task-*"),
        Acl("Read", "topic", "journal"),
    ]
    lacking = [Acl("Read", "topic", "commands"), Acl("Describe", "group", "readers")]
    user = guarded.credential(site.prefix, {*ROLES["gateway"], *extra} - {*lacking})
    options = ["--config", user.config, "--role", "gateway"]

    assert {name: finding["detail"] for (name, _), finding in doctor(*options).items()} == {
        "commands": "gateway needs Read on this topic",
        "readers": "gateway needs Describe on this group",
        "admin": "Write on this topic is more than gateway needs",
        "task-*": "Write on this transactional-id is more than gateway needs",
    }
    secrets = [f"-Xsasl.password={user.password}", f"--registry=http://gw-1:{user.password}@127.0.0.1"]
    warnings = doctor(*options, *secrets, level="warning")
    exposed = {("sasl.password", "connection"), ("--registry", "connection")}
    assert {("journal", "permissions"), *exposed} <= warnings.keys()
    assert user.password not in str(warnings)
    assert doctor("--config", user.config)["", "permissions"]["detail"].endswith("no role")


def test_it_does_not_disturb_a_worker(guarded, site, doctor):
    options = ["--config", guarded.credential(site.prefix, ROLES["worker"]).config, "--role", "worker"]
    assert ("", "workers") in doctor(*options, level="warning")
    worker = site.worker().await_log("running")

    assert ("", "workers") in doctor(*options, level="ok")

    site.cli("end-of-day")
    site.wait()
    assert worker.log.count("restoring") == 1


def test_an_open_cluster_is_warned_of(site, doctor):
    assert {("", "connection"), ("", "permissions")} <= doctor(*site.options, level="warning").keys()


@pytest.mark.parametrize(
    ("key", "value", "ours", "level"),
    [
        ("group.min.session.timeout.ms", "2000", {}, None),
        ("group.min.session.timeout.ms", "6000", {}, "warning"),
        ("group.min.session.timeout.ms", "6001", {}, "fault"),
        ("group.min.session.timeout.ms", "6000", {"session.timeout.ms": "3000"}, "fault"),
        ("group.initial.rebalance.delay.ms", "3000", {}, "warning"),
        ("auto.create.topics.enable", "true", {}, "warning"),
        ("transaction.max.timeout.ms", "10000", {}, "fault"),
        ("transaction.state.log.replication.factor", "1", {}, "warning"),
        ("offsets.topic.replication.factor", "5", {}, "warning"),
        ("offsets.topic.replication.factor", "3", {}, None),
    ],
)
def test_a_brokers_setting(key, value, ours, level):
    found = [(f.level, key in f.fix) for f in brokers.of_settings({key: value}, 3, ours)]

    assert found == ([(level, True)] if level else [])


def test_a_timeout_with_a_unit_is_refused():
    with pytest.raises(BadInputError, match=r"session\.timeout\.ms: must be a whole number"):
        list(brokers.of_settings({}, 3, {"session.timeout.ms": "10s"}))


@pytest.mark.parametrize(
    ("leader", "in_sync", "least", "levels"),
    [
        (1, 3, 2, ["ok"]),
        (1, 2, 2, ["warning"]),
        (1, 1, 2, ["fault"]),
        (-1, 1, 2, ["fault"]),
        (1, 3, 1, ["warning"]),
        (1, 3, 3, ["warning"]),
    ],
)
def test_three_replicas(leader, in_sync, least, levels):
    partition = SimpleNamespace(leader=SimpleNamespace(id=leader), replicas=[0] * 3, isr=[0] * in_sync)

    found = topics.replication(SimpleNamespace(partitions=[partition]), least)

    assert [finding.level for finding in found] == levels


@pytest.mark.slow
def test_a_real_cluster_with_kafkas_defaults_loses_a_broker(guarded, prefix, tmp_path, doctor):
    with Broker(nodes=3, settings={"group.min.session.timeout.ms": "6000"}) as cluster:
        site = Deployment(cluster.bootstrap, prefix, tmp_path, partitions=3)
        assert ("journal", "replication") in doctor(*site.options, level="ok")
        assert ("broker 2", "brokers") in doctor(*site.options, level="warning")
        (single,) = site.cluster.admin.create_topics([NewTopic(f"{prefix}-lone.usage", 3, 1)]).values()
        single.result()

        cluster.kill(3)

        until(lambda: ("journal", "replication") in doctor(*site.options, level="warning"), "the warning")
        lone = doctor("--bootstrap", cluster.bootstrap, "--prefix", f"{prefix}-lone")
        assert lone["usage", "replication"]["detail"] == "a partition has no leader"


def test_the_brokers_version_is_told_to_any_role(guarded, site, doctor):
    gateway = guarded.credential(site.prefix, ROLES["gateway"])

    found = doctor("--config", gateway.config, level="ok")["broker 1", "version"]

    assert f"Kafka {KAFKA_VERSION.rpartition('.')[0]}, " in found["detail"]


def test_it_says_when_it_cannot_tell_the_version(site, doctor):
    untranslated = "-Xsasl.kerberos.service.name=kafka"

    found = doctor(*site.options, untranslated, level="unchecked")["broker 1", "version"]

    assert re.search("cannot be told.*KAFKA-20734", found["detail"])


@pytest.mark.parametrize(
    ("metadata", "level"), [(29, "ok"), (30, "warning"), (31, "unchecked"), (28, "unchecked")]
)
def test_only_a_release_that_is_known_to_lack_the_bug_passes(metadata, level):
    assert brokers.of_version(metadata).level == level


@pytest.mark.slow
def test_the_new_group_protocol_is_refused_only_for_a_worker(site, doctor):
    option = "-Xgroup.protocol=consumer"

    assert "unprotected for that long instead of 2 s" in site.cli("worker", option, status=1).stderr
    assert ("", "connection") in doctor(*site.options, option, "--role", "worker")
    assert site.cli("tail", "--from-start", "--exit-at-end", option).stderr == ""
