"""The Java classes and gateway, built as the guide says, and the protocol cases shared with Python."""

import io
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
from riskfuse.streams.kafka.acls import acls_to_grant
from riskfuse.streams.topics import DECISIONS
from tests import ROOT
from tests.docs.test_manual import blocks
from tests.gateway import protocol
from tests.schemas.test_compatibility import values_of
from tests.secure.guarded import GuardedBroker
from tests.streams.registry.registries import SmallRegistry
from tests.support.days import option
from tests.support.deployment import PATIENCE_S, Deployment, until
from tests.support.tools import run

(SCRIPT,) = [block for block in blocks("docs/integration.md", "sh") if "mvn" in block]
BUILD, _STARTED = map(shlex.split, SCRIPT.splitlines())
(TRUST,) = set(re.findall(r"-Dorg\.apache\.avro[\w.=]+", (ROOT / "docs/integration.md").read_text()))
BRIEF = "-XX:TieredStopAtLevel=1"  # these programs end too soon to repay the optimising compiler
START = [_STARTED[0], BRIEF, *_STARTED[1:-2]]  # without the address and the prefix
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
    target = root / "examples/java/target"
    programs = ROOT.glob("tests/gateway/java/*.java")
    run("javac", f"-J{BRIEF}", "--class-path", target / "gateway.jar", "-d", target / "tests", *programs)
    return root


def java_program(built, jar, name):
    """The command that runs one of the tests' own Java programs."""
    target = built / "examples/java/target"
    path = os.pathsep.join(map(str, [target / jar, target / "dependency/*", target / "tests"]))
    return ["java", BRIEF, TRUST, "--class-path", path, name]


def assert_that_the_classes_read_and_write(built, values):
    names = [f"riskfuse.{wire.SCHEMAS[wire.schema_of(value)]['name']}" for value in values]
    lines = built / "records.txt"
    lines.write_text("".join(f"{name} {value.hex()}\n" for name, value in zip(names, values, strict=True)))

    written = run(*java_program(built, "gateway-records.jar", "RoundTrip"), lines)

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
def java_gateway(built, deployment, bootstrap=None, *more):
    start = [*START, bootstrap or deployment.cluster.bootstrap, deployment.prefix, *more]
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


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def in_java(built):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(java_program(built, "gateway.jar", "riskfuse.example.Driver"), **pipes) as driver:
        yield protocol.InJava(driver)
        driver.kill()


@pytest.mark.parametrize("case", protocol.CASES, ids=lambda path: path.stem)
def test_python_and_java_both_follow_the_protocol(case, in_java, deploy, monkeypatch):
    gateways = {"Python": protocol.InPython(monkeypatch), "Java": in_java}

    protocol.Player(deploy(protocol.PARTITIONS), gateways).play(case)


@pytest.mark.slow
def test_a_real_hold_and_then_a_kill_before_its_cancel(built, deploy):
    deployment = deploy(1)
    deployment.worker()
    options = ("--holds", "--book", deployment.path(".book"))
    other = f"MM1 {option('QQQ')} buy 10"
    hiding = deployment.cluster.producer("hiding")  # its open transaction hides the commands that follow it
    hiding.init_transactions(PATIENCE_S)

    with java_gateway(built, deployment, None, *options) as gateway:
        gateway.await_verdict(f"quote MM1 {BID}", "admitted")
        gateway.await_verdict(f"quote {other}", "admitted")
        hiding.begin_transaction()
        hiding.produce(deployment.cluster.name("commands"), b"", partition=0)
        hiding.flush(PATIENCE_S)
        gateway.say(f"fill MM1 {option()} sell 10 big 20 0")
        gateway.await_verdict(f"check MM1 {BID}", "refused: hold for arm")
        gateway.say("book")
        assert gateway.await_lines("book") == f"book [MM1 {BID} suspended, {other}]"

    hiding.abort_transaction(PATIENCE_S)
    deployment.wait()
    deployment.cli("reset", "arm", "--mpid", "MM1", "--class", "SPY")
    with java_gateway(built, deployment, None, *options) as restarted:
        restarted.say("book")
        assert restarted.await_lines("book") == f"book [{other}]"
        assert restarted.starting("pulled") == [f"pulled MM1 {BID}"]
        restarted.await_verdict(f"check MM1 {BID}", "admitted")

    elsewhere = refusal(built, deployment.cluster.bootstrap, deploy(1).prefix, *options)
    assert "belongs to another deployment" in elsewhere


def refusal(built, *arguments):
    start = [*START, *arguments]
    done = subprocess.run(start, cwd=built, capture_output=True, text=True, timeout=PATIENCE_S, check=False)
    assert done.returncode == 1
    return done.stderr


def test_a_client_that_cannot_start_says_why(built):
    assert "Invalid url in bootstrap.servers: nonsense" in refusal(built, "nonsense", "riskfuse")


@pytest.mark.slow
def test_with_tls_a_gateways_acls_and_workers_that_write_confluents_framing(built, tmp_path):
    with ExitStack() as stack:
        stack.callback((broker := GuardedBroker(tmp_path)).stop)
        broker.start()
        stack.callback((deployment := Deployment(broker.bootstrap, "guarded", tmp_path, 2)).close)
        registry = ["--registry", stack.enter_context(SmallRegistry()).url]
        deployment.cli("init", *registry)
        deployment.worker(*registry, "--framing", "confluent")
        user = broker.credential(deployment.prefix, acls_to_grant("gateway"))
        (properties := deployment.path(".properties")).write_text(
            "security.protocol=SASL_SSL\nsasl.mechanism=SCRAM-SHA-512\nssl.truststore.type=PEM\n"
            f"ssl.truststore.location={broker.authority.certificate}\n"
            "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required "
            f'username="{user.name}" password="{user.password}";\n'
        )

        gateway = stack.enter_context(java_gateway(built, deployment, user.bootstrap, properties, "--holds"))
        gateway.await_verdict(f"check MM1 {BID}", "admitted")
        gateway.say(f"fill MM1 {BID} big 20 0")
        gateway.await_lines("cancel")

        assert gateway.ask(f"check MM1 {BID}").startswith("refused: arm")
        assert {stored.message.value()[0] for stored in deployment.stored("commands")} == {0}
