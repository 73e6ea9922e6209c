"""Finds Java and Kafka's jars, and runs child processes that cannot outlive ours."""

import fcntl
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from riskfuse.schemas.errors import RiskfuseError

# Not 4.3.2, which mistakes a partition with no leader for a deleted one and skips its commit marker:
# after a node is killed and restarted, a committed transaction can stay hidden. Before moving on,
# see that KRaftMetadataCache.getPartitionLeaderEndpoint gives Node.noNode for such a partition.
KAFKA_VERSION = "4.1.2"
_JAVA_VERSION_MIN = 17
_JAVA_TIMEOUT_S = 60
_FETCH_TIMEOUT_S = 900  # Enough for the jars and Maven's own plugin on a 1 Mbit/s line.

_POM = f"""\
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>riskfuse</groupId>
  <artifactId>broker</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.apache.logging.log4j</groupId>
      <artifactId>log4j-slf4j-impl</artifactId>
      <version>2.25.4</version>
    </dependency>
  </dependencies>
</project>
"""

# A watcher in the child's process group reads a pipe that only we hold open. However we end, the
# pipe closes and it kills that group. Linux's parent-death signal will not do: it fires when the
# thread that started the child ends, and a fault test may restart a node from a short-lived thread.
_TETHER = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) & exec "$@" </dev/null 3<&-'

_TELLING_WORDS = ("ERROR", "FATAL", "Error", "Exception", "Caused by")
_TELLING_LINES_MAX = 6
_LINE_LENGTH_MAX = 300


class BrokerUnavailable(RiskfuseError):
    """This machine lacks something that Kafka needs. The message says what, and what to do, in one line."""


class Child:
    """A running command, out of reach of the terminal's Ctrl-C, with its output appended to a log file."""

    def __init__(self, command: Sequence[str], log: Path) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _TETHER, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        """End the command and anything that it started. It does nothing if they have ended."""
        self._process.kill()
        if self._process.stdin is not None:
            self._process.stdin.close()
        self._process.wait()

    def finish(self, timeout_s: float) -> bool:
        """Wait for the command to end, killing it if it is late, and say whether it succeeded."""
        try:
            return self._process.wait(timeout_s) == 0
        except subprocess.TimeoutExpired:
            return False
        finally:
            self.kill()

    def telling_lines(self) -> list[str]:
        """Return the first errors that this run logged, or its last lines if it logged none."""
        text = self._log.read_bytes()[self._log_start :].decode(errors="replace")
        lines = [line[:_LINE_LENGTH_MAX] for line in text.splitlines() if line and not line.startswith("\t")]
        errors = [line for line in lines if any(word in line for word in _TELLING_WORDS)]
        return errors[:_TELLING_LINES_MAX] or lines[-_TELLING_LINES_MAX:]


def find_java() -> str:
    """Return the `java` in JAVA_HOME if that is set, as Kafka's own scripts do, or else the one on PATH."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    advice = f"install Java {_JAVA_VERSION_MIN} or later, or point JAVA_HOME at it"
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise BrokerUnavailable(f"Kafka needs Java, and there is none {where}: {advice}")
    version = _java_version(java)
    if version is None:
        raise BrokerUnavailable(f"Kafka needs Java, and {java} does not run: {advice}")
    if version < _JAVA_VERSION_MIN:
        raise BrokerUnavailable(f"{java} is Java {version}, too old for Kafka 4: {advice}")
    return java


def _java_version(java: str) -> int | None:
    try:
        result = subprocess.run([java, "-version"], capture_output=True, timeout=_JAVA_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    # Java 8 calls itself "1.8.0".
    match = re.search(rb'version "(?:1\.)?(\d+)', result.stderr + result.stdout)
    return int(match[1]) if match else None


def find_jars(progress: Callable[[str], None]) -> Path:
    """Return the folder that holds Kafka's jars, and fetch them on first use."""
    if home := os.environ.get("KAFKA_HOME"):
        return _installed_jars(Path(home))
    jars = _cache() / f"kafka-{KAFKA_VERSION}"
    try:
        if not jars.is_dir():
            _fetch_once(jars, progress)
    except OSError as error:
        raise BrokerUnavailable(
            f"cannot keep Kafka's jars in {jars.parent} ({error.strerror}): "
            "set RISKFUSE_CACHE to a folder that you can write to"
        ) from error
    return jars


def _installed_jars(home: Path) -> Path:
    jars = home.absolute() / "libs"
    if not any(jars.glob("kafka_2.*-4.*.jar")):
        raise BrokerUnavailable(
            f"KAFKA_HOME ({home}) has no libs/kafka_2.13-4.*.jar: "
            "point it at an unpacked Apache Kafka 4, or unset it to have the jars fetched"
        )
    return jars


def _cache() -> Path:
    if chosen := os.environ.get("RISKFUSE_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "riskfuse").absolute()


def _fetch_once(jars: Path, progress: Callable[[str], None]) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise BrokerUnavailable(
            "Maven is needed once, to fetch Kafka's jars, and mvn is not on PATH: "
            "install Maven, or point KAFKA_HOME at an unpacked Apache Kafka 4"
        )
    progress(f"Fetching Apache Kafka {KAFKA_VERSION} with Maven into {jars} (43 MB, first run only)")
    jars.parent.mkdir(parents=True, exist_ok=True)
    with (jars.parent / "fetch.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Whoever held the lock before us may have done the work.
        if not jars.is_dir():
            _fetch(maven, jars)


def _fetch(maven: str, jars: Path) -> None:
    """Fetch beside `jars` and rename, so that an interrupted fetch is never mistaken for a complete one."""
    work = jars.parent / "fetching"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    pom, log = work / "pom.xml", work / "maven.log"
    pom.write_text(_POM)
    # Without --update-snapshots, Maven remembers a failed download and will not try it again that day.
    options = ["--batch-mode", "--quiet", "--strict-checksums", "--update-snapshots", "--file", str(pom)]
    if not Child([maven, *options, "dependency:copy-dependencies"], log).finish(_FETCH_TIMEOUT_S):
        raise BrokerUnavailable(
            f"Maven could not fetch Kafka's jars (see {log}): "
            "check the network and try again, or point KAFKA_HOME at an unpacked Apache Kafka 4"
        )
    (work / "target" / "dependency").rename(jars)
    shutil.rmtree(work)
