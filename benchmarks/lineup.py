"""Who takes part, how each is installed and started, and how it is tuned."""

import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Final

from benchmarks.processes import BUILD, ROOT, output_of, python
from riskfuse._local_kafka.jars import KAFKA_VERSION, find_java

_SOURCES: Final = ROOT / "benchmarks" / "contenders"
_QUIX_PYTHON: Final = BUILD / "quix" / "bin" / "python"
_JARS: Final = BUILD / "kafka-streams"


@dataclass(frozen=True)
class Contender:
    name: str
    install: Callable[[], str]  # does nothing the second time; returns the versions
    command: Callable[..., list[str]]
    commit_ms: int = 100  # for throughput
    quick_commits_ms: tuple[int | None, ...] = (None,)  # for latency; None if it has no bearing
    decides: bool = True
    has_throughput: bool = True
    transactional: bool = True
    warm_up_max: int | None = None  # records, for one that is too slow for the whole warm-up


def once(folder: Path, recipe: str, build: Callable[[], None]) -> None:
    """Builds afresh if the recipe has changed, or the last build did not finish."""
    stamp = folder / "recipe"
    if not stamp.exists() or stamp.read_text() != recipe:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        build()
        stamp.write_text(recipe)


@cache
def _install_quix() -> str:
    home, pins = _QUIX_PYTHON.parents[1], _SOURCES / "quix-requirements.txt"

    def build() -> None:
        output_of([sys.executable, "-m", "venv", str(home)], "making an environment for Quix Streams")
        output_of([str(_QUIX_PYTHON), "-m", "pip", "install", "-r", str(pins)], "installing Quix Streams")

    once(home, sys.version + pins.read_text(), build)
    named = ("quixstreams==", "confluent-kafka==", "rocksdict==", "fastavro==")
    return ", ".join(pin.replace("==", " ") for pin in pins.read_text().split() if pin.startswith(named))


@cache
def _install_kafka_streams() -> str:
    pom, source, java = _SOURCES / "pom.xml", _SOURCES / "Arm.java", find_java()

    def build() -> None:
        where = [f"--file={shutil.copy(pom, _JARS)}", f"-DoutputDirectory={_JARS}"]
        maven = ["mvn", "--batch-mode", "--quiet", "--strict-checksums", f"-Dkafka.version={KAFKA_VERSION}"]
        output_of([*maven, *where, "dependency:copy-dependencies"], "fetching Kafka Streams with Maven")
        javac = [
            str(Path(java).resolve().with_name("javac")),
            "-cp",
            f"{_JARS}/*",
            "-d",
            str(_JARS),
        ]
        output_of([*javac, str(source)], "compiling Arm.java, which needs a JDK")

    once(_JARS, KAFKA_VERSION + pom.read_text() + source.read_text(), build)
    jars = [jar.stem for name in ("kafka-streams", "avro") for jar in _JARS.glob(f"{name}-[0-9]*.jar")]
    return ", ".join([*jars, output_of([java, "-version"], "java -version").splitlines()[0]])


def _kafka_streams(*arguments: object) -> list[str]:
    # The throughput collector, with a heap that is touched before the clock starts.
    memory = ["-Xms2g", "-Xmx2g", "-XX:+UseParallelGC", "-XX:+AlwaysPreTouch", "-XX:-UsePerfData"]
    properties = [f"-Dschemas={ROOT / 'schemas'}", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    classes = ["-cp", f"{_JARS}:{_JARS}/*"]
    return [find_java(), *memory, *properties, *classes, "Arm", *map(str, arguments)]


def _versions(*packages: str) -> str:
    return ", ".join(f"{package} {version(package)}" for package in packages)


def _ours(module: str, interpreter: Path | None = None) -> Callable[..., list[str]]:
    return partial(python, f"benchmarks.contenders.{module}", interpreter=interpreter)


@cache
def _riskfuse_version() -> str:
    build = output_of(python("riskfuse", "--version"), "riskfuse --version")
    return f"{build}, {_versions('confluent-kafka')}"


RISKFUSE: Final = Contender("riskfuse", _riskfuse_version, partial(python, "riskfuse", "worker"))
FLOOR: Final = Contender("floor", partial(_versions, "confluent-kafka"), _ours("floor"), decides=False)
ECHO: Final = Contender("echo", partial(_versions, "confluent-kafka"), _ours("echo"), has_throughput=False)
KAFKA_STREAMS: Final = Contender("kafka-streams", _install_kafka_streams, _kafka_streams, 1_000, (10, 100))
CONTENDERS: Final = (
    RISKFUSE,
    FLOOR,
    ECHO,
    KAFKA_STREAMS,
    Contender("quix", _install_quix, _ours("quix_app", _QUIX_PYTHON), 5_000, (30, 100, 300)),
    Contender(
        "faust",
        partial(_versions, "faust-streaming", "aiokafka", "fastavro"),
        _ours("faust_app"),
        4_000,
        (100, 1_000),
        transactional=False,
        warm_up_max=10_000,
    ),
)
