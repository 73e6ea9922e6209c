import sys

import pytest
import yaml
from confluent_kafka.admin import ConfigResource, ConfigSource

from riskfuse.streams import topics
from riskfuse.streams.kafka.acls import ROLES, acls_to_grant
from tests import ROOT
from tests.support.tools import run

FOLDER = ROOT / "deploy/strimzi"
FILES = ("topics.yaml", "users.yaml")
USERS = {role: acls_to_grant(role) for role in ROLES}
USERS["console"] = USERS["surveillance"] + USERS["help-desk"] + USERS["auditor"]


def generate(folder, *options):
    run(sys.executable, FOLDER / "generate.py", "--output", folder, *options)
    return [list(yaml.safe_load_all((folder / name).read_text())) for name in FILES]


def test_the_committed_files_are_current(tmp_path):
    generate(tmp_path)

    for name in FILES:
        assert (FOLDER / name).read_text() == (tmp_path / name).read_text(), "run deploy/strimzi/generate.py"


def test_the_topics_are_those_that_init_makes(deploy, tmp_path):
    cluster = deploy(2).cluster
    asked = [ConfigResource("topic", cluster.name(name)) for name in topics.TOPICS]
    counts, made = cluster.partition_counts(), {}
    for topic, answer in cluster.admin.describe_configs(asked).items():
        own = [
            e for e in answer.result().values() if ConfigSource(e.source) is ConfigSource.DYNAMIC_TOPIC_CONFIG
        ]
        shape = {"topicName": topic.name, "partitions": counts[cluster.short(topic.name)], "replicas": 1}
        made[topic.name] = shape | {"config": {entry.name: entry.value for entry in own}}

    generated, _ = generate(tmp_path, "--prefix", cluster.prefix, "--partitions", "2", "--replication", "1")

    assert {topic["metadata"]["name"]: topic["spec"] for topic in generated} == made


def test_each_user_has_its_roles_acls_and_no_more(tmp_path):
    generated, users = generate(tmp_path, "--prefix", "Risk_A")

    assert (generated[0]["metadata"]["name"], generated[0]["spec"]["topicName"]) == (
        "risk-a.internal",
        "Risk_A.internal",
    )
    for user, (role, acls) in zip(users, USERS.items(), strict=True):
        granted = {
            (operation, *rule["resource"].values())
            for rule in user["spec"]["authorization"]["acls"]
            for operation in rule["operations"]
        }
        assert user["metadata"]["name"] == f"risk-a-{role}"
        assert granted == set(map(in_strimzis_words, acls))


def in_strimzis_words(acl):
    if acl.resource == "cluster":
        return acl.operation, "cluster"
    kind, pattern = acl.resource.replace("-id", "Id"), acl.pattern.removesuffix("ed")
    return acl.operation, kind, acl.full_name("Risk_A"), pattern


@pytest.mark.slow
def test_strimzis_own_model_reads_them(tmp_path):
    here = ROOT / "tests/deploy/strimzi"
    run(
        "mvn",
        "-B",
        "-q",
        "-f",
        here / "pom.xml",
        "dependency:copy-dependencies",
        f"-DoutputDirectory={tmp_path}",
    )
    misspelt = tmp_path / "misspelt.yaml"
    misspelt.write_text((FOLDER / "users.yaml").read_text().replace("patternType", "pattern", 1))

    def read(*files):
        return run("java", "-cp", f"{tmp_path}/*", here / "Read.java", *files).splitlines()

    expected = ["KafkaTopic"] * len(topics.TOPICS) + ["KafkaUser"] * len(USERS)
    assert read(*(FOLDER / name for name in FILES)) == expected
    with pytest.raises(AssertionError, match="unknown keys"):
        read(misspelt)
