"""The Java gateway, built and run as the guide says, against real workers."""

import copy
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import fastavro
import pytest

from riskfuse.schemas.avro import wire
from riskfuse.schemas.routes import partition_of
from riskfuse.streams.kafka.acls import ROLES
from riskfuse.streams.kafka.framing import FINGERPRINT_HEADER, fingerprint_in, header_for, prefix_of
from riskfuse.streams.partition.outputs import block_list
from riskfuse.streams.topics import DECISIONS
from tests import ROOT
from tests.docs.test_manual import blocks
from tests.gateway.test_gateway import FAULTS, beat, command, write
from tests.schemas.test_compatibility import values_of
from tests.secure.guarded import GuardedBroker
from tests.streams.registry.registries import SmallRegistry
from tests.support.days import option
from tests.support.deployment import PATIENCE_S, Deployment, until
from tests.support.tools import run

(SCRIPT,) = [block for block in blocks("docs/integration.md", "sh") if "mvn" in block]
BUILD, START = map(shlex.split, SCRIPT.splitlines())
(TRUST,) = set(re.findall(r"-Dorg\.apache\.avro[\w.=]+", (ROOT / "docs/integration.md").read_text()))
BRIEF = "-XX:TieredStopAtLevel=1"  # these programs end too soon to repay the optimising compiler
BID = f"{option()} buy 10"


