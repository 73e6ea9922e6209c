"""`riskfuse doctor` finds a transaction that was left open, and its advice ends it."""

import re
import shlex
import threading
import time

import pytest

from riskfuse._local_kafka.jars import KAFKA_VERSION, find_java
from riskfuse.schemas.coverage import COVERAGE_STATES
from riskfuse.streams.doctor import transactions, workers
from riskfuse.streams.kafka.acls import ROLES, acls_to_grant
from tests.faults.damage import leave_open
from tests.faults.evidence import uncommitted
from tests.support.deployment import PATIENCE_S, until
from tests.support.tools import run

pytestmark = pytest.mark.broker

TOOLS = f"""<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>tools</artifactId>
<version>1</version><dependencies><dependency><groupId>org.apache.kafka</groupId>
<artifactId>kafka-tools</artifactId><version>{KAFKA_VERSION}</version></dependency></dependencies></project>"""


@pytest.fixture(autouse=True)
def _short_watch(monkeypatch):
    monkeypatch.setattr(transactions, "_WATCH_S", 1)


@pytest.mark.slow
def test_it_is_named_as_exactly_as_the_credential_allows(guarded, site, doctor):
    site.produce("executions", 0, b"earlier")
    senders = [
        leave_open(site, "gateway-1", "executions"),
        leave_open(site, "gateway-2", "executions"),
        leave_open(site, "task-0", "commands", "heartbeats", timestamp=int(time.time() - 7_200) * 1_000),
    ]
    operator = guarded.credential(site.prefix, acls_to_grant("operator"), mutual=True)
    older = guarded.credential(site.prefix, ROLES["operator"])
    stuck = {(f"{topic}[0]", "transactions") for topic in ("executions", "commands", "heartbeats")}

    exact, likely, bare = (
        doctor(*options)
        for options in (site.options, ["--config", operator.config], ["--config", older.config])
    )

    assert exact.keys() == likely.keys() == bare.keys() == stuck
    fills, commands = ("executions[0]", "transactions"), ("commands[0]", "transactions")
    assert all("open at offset 1 for about" in found[fills]["detail"] for found in (exact, likely, bare))
    assert re.search(r"for about 7,2\d\d s", bare[commands]["detail"])
    named = rf"'{site.prefix}.gateway-1' \(producer id \d+\), which times out 600 s"
    assert re.search(f"id is {named}", exact[fills]["detail"])
    assert re.search(f"id is probably {named}", likely[fills]["detail"])
    assert "start a worker" in likely[commands]["fix"]
    assert "transactional id" not in bare[fills]["detail"]
    assert "--partition 0 --start-offset 1`" in bare[fills]["fix"]

    senders[1].commit_transaction(PATIENCE_S)
    site.cluster.producer("gateway-1").init_transactions(PATIENCE_S)  # as a restart of the sender does
    site.worker().await_log("running")
    until(lambda: ("partition 0", "coverage") in doctor(*site.options, level="ok"), "protection")
    assert doctor("--config", operator.config) == {}


def test_an_id_that_a_shell_would_run_is_not_put_in_a_command(site, doctor):
    sender = leave_open(site, "a`id` $(id)\n", "orders")

    finding = doctor(*site.options)["orders[0]", "transactions"]

    assert finding["fix"].endswith("--transactionalId=ID`")
    assert "a`id` $(id)\\n" in finding["detail"]
    sender.abort_transaction(PATIENCE_S)


def test_short_transactions_that_always_overlap_are_no_fault(site, monkeypatch):
    monkeypatch.setattr(transactions, "_WATCH_S", PATIENCE_S)
    senders, done = [leave_open(site, name, "quotes") for name in "ab"], threading.Event()

    def take_turns():
        while not done.is_set():
            for sender in senders:
                sender.commit_transaction(PATIENCE_S)
                sender.begin_transaction()
                sender.produce(site.cluster.name("quotes"), b"", partition=0)
                sender.flush(PATIENCE_S)

    (thread := threading.Thread(target=take_turns)).start()
    try:
        assert [finding.level for finding in transactions.examine(site.cluster)] == ["ok"]
        assert uncommitted(site, "quotes")
    finally:
        done.set()
        thread.join()


@pytest.mark.slow
def test_the_partition_that_it_blinds_is_reported_to_the_operator(guarded, site, doctor):
    operator = ["--config", guarded.credential(site.prefix, acls_to_grant("operator")).config]
    older = ["--config", guarded.credential(site.prefix, ROLES["operator"]).config]
    assert "(silent: " in doctor(*operator, level="warning")["partition 0", "coverage"]["detail"]
    site.worker().await_log("running")

    sender = leave_open(site, "gateway-1", "executions")

    until(lambda: "(blind: " in str(doctor(*operator).get(("partition 0", "coverage"))), "the report")
    assert ("", "coverage") in doctor(*older, level="unchecked")
    sender.abort_transaction(PATIENCE_S)
    until(lambda: doctor(*operator) == {}, "the partition to be protected")


def test_every_unprotected_state_has_a_fix():
    assert workers.FIXES.keys() == set(COVERAGE_STATES) - {"protected"}


@pytest.mark.slow
def test_the_advised_kafka_commands_end_it(guarded, site, doctor, tmp_path):
    (tmp_path / "pom.xml").write_text(TOOLS)
    run("mvn", "-B", "-q", "dependency:copy-dependencies", cwd=tmp_path)
    jars = f"{tmp_path}/target/dependency/*"
    older = guarded.credential(site.prefix, ROLES["operator"])

    def advised(topic, *options):
        commands = re.findall("`kafka-transactions.sh (.*?)`", doctor(*options)[topic, "transactions"]["fix"])
        return [shlex.split(each.replace(older.bootstrap, guarded.bootstrap)) for each in commands]

    def tool(words):
        return run(find_java(), "-cp", jars, "org.apache.kafka.tools.TransactionsCommand", *words)

    for topic in ("quotes", "orders", "executions"):
        leave_open(site, topic, topic)
    tool(*advised("quotes[0]", *site.options))
    until(lambda: not uncommitted(site, "quotes"), "the first transaction to end")

    producers, listing, terminate, _ = advised("orders[0]", "--config", older.config)
    producer_id = tool(producers).splitlines()[1].split()[0]
    name = re.search(rf"^(\S+)\s+\d+\s+{producer_id}\s+Ongoing", tool(listing), re.MULTILINE)[1]
    tool([*terminate[:-1], name])
    until(lambda: not uncommitted(site, "orders"), "the second transaction to end")

    tool(advised("executions[0]", "--config", older.config)[-1])
    until(lambda: not uncommitted(site, "executions"), "the third transaction to end")
    assert doctor(*site.options) == {}
