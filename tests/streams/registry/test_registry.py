"""Workers with a Schema Registry, and gateways that use Confluent's own serializers."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, suppress
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, record_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from riskfuse import Gateway, Quote
from riskfuse.schemas.avro import wire
from riskfuse.streams.kafka.framing import PREFIX_BYTES, prefix_of
from riskfuse.streams.registry import schema_topic
from tests.docs.test_manual import blocks
from tests.streams.registry.registries import SmallRegistry, apicurio
from tests.support.days import OPEN, option
from tests.support.deployment import PATIENCE_S, WorkerProcess, until
from tests.support.driver import event_of

(GUIDE,) = [block.splitlines() for block in blocks("docs/integration.md", "sh") if "--registry" in block]
BY_RECORD = {"subject.name.strategy": record_subject_name_strategy}


def sweep(mpid):
    return {"ts": OPEN, "mpid": mpid, "id": "x", "instrument": option(), "side": "buy", "qty": 20, "size": 10}


def framed(schema_id, mpid):
    return prefix_of(schema_id) + wire.encode_event(event_of(sweep(mpid) | {"type": "execution"}))[10:]


def as_java_registers(name):
    """Avro's Java compiler marks strings so, which makes another id but the same fingerprint."""
    marked = '"type": {"type": "string", "avro.java.string": "String"}'
    return json.dumps(wire.SCHEMAS[name]).replace('"type": "string"', marked)


def blocked(deployment):
    deployment.wait()
    return [command["mpid"] for command in deployment.records("commands") if command["type"] == "block"]


@pytest.fixture(params=["ours", pytest.param("apicurio", marks=pytest.mark.slow)])
def registry(request, tmp_path):
    """Its address, and what stops it."""
    with ExitStack() as stack:
        if request.param == "ours":
            yield stack.enter_context(SmallRegistry()).url, stack.close
        else:
            yield stack.enter_context(apicurio(tmp_path)), stack.close


def test_confluents_serializers_in_and_out_and_history_with_no_registry(deploy, registry):
    (url, stop_registry), deployment = registry, deploy(2)
    init, (_, *options) = (line.replace("http://127.0.0.1:8081", url).split()[1:] for line in GUIDE)
    assert "run `riskfuse init`" in deployment.cli("worker", *options, status=1).stderr
    for _ in range(2):
        assert f"{len(wire.PUBLIC)} schemas are in" in deployment.cli(*init).stdout
    worker = deployment.worker(*options).await_log("running", 2)
    client = SchemaRegistryClient({"url": url})
    context = SerializationContext(deployment.cluster.name("executions"), MessageField.VALUE)
    ours = AvroSerializer(client, json.dumps(wire.SCHEMAS["execution"]), conf=BY_RECORD)
    theirs = AvroSerializer(client, as_java_registers("execution"), conf=BY_RECORD)
    sent = [ours(sweep("A"), context), theirs(sweep("B"), context), ours(sweep("C"), context)]
    assert sent[0][:PREFIX_BYTES] != sent[1][:PREFIX_BYTES]

    for partition, value in enumerate(sent[:2]):
        deployment.produce("executions", partition, value)
        deployment.produce("executions", 1 - partition, value)  # one of the two is forwarded
    assert sorted(blocked(deployment)) == ["A", "B"]
    read = AvroDeserializer(client, conf=BY_RECORD)
    for stored in deployment.stored("commands", "triggers", "heartbeats"):
        assert read(stored.message.value(), context).keys() == wire.decode(stored.value)[1].keys()
    commands = [read(stored.message.value(), context) for stored in deployment.stored("commands")]
    assert commands == [wire.decode(stored.value)[1] for stored in deployment.stored("commands")]
    assert "HTTP Request" not in worker.log

    until(
        lambda: len(schema_topic.stored_ids(deployment.cluster)) > len(wire.PUBLIC), "the new id to be stored"
    )
    stop_registry()
    worker.kill()
    deployment.worker(*options).await_log("cannot use the Schema Registry")
    deployment.produce("executions", 0, sent[2])
    deployment.produce("executions", 0, sent[1][:PREFIX_BYTES] + framed(0, "D")[PREFIX_BYTES:])
    assert sorted(blocked(deployment)) == ["A", "B", "C", "D"]
    assert {stored.message.value()[0] for stored in deployment.stored("commands")} == {0}
    assert deployment.stored("dead-letters") == []
    assert_history_is_whole(deployment)


