"""Measures the figures in docs/console.md: `python -m tests.console.timing [TRIGGERS_OF_HISTORY]`."""

import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from riskfuse._local_kafka.broker import Broker
from riskfuse.streams.clients.publisher import Publisher
from tests.console.browser import launched
from tests.console.running import Console
from tests.support.deployment import Deployment
from tests.support.driver import event_of
from tests.support.played import MS, arm_reset, fill

SAMPLES = 20
CLASSES = [f"K{letter}" for letter in "ABCDEFGHIJKLMNOPQRST"]

_NOTE_ARRIVALS = """window.arrived = {};
new MutationObserver(() => document.querySelectorAll("#rows strong")
  .forEach((name) => (arrived[name.textContent] ??= Date.now())))
  .observe(document.body, { childList: true, subtree: true })"""


def history(triggers):
    """Each is reset. They are 20 ms apart, so most are also in a storm."""
    rng, start = random.Random(1), time.time_ns() - triggers * 20 * MS
    for n in range(triggers):
        ts, mpid, klass = start + n * 20 * MS, f"MM{rng.randrange(200)}", rng.choice(CLASSES)
        yield from (fill(ts, mpid, f"{n}.{each}", 6, 10, klass) for each in (1, 2))
        yield arm_reset(ts + MS, mpid) | {"class": klass}


def to_the_page(deployment, console, browser, label):
    """From before the tripping fill is sent until its block's row is in the document."""
    page, publisher, took = browser.new_page(), Publisher(deployment.cluster), []
    page.goto(console.url)
    page.locator("#console-state.good").wait_for()
    page.evaluate(_NOTE_ARRIVALS)
    for _ in range(SAMPLES):
        mpid = f"T{time.time_ns()}"
        publisher.send(event_of(fill(time.time_ns(), mpid, "first", 6, 10)))
        time.sleep(random.uniform(0.05, 0.5))
        sent_ms = time.time() * 1000
        publisher.send(event_of(fill(time.time_ns(), mpid, "second", 6, 10)))
        publisher.flush()
        while not (arrived_ms := page.evaluate("mpid => arrived[mpid]", mpid)):
            time.sleep(0.05)
        took.append(arrived_ms - sent_ms)
    page.close()
    print(
        f"fill to page, {label}: median {statistics.median(took):.0f} ms, worst {max(took):.0f} ms",
        flush=True,
    )


def started(deployment, label, *args):
    began = time.monotonic()
    console = Console(deployment, *args).catch_up()
    resident = Path(f"/proc/{console.process.process.pid}/statm").read_text().split()[1]
    print(f"{label}: current after {time.monotonic() - began:.1f} s, in {int(resident) >> 8} MB", flush=True)
    return console


def main(triggers):
    with Broker() as broker, tempfile.TemporaryDirectory() as folder, launched() as browser:
        deployment = Deployment(broker.bootstrap, "timing", Path(folder))
        try:
            deployment.worker()
            console = started(deployment, "first start")
            to_the_page(deployment, console, browser, "no history")
            console.process.stop()
            deployment.publish(history(triggers))
            deployment.wait()
            started(deployment, "rebuild", "--rebuild").catch_up().process.stop()
            console = started(deployment, "restart")
            shown, decided = console.get("summary")["triggers"], len(deployment.records("triggers"))
            assert shown == decided, f"the console has {shown:,} of {decided:,} triggers"
            to_the_page(deployment, console, browser, f"{shown:,} triggers")
        finally:
            deployment.close()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2_000)
