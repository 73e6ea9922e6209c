"""Whatever keeps a command from Kafka, it says so in one line and exits 1."""

import argparse
import re
import socket

import pytest

import riskfuse
from riskfuse._cli import _parser
from riskfuse.streams.kafka.acls import ROLES, Acl
from tests import FIXTURES, ROOT
from tests.gateway.test_gateway import gather, poll_until, sweep
from tests.secure.certificates import Authority
from tests.secure.guarded import delete_topic, using
from tests.support.deployment import Deployment, until

pytestmark = pytest.mark.broker

EXAMPLES = ROOT / "examples"
WRONG_PASSWORD = "not-the-password"
EVERYTHING = [acl for acls in ROLES.values() for acl in acls]
ARGUMENTS = {
    "publish": [EXAMPLES / "events.jsonl"],
    "settings apply": [EXAMPLES / "settings.toml"],
    "reset": ["firm", "--firm", "MAKER", "--by", "member"],
    "rpm": ["pause", "--firm", "MAKER"],
    "kill": ["both", "--firm", "MAKER", "--by", "member"],
    "resend": ["quotes:0:0"],
    "explain": ["0-1-0"],
    "export": ["never-made"],
    "archive": ["never-made", "--before", "now"],
    "import": [FIXTURES / "export-v1"],
    "report": ["--firm", "MAKER"],
    "settings diff": [EXAMPLES / "settings.toml"],
    "settings set": ["ssp", "--mpid", "MM1", "--by", "member"],
    "console": ["--port", "0"],
}
NEED_NO_BROKER = ("settings check", "acls")


def kafka_commands(parser, words=()):
    for action in parser._actions:
        if "--bootstrap" in action.option_strings and " ".join(words) not in NEED_NO_BROKER:
            yield " ".join(words)
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                yield from kafka_commands(child, (*words, word))


COMMANDS = list(kafka_commands(_parser()))


@pytest.fixture(scope="module")
def troubles(guarded, tmp_path_factory):
    """By name: a credential, options that spoil it, and what the line must say."""
    folder = tmp_path_factory.mktemp("troubles")
    site = Deployment(guarded.bootstrap, "troubles", folder, partitions=1)
    scram, mutual = (guarded.credential(site.prefix, EVERYTHING, mutual=m) for m in (False, True))
    other = Authority(folder, "other")
    certificate, key = other.issue("stranger")
    (folder / "wrong").write_text(WRONG_PASSWORD)
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))  # ours for the whole test, and never listening
        closed_at, silent_at = (f"127.0.0.1:{s.getsockname()[1]}" for s in (closed, silent))
        stranger = [f"-Xssl.certificate.location={certificate}", f"-Xssl.key.location={key}"]
        found = {
            "wrong password": (
                scram,
                [f"-Xsasl.password=${{file:{folder}/wrong}}"],
                "check sasl.username and",
            ),
            "wrong mechanism": (scram, ["-Xsasl.mechanism=PLAIN"], "supported mechanisms: SCRAM-SHA-512"),
            "untrusted broker": (
                scram,
                [f"-Xssl.ca.location={other.certificate}"],
                "certificate is not trusted",
            ),
            "untrusted client": (mutual, stranger, "check ssl.certificate.location"),
            "wrong key password": (
                mutual,
                [f"-Xssl.key.password={WRONG_PASSWORD}"],
                "ssl.key.location failed",
            ),
            "no TLS": (scram, ["-Xsecurity.protocol=plaintext"], "security.protocol"),
            "no SASL": (scram, ["--bootstrap", guarded.address("TLS")], "takes no SASL login"),
            "closed port": (
                scram,
                ["--bootstrap", closed_at],
                f"cannot reach Kafka at {closed_at}: Connect to",
            ),
            "silent port": (scram, ["--bootstrap", silent_at], f"Kafka at {silent_at}: no answer in time"),
            "no ACL": (guarded.credential(site.prefix, []), [], "denies this credential"),
            "no topics": (guarded.credential("absent", EVERYTHING), [], "has no topics under absent"),
        }
        yield {name: (using(user, site), user, *rest) for name, (user, *rest) in found.items()}
    site.delete_topics()


MAIN_TROUBLES = ["wrong password", "untrusted broker", "closed port", "no ACL", "no topics"]
OTHER_TROUBLES = ["wrong mechanism", "untrusted client", "wrong key password", "no TLS", "no SASL"]
# For these, it is their work and no trouble.
EXPECTED = {("init", "no topics"), ("import", "no topics"), ("doctor", "no topics"), ("doctor", "no ACL")}


def is_quick(command, trouble):
    if command in ("worker", "console"):
        return trouble == "wrong password"
    return command == "tail" or trouble in ("no ACL", "no topics")


CASES = [
    pytest.param(command, trouble, marks=() if is_quick(command, trouble) else pytest.mark.slow)
    for command in COMMANDS
    for trouble in MAIN_TROUBLES
    if (command, trouble) not in EXPECTED
]
CASES += [("tail", trouble) for trouble in OTHER_TROUBLES]
CASES += [pytest.param("tail", "silent port", marks=pytest.mark.slow)]


