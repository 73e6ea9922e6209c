"""A deployment on a real broker, driven as a user drives it: through the command line."""

import gc
import json
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import count

from riskfuse._cli import main
from riskfuse.schemas.text import text_form
from riskfuse.streams import topics
from riskfuse.streams.clients.publisher import Publisher, wait_until_processed
from riskfuse.streams.clients.tail import batches
from riskfuse.streams.kafka.admin import create_topics
from riskfuse.streams.kafka.cluster import Cluster
from riskfuse.streams.kafka.reader import Reader
from tests.support.days import write_events, write_settings
from tests.support.driver import Driver, event_of

PATIENCE_S = 120  # a bound on a hang, never a speed target


def until(condition, what, patience_s=PATIENCE_S):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def substance(decisions):
    """Decisions without what Kafka decides: ids, seq, cause, received_ts. Settings' answers are left out."""

    def bare(value):
        if isinstance(value, list):
            return [bare(item) for item in value]
        if not isinstance(value, dict):
            return value
        dropped = {"seq", "cause", "trigger_id", "id", "received_ts"} if "cause" in value else {"trigger_id"}
        return {key: bare(item) for key, item in value.items() if key not in dropped}

    kept = (d for d in decisions if d.get("request", {}).get("type") != "settings")
    return Counter(json.dumps(bare(decision), sort_keys=True) for decision in kept)


def decided_alone(settings, rows):
    """What one engine with no broker decides."""
    driver = Driver(settings)
    return [decision for row in rows for decision in driver.send(row)]


def _in_this_process(arguments):
    thresholds = gc.get_threshold()
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main(arguments)
    gc.set_threshold(*thresholds)
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


class WorkerProcess:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stderr=file, stdin=subprocess.DEVNULL)

    @property
    def log(self):
        return self._log.read_text()

    def await_log(self, text, times=1):
        def seen():
            exited = self.process.poll() is not None
            found = self.log.count(text) >= times
            assert found or not exited, f"the worker exited without logging {text!r}"
            return found

        try:
            until(seen, f"{text!r} in the worker's log")
        except AssertionError as error:
            error.add_note(self.log[-3000:])
            raise
        return self

    def exit_status(self):
        return self.process.wait(PATIENCE_S)

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.exit_status() == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    def __init__(self, bootstrap, prefix, folder, partitions=4):
        self.cluster = Cluster(bootstrap, prefix)
        self.prefix = prefix
        self.folder = folder
        self.partitions = partitions
        self.options = ["--bootstrap", bootstrap, "--prefix", prefix]
        self.workers = []
        self._files = count()
        self.create_topics()

    def create_topics(self):
        create_topics(self.cluster, self.partitions)

    def close(self):
        for worker in self.workers:
            worker.kill()

    def delete_topics(self):
        """Keeps a shared broker small."""
        for deleted in self.cluster.admin.delete_topics(
            [self.cluster.name(t) for t in topics.TOPICS]
        ).values():
            deleted.exception()

    def path(self, suffix):
        return self.folder / f"{self.prefix}-{next(self._files)}{suffix}"

    def cli(self, *args, status=0, module=None):
        """Runs a command, in this process unless it needs its own, as starting one is most of the cost.

        `module` may be a test's own, which rigs something and then runs the command line.
        """
        arguments = [*map(str, args), *self.options]
        if module is None and args[0] not in ("worker", "console"):  # those take over signals and logging
            done = _in_this_process(arguments)
        else:
            command = [sys.executable, "-m", module or "riskfuse", *arguments]
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=10 * PATIENCE_S, check=False
            )
        assert done.returncode == status, done.stderr + done.stdout[-2000:]
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def jsonl(self, *args, status=0):
        done = self.cli(*args, "--format", "jsonl", status=status)
        return [json.loads(line) for line in done.stdout.splitlines()]

    def worker(self, *args, module="riskfuse"):
        """`module` may be a test's own, which rigs the worker and then runs the command line."""
        command = [sys.executable, "-m", module, "worker", *map(str, args), *self.options]
        self.workers.append(WorkerProcess(command, self.path(".log")))
        return self.workers[-1]

    def apply_settings(self, settings):
        """Needs a running worker. Returns once every partition has the change and its handovers."""
        self.cli("settings", "apply", write_settings(self.path(".toml"), settings))
        self.wait()

    def set_up(self, settings):
        """Leaves the settings in force and no worker running."""
        worker = self.worker()
        self.apply_settings(settings)
        worker.stop()

    def publish_file(self, rows):
        self.cli("publish", write_events(self.path(".jsonl"), rows))

    def publish(self, rows):
        """As `publish_file`, without the cost of a file and a process."""
        with Publisher(self.cluster) as publisher:
            for row in rows:
                event = event_of(row)
                publisher.ask(event, PATIENCE_S) if row["type"] == "settings" else publisher.send(event)

    def produce(self, topic, partition, value, key=None, headers=None):
        """Writes bytes as they are, as a gateway with a fault would."""
        producer, failures = self.cluster.producer(), []
        producer.produce(
            self.cluster.name(topic),
            value,
            key,
            partition,
            lambda error, _: failures.append(error),
            headers=headers,
        )
        producer.flush(PATIENCE_S)
        assert failures == [None]

    def wait(self, timeout_s=PATIENCE_S):
        try:
            wait_until_processed(self.cluster, timeout_s)
        except Exception as error:
            error.add_note("\n".join(worker.log[-3000:] for worker in self.workers))
            raise

    def records(self, *names):
        """The committed records of these topics, or of the decision topics, as `tail` gives them."""
        found = batches(self.cluster, list(names or topics.DECISIONS), from_start=True, exit_at_end=True)
        return [text_form(record) for batch in found for record in batch]

    def stored(self, *names):
        """The committed records of these topics, raw, and sorted, as partitions arrive in any order."""
        with Reader(self.cluster) as reader:
            found = list(reader.read_all(topics.places(names, self.partitions)))
        return sorted(found, key=lambda stored: (names.index(stored.topic), stored.partition, stored.offset))
