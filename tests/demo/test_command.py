"""`riskfuse demo` with its own broker: what it shows, and that it leaves nothing however it ends."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.console.running import Client
from tests.demo.test_market import DEMO, check_story
from tests.support.deployment import PATIENCE_S, until

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="reads /proc"),
    pytest.mark.usefixtures("broker"),  # only to skip, or in CI to fail, where Kafka cannot run
]


class Demo:
    """All that it starts inherits its TMPDIR, which is how processes and files are traced to it."""

    def __init__(self, folder, *args):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self._out, self._err = folder / "out", folder / "err"
        env = os.environ | {"TMPDIR": str(self.temporary), "RISKFUSE_X_NO_SUCH_PROPERTY": "1"}
        # Java ignores TMPDIR. An option on its command line would override this one.
        env["JAVA_TOOL_OPTIONS"] = f"-Djava.io.tmpdir={self.temporary} -XX:TieredStopAtLevel=1"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [*DEMO, *args], env=env, stdout=out, stderr=err, start_new_session=True
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def processes(self):
        """Command lines, by process id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):  # it has ended, or is another user's
                if f"TMPDIR={self.temporary}\0".encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_bytes().decode().split("\0")
        return found

    def wait_for(self, condition, what):
        until(lambda: condition() or self.process.poll() is not None, what)
        assert self.process.poll() is None, self.err

    def pid_of(self, word):
        return next((pid for pid, w in self.processes().items() if word in w and w[0] != "/bin/sh"), None)

    def press_ctrl_c_until_it_ends(self):
        """As a terminal sends it: to the whole process group."""
        until(
            lambda: self.process.poll() is not None or os.killpg(self.process.pid, signal.SIGINT), "the end"
        )

    def ends_cleanly(self):
        status = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.err
        until(lambda: not self.processes(), "its processes to end", patience_s=10)
        assert list(self.temporary.iterdir()) == []
        return status


@pytest.fixture
def start(tmp_path):
    started = []

    def begin(*args):
        started.append(Demo(tmp_path, *args))
        return started[-1]

    yield begin
    for demo in started:
        demo.process.kill()
        demo.process.wait()


def test_it_plays_through_kafka_and_cleans_up(start):
    demo = start("--speed", "10")
    assert demo.ends_cleanly() == 0, demo.err
    assert "through Kafka" in demo.out
    check_story(demo.out)


@pytest.mark.parametrize("stage", ["kafka.tools.StorageTool", "kafka.Kafka"])
def test_ctrl_c_while_the_broker_starts(start, stage):
    demo = start()
    demo.wait_for(lambda: demo.pid_of(stage), stage)
    assert list(demo.temporary.iterdir())
    demo.press_ctrl_c_until_it_ends()
    assert demo.ends_cleanly() == 128 + signal.SIGINT


@pytest.mark.slow
def test_sigterm_and_then_ctrl_c_in_mid_market(start):
    demo = start()
    demo.wait_for(lambda: "trigger" in demo.out, "the first trigger")
    assert demo.pid_of("worker")
    demo.process.terminate()
    until(lambda: not demo.pid_of("worker"), "the cleaning up to begin")
    demo.press_ctrl_c_until_it_ends()
    assert demo.ends_cleanly() == 128 + signal.SIGTERM
    assert "Summary" not in demo.out


@pytest.mark.slow
def test_a_dead_worker_ends_it_with_an_error(start):
    demo = start()
    demo.wait_for(lambda: "The market opens" in demo.out, "the market")
    os.kill(demo.pid_of("worker"), signal.SIGKILL)
    assert demo.ends_cleanly() == 1
    assert "the worker stopped" in demo.err


@pytest.mark.slow
def test_with_the_console_the_market_stays_open_until_ctrl_c(start):
    demo = start("--console", "--speed", "10")
    demo.wait_for(lambda: "Ctrl-C ends it" in demo.out, "the address")
    check_story(demo.out.partition("\nThe market stays open")[0])
    console = Client(re.search(r"http://127\.0\.0\.1:\d+/", demo.out)[0])
    demo.wait_for(lambda: console.call("GET", "/readyz")[0] == 200, "the console")

    def rpm_states():
        return [trigger["state"] for trigger in console.items("triggers", protection="rpm")]

    # The story's own block can show for a moment, while the console catches up with its reset.
    demo.wait_for(lambda: "blocked" in rpm_states()[:-1], "the open market's first RPM block")
    console.post("reset", {"protection": "rpm", "firm": "TARNWICK"})
    so_far = console.get("summary")["triggers"]
    demo.wait_for(lambda: console.get("summary")["triggers"] > so_far, "more triggers")
    demo.press_ctrl_c_until_it_ends()
    assert demo.ends_cleanly() == 128 + signal.SIGINT