@pytest.mark.parametrize(("command", "trouble"), CASES)
def test_one_line_names_the_cause(troubles, command, trouble, capfd):
    site, user, options, cause = troubles[trouble]

    done = site.cli(*command.split(), *ARGUMENTS.get(command, []), *options, status=1)

    (line,) = done.stderr.splitlines()
    assert not capfd.readouterr().err  # where librdkafka would write
    assert cause in line
    assert user.password not in line
    assert WRONG_PASSWORD not in line


def test_a_gateway_raises_the_same_line(troubles):
    user = troubles["wrong password"][1]

    with pytest.raises(riskfuse.RiskfuseError, match="it refuses the login"):
        riskfuse.Gateway(user.bootstrap, properties=user.properties | {"sasl.password": WRONG_PASSWORD})


def test_a_hidden_topic_is_not_called_missing(guarded, site):
    acls = [acl for acl in ROLES["gateway"] if acl != Acl("Read", "topic", "blocks")]
    with pytest.raises(
        riskfuse.RiskfuseError, match=f"denies this credential Read on topic {site.prefix}.blocks;"
    ):
        riskfuse.Gateway.from_config(guarded.credential(site.prefix, acls).config)

    delete_topic(site, "blocks")
    with pytest.raises(riskfuse.RiskfuseError, match=f"has no {site.prefix}.blocks; run `riskfuse init`"):
        riskfuse.Gateway.from_config(guarded.credential(site.prefix, ROLES["gateway"]).config)


def without(acl):
    quick = acl.name in ("commands", "workers", "task-*") and acl != Acl("Read", "topic", "commands")
    return pytest.param(acl, marks=() if quick else pytest.mark.slow, id=f"{acl.operation}-{acl.name}")


@pytest.mark.parametrize("acl", [without(acl) for acl in ROLES["worker"] if acl.name != "readers"])
def test_a_worker_that_lacks_an_acl_stops_before_it_runs(guarded, site, acl):
    user = guarded.credential(site.prefix, [other for other in ROLES["worker"] if other != acl])

    worker = using(user, site).worker()

    assert worker.exit_status() == 1
    assert "running" not in worker.log
    assert "Traceback" not in worker.log
    last = worker.log.splitlines()[-1]
    assert {"task-*": "Transactional Id authorization"}.get(acl.name, f"{site.prefix}.{acl.name}") in last


@pytest.mark.parametrize(
    "acl",
    [
        Acl("Write", "topic", "heartbeats"),
        pytest.param(Acl("Read", "topic", "executions"), marks=pytest.mark.slow),
        pytest.param(Acl("Write", "transactional-id", "task-*"), marks=pytest.mark.slow),
        pytest.param(Acl("Read", "group", "workers"), marks=pytest.mark.slow),
    ],
    ids=lambda acl: acl.name,
)
def test_a_running_worker_stops_when_an_acl_is_taken_away(guarded, site, acl):
    user = guarded.credential(site.prefix, ROLES["worker"])
    worker = using(user, site).worker().await_log("running")

    guarded.revoke(user.name, site.prefix, acl)

    assert worker.exit_status() == 1
    assert re.search("(?i)authorization failed|denies", worker.log.splitlines()[-1])
    assert "Traceback" not in worker.log


def test_a_running_gateway_raises_when_it_may_no_longer_read_commands(guarded, site):
    user = guarded.credential(site.prefix, ROLES["gateway"])
    with riskfuse.Gateway.from_config(user.config) as gateway:
        guarded.revoke(user.name, site.prefix, Acl("Read", "topic", "commands"))

        with pytest.raises(riskfuse.RiskfuseError, match="denies this credential"):
            until(lambda: gateway.poll(0.1), "the failure")


@pytest.mark.slow
def test_the_credentials_of_0_1_0_protect_without_holds_and_each_side_says_so(guarded, site, doctor):
    writer, reader = (guarded.credential(site.prefix, ROLES[role]) for role in ("worker", "gateway"))
    write, read = Acl("Write", "topic", "holds"), Acl("Read", "topic", "holds")
    worker = using(writer, site).worker().await_log("running")

    assert f"denies this credential {write.worded(site.prefix)}" in worker.log
    assert ("holds", "holds") in doctor("--config", writer.config, "--role", "worker", level="warning")
    with pytest.raises(riskfuse.RiskfuseError, match=f"denies this credential {read.worded(site.prefix)}"):
        riskfuse.Gateway.from_config(reader.config, holds=True)

    guarded.allow(writer.name, site.prefix, [write])
    guarded.allow(reader.name, site.prefix, [read])
    worker.await_log("holds can be sent")
    with riskfuse.Gateway.from_config(reader.config, holds=True) as gateway:
        guarded.revoke(writer.name, site.prefix, write)
        guarded.revoke(reader.name, site.prefix, read)
        poll_until(gateway, gateway.holds_fault, "the gateway to notice")
        site.publish([sweep(0)])

        assert [record["type"] for record in gather(gateway, 2)] == ["block", "cancel"]
        worker.await_log("cannot send holds", times=2)
        guarded.allow(reader.name, site.prefix, [read])
        poll_until(gateway, lambda: not gateway.holds_fault(), "the gateway to read holds again")