def assert_history_is_whole(deployment):
    """None of these is told of the registry."""
    deployment.cli("verify")
    replayed = [record for record in deployment.jsonl("replay") if record["type"] == "block"]
    assert sorted(block["mpid"] for block in replayed) == ["A", "B", "C", "D"]
    assert {fill["mpid"] for fill in deployment.records("executions")} == {"A", "B", "C", "D"}
    deployment.cli("export", folder := deployment.path(""))
    deployment.cli("verify", "--files", folder)
    with Gateway(deployment.cluster.bootstrap, prefix=deployment.prefix) as gateway:
        assert gateway.blocked_by(Quote(mpid="D", instrument=option(), side="buy", size=1))
        until(lambda: (gateway.poll(0.1), not gateway.silent_partitions())[1], "heartbeats")
    assert sorted(block["mpid"] for block in consoles_blocks(deployment)) == ["A", "B", "C", "D"]


def consoles_blocks(deployment):
    command = [sys.executable, "-m", "riskfuse", "console", "--port", "0", *deployment.options]
    deployment.workers.append(console := WorkerProcess(command, deployment.path(".log")))
    url = re.search(r"the console is at (\S+)", console.await_log("the console is at").log)[1]

    def current():
        with suppress(HTTPError), urlopen(f"{url}api/blocks", timeout=PATIENCE_S) as response:
            answer = json.load(response)
            return None if answer["behind"] else answer

    return until(current, "the console to catch up")["items"]


def test_a_flood_of_unknown_ids_and_an_outage_make_dead_letters_and_stop_nothing(deploy):
    deployment = deploy(1)
    with SmallRegistry() as registry:
        known = registry.add("riskfuse.Execution", json.dumps(wire.SCHEMAS["execution"]))
        worker = deployment.worker("--registry", registry.url).await_log("running")
        corrupt, missing = framed(known, "X")[:-3], framed(900, "X")
        for value in (corrupt, missing, framed(known, "A")):
            deployment.produce("executions", 0, value)
        assert blocked(deployment) == ["A"]

        registry.fault = "hang"
        late = registry.add("executions-value", as_java_registers("execution"))
        flood, producer = [framed(1_000 + n, "X") for n in range(2_000)], deployment.cluster.producer()
        for value in (*flood, framed(late, "X"), framed(known, "B")):
            producer.produce(deployment.cluster.name("executions"), value, partition=0)
        producer.flush()
        assert blocked(deployment) == ["A", "B"]  # a wait for each id would take half an hour

        registry.fault = None
        worker.await_log("answers again")
        later = registry.add("executions-value", as_java_registers("execution") + " ")
        deployment.produce("executions", 0, framed(later, "C"))
        assert blocked(deployment) == ["A", "B", "C"]

    letters = {
        stored.value: dict(stored.message.headers())["__streams.errors.message"].decode()
        for stored in deployment.stored("dead-letters")
    }
    assert list(letters) == [corrupt, missing, *flood, framed(late, "X")]
    assert "truncated or corrupt execution" in letters[corrupt]
    assert "asked for id 900, answered HTTP 404: Schema not found" in letters[missing]
    assert letters[flood[0]].endswith(f"1000: the Schema Registry at {registry.url} did not answer in 1 s")
    assert all("did not answer" in letters[value] or "Timeout" in letters[value] for value in flood)
    deployment.cli("verify")


def test_without_a_registry_the_errors_say_to_give_one(deploy):
    deployment = deploy(1)
    assert "give --registry" in deployment.cli("worker", "--framing", "confluent", status=1).stderr
    deployment.worker()
    deployment.produce("executions", 0, framed(7, "A"))

    assert blocked(deployment) == []
    (letter,) = deployment.records("dead-letters")
    assert "schema id 7" in letter["error"]
    assert "--registry" in letter["error"]


def test_without_the_extra_the_error_says_to_install_it(deploy):
    code = "import sys; sys.modules['authlib'] = None; from riskfuse._cli import main; sys.exit(main())"
    with SmallRegistry() as registry:
        command = [sys.executable, "-c", code, "worker", *deploy(1).options]
        environment = os.environ | {"RISKFUSE_REGISTRY": registry.url}
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=120, check=False
        )

    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "pip install '.[registry]'" in done.stderr