@pytest.fixture(scope="module")
def built(broker, tmp_path_factory):
    """A copy of the project, so that the build leaves nothing in this one."""
    root = tmp_path_factory.mktemp("java")
    for folder in ("examples/java", "schemas"):
        shutil.copytree(ROOT / folder, root / folder, ignore=shutil.ignore_patterns("target"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAVEN_OPTS", f"{os.environ.get('MAVEN_OPTS', '')} {BRIEF}")
        run(*BUILD, "--batch-mode", "--strict-checksums", "-Dmaven.compiler.failOnWarning", cwd=root)
    return root


def java_program(built, jar, name):
    """The command that runs one of the tests' own Java programs."""
    target = built / "examples/java/target"
    path = os.pathsep.join(map(str, [target / jar, target / "dependency/*"]))
    return ["java", BRIEF, TRUST, "--class-path", path, ROOT / "tests/gateway/java" / name]


def assert_that_the_classes_read_and_write(built, values):
    names = [f"riskfuse.{wire.SCHEMAS[wire.schema_of(value)]['name']}" for value in values]
    lines = built / "records.txt"
    lines.write_text("".join(f"{name} {value.hex()}\n" for name, value in zip(names, values, strict=True)))

    written = run(*java_program(built, "gateway-records.jar", "RoundTrip.java"), lines)

    assert written.split() == [value.hex() for value in values]


def test_the_classes_keep_each_fingerprint_and_every_symbol_and_branch(built):
    values = []
    for name in (path.stem for path in ROOT.glob("schemas/*.avsc")):
        for record in values_of(wire.SCHEMAS[name], {}):
            fastavro.schemaless_writer(body := io.BytesIO(), wire.SCHEMAS[name], record)
            values.append(wire.HEADERS[name] + body.getvalue())

    assert {"settings", "trigger", "quote"} <= set(map(wire.schema_of, values))
    assert_that_the_classes_read_and_write(built, values)


class JavaGateway:
    def __init__(self, process, out):
        self.process, self._out = process, out

    def lines(self):
        return self._out.read_text().split("\n")[:-1]

    def starting(self, *words):
        return [line for line in self.lines() if line.startswith(words)]

    def await_lines(self, *words, count=1):
        def seen():
            exited, found = self.process.poll() is not None, self.starting(*words)
            assert len(found) >= count or not exited, self.lines()
            return found[count - 1 :]

        return until(seen, f"a line that starts with {words}")[0]

    def say(self, line):
        print(line, file=self.process.stdin, flush=True)

    def ask(self, line):
        before = len(self.starting("admitted", "refused"))
        self.say(line)
        return self.await_lines("admitted", "refused", count=before + 1)

    def await_verdict(self, line, verdict):
        until(lambda: self.ask(line).startswith(verdict), f"{line!r} to be {verdict!r}")


@contextmanager
def java_gateway(built, deployment, bootstrap=None, *properties):
    start = [
        START[0],
        BRIEF,
        *START[1:-2],
        bootstrap or deployment.cluster.bootstrap,
        deployment.prefix,
        *properties,
    ]
    out = deployment.path(".out")
    with (
        out.open("w") as file,
        subprocess.Popen(
            start, cwd=built, stdin=subprocess.PIPE, stdout=file, stderr=file, text=True
        ) as java,
    ):
        try:
            gateway = JavaGateway(java, out)
            gateway.await_lines("ready")
            yield gateway
        finally:
            java.kill()


def test_the_guides_session_then_routes_resets_and_a_dead_worker(built, deploy):
    deployment = deploy(4)
    worker = deployment.worker()
    roots = {"id": "SPX", "roots": ["SPX", "SPXW"]}
    patient = {"mpid": "MM1", "period_ms": 15_000}  # so that a busy machine cannot part the two fills
    deployment.apply_settings(
        {"firm": [{"id": "MAKER", "mpids": ["MM1"]}], "class": [roots], "arm": [patient]}
    )
    assert partition_of("MAKER", 4) != partition_of("MM1", 4)
    (session,) = blocks("docs/integration.md", "console")

    with java_gateway(built, deployment) as gateway:
        gateway.await_verdict(f"check MM1 {BID}", "admitted")
        before, expected = len(gateway.lines()), 0
        for line in session.splitlines()[1:]:
            if line.startswith("> "):
                until(lambda n=expected: len(gateway.lines()) >= before + n, "the lines so far")
                gateway.say(line.removeprefix("> "))
            else:
                expected += 1
        until(lambda: len(gateway.lines()) >= before + expected, "the session's last line")
        printed = "\n".join(["ready", *gateway.lines()[before:], ""])
        assert re.sub(r"\d+-\d+-\d+", "ID", printed) == re.sub(
            r"> .*\n", "", re.sub(r"\d+-\d+-\d+", "ID", session)
        )
        assert {stored.partition for stored in deployment.stored("executions")} == {partition_of("MAKER", 4)}

        gateway.say(f"fill MM1 {option('SPX')} buy 10 big 20 0")
        gateway.await_lines("block", count=2)
        assert gateway.ask(f"check MM1 {option('SPXW')} sell 1").startswith("refused: arm")
        assert gateway.ask(f"check MM1 {option('SPXW')} sell 0") == "admitted"
        deployment.cli("reset", "arm", "--mpid", "MM1", "--class", "SPY")
        gateway.await_verdict(f"check MM1 {BID}", "admitted")

        worker.kill()
        gateway.await_verdict(f"check MM1 {BID}", "refused: silent: no heartbeat for")
        gateway.process.stdin.close()
        assert gateway.process.wait(PATIENCE_S) == 0
    assert deployment.stored("dead-letters") == []
    topics = ("quotes", "executions", "control", "admin", "settings", "routes", "heartbeats", *DECISIONS)
    real = [stored.value for stored in deployment.stored(*topics)]
    assert {"quote", "settings", "trigger", "command", "reject", "answer"} <= set(map(wire.schema_of, real))
    assert_that_the_classes_read_and_write(built, real)


def from_a_later_release(deployment, record):
    schema = copy.deepcopy(wire.SCHEMAS["command"])
    schema["fields"].insert(1, {"name": "lifts_at", "type": "long", "default": 7})
    for field in schema["fields"]:
        if field["name"] in ("type", "protection"):
            field["type"]["symbols"].insert(1, "novel")
    header, body = header_for(json.dumps(schema)), io.BytesIO()
    fastavro.schemaless_writer(body, schema, record)
    deployment.produce("schemas", 0, json.dumps(schema).encode(), fingerprint_in(header))
    deployment.produce("commands", 0, header + body.getvalue())


def test_lists_repeats_aborts_later_releases_and_gaps(built, deploy):
    deployment = deploy(1)
    write(deployment, command(1, klass="OLD"), command(3, klass="QQQ"))  # the list is as of seq 2
    for part in block_list([command(2)], 0, seq=2, offset=1):
        deployment.produce("blocks", 0, part.value, part.key)

    with java_gateway(built, deployment) as gateway:
        assert gateway.ask(f"check MM1 {BID}") == "refused: arm, trigger t2"
        assert gateway.ask(f"check MM1 {option('QQQ')} buy 1") == "refused: arm, trigger t3"
        assert (
            gateway.ask(f"check MM1 {option('OLD')} buy 1") == "refused: silent: no heartbeat has been seen"
        )

        aborted = deployment.cluster.producer("aborted")
        aborted.init_transactions()
        aborted.begin_transaction()
        aborted.produce(
            deployment.cluster.name("commands"), wire.encode("command", command(4, trigger_id="no"))
        )
        aborted.flush()
        aborted.abort_transaction()
        write(deployment, command(4, "unblock", "t2"), command(2), command(4, "unblock", "t2"))
        from_a_later_release(deployment, command(5, "novel"))
        from_a_later_release(deployment, command(6, klass="IWM") | {"protection": "novel"})
        value = wire.encode("command", command(7, "cancel"))
        headers = [(FINGERPRINT_HEADER, fingerprint_in(value))]
        deployment.produce("commands", 0, prefix_of(9) + value[wire.HEADER_BYTES :], headers=headers)
        gateway.await_lines("cancel")
        assert gateway.starting("block", "cancel", "unblock", "unknown") == [
            "unblock MM1 arm, trigger t2",
            "block MM1 unknown, trigger t6",
            "cancel MM1 arm, trigger t7",
        ]

        beat(deployment, seq=9)  # ahead of the commands, so it proves nothing yet
        write(deployment, command(8, "cancel"))
        gateway.await_lines("cancel", count=2)
        assert gateway.ask(f"check MM1 {BID}") == "refused: silent: no heartbeat has been seen"
        until(
            lambda: (beat(deployment, seq=8), gateway.ask(f"check MM1 {BID}"))[1] == "admitted", "a heartbeat"
        )

        for fields, words in FAULTS:
            beat(deployment, seq=8, **fields)
            gateway.await_verdict(f"check MM1 {BID}", f"refused: {words.partition(':')[0]}")
        until(
            lambda: (
                (beat(deployment, seq=8, state="protected"), gateway.ask(f"check MM1 {BID}"))[1] == "admitted"
            ),
            "the all clear",
        )

        write(deployment, command(10))
        assert gateway.process.wait(PATIENCE_S) == 1
        assert "goes from seq 8 to 10" in gateway.lines()[-1]


def test_a_client_that_cannot_start_says_why(built):
    done = subprocess.run(
        [*START[:-2], "nonsense", "riskfuse"],
        cwd=built,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        check=False,
    )

    assert done.returncode == 1
    assert "Invalid url in bootstrap.servers: nonsense" in done.stderr


@pytest.mark.slow
def test_with_tls_a_gateways_acls_and_workers_that_write_confluents_framing(built, tmp_path):
    with ExitStack() as stack:
        stack.callback((broker := GuardedBroker(tmp_path)).stop)
        broker.start()
        stack.callback((deployment := Deployment(broker.bootstrap, "guarded", tmp_path, 2)).close)
        registry = ["--registry", stack.enter_context(SmallRegistry()).url]
        deployment.cli("init", *registry)
        deployment.worker(*registry, "--framing", "confluent")
        user = broker.credential(deployment.prefix, ROLES["gateway"])
        (properties := deployment.path(".properties")).write_text(
            "security.protocol=SASL_SSL\nsasl.mechanism=SCRAM-SHA-512\nssl.truststore.type=PEM\n"
            f"ssl.truststore.location={broker.authority.certificate}\n"
            "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required "
            f'username="{user.name}" password="{user.password}";\n'
        )

        gateway = stack.enter_context(java_gateway(built, deployment, user.bootstrap, properties))
        gateway.await_verdict(f"check MM1 {BID}", "admitted")
        gateway.say(f"fill MM1 {BID} big 20 0")
        gateway.await_lines("cancel")

        assert gateway.ask(f"check MM1 {BID}").startswith("refused: arm")
        assert {stored.message.value()[0] for stored in deployment.stored("commands")} == {0}
