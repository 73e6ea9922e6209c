"""What the topics and the workers' logs show of a deployment, before and after a fault."""

import re
import signal

from riskfuse.schemas.avro import wire
from riskfuse.streams import topics
from riskfuse.streams.kafka.reader import Reader
from riskfuse.streams.partition.journal import entries_in
from tests.faults.rig import STRUCK
from tests.support.deployment import until

_INPUTS = list(topics.SOURCES)


def rigged(deployment, *options):
    return deployment.worker(*options, module="tests.faults.rig")


def struck_dead(deployment, *options):
    """Runs a rigged worker until it kills itself."""
    worker = rigged(deployment, *options).await_log(STRUCK)
    assert worker.exit_status() == -signal.SIGKILL
    return worker


def running(worker):
    """The partitions that a worker last said it was running."""
    said = dict(re.findall(r"partition (\d+): (\w+)", worker.log))
    return {int(partition) for partition, word in said.items() if word == "running"}


def await_sharing(deployment, workers):
    """Until these workers, all of them and no other, run every partition."""

    def shared():
        for worker in workers:
            assert worker.process.poll() is None, worker.log
        shares = [running(worker) for worker in workers]
        sizes = [len(share) for share in shares]
        is_even = max(sizes) - min(sizes) <= 1
        return is_even and sorted(p for share in shares for p in share) == list(range(deployment.partitions))

    until(shared, f"{len(workers)} workers to share the partitions")


def restores(worker):
    """By partition: the entry that the worker last went on from, and how many it replayed to get there."""
    found = re.findall(r"partition (\d+): running from entry (\d+), (\d+) replayed", worker.log)
    return {int(partition): (int(entry), int(replayed)) for partition, entry, replayed in found}


def undecided(deployment, partitions=None):
    """How many input offsets lie beyond the committed journal."""
    cluster, total = deployment.cluster, 0
    with Reader(cluster) as reader:
        for partition in range(deployment.partitions) if partitions is None else partitions:
            last = reader.last(("journal", partition))
            head = wire.decode(last.value)[1] if last else {"positions": []}
            done = sum(head.get("checkpoints", [head])[0]["positions"])
            total += sum(cluster.ends([(topic, partition) for topic in _INPUTS]).values()) - done
    return total


def uncommitted(deployment, *names):
    """How many offsets of these topics wait for an open transaction."""
    cluster, places = deployment.cluster, topics.places(names, deployment.partitions)
    return sum(cluster.ends(places, with_open=True).values()) - sum(cluster.ends(places).values())


def decisions_of(deployment):
    """Every committed decision, in the order of its topic and partition, with the prefix taken out."""
    found = {}
    for stored in deployment.stored(*topics.DECISIONS):
        decision = wire.decode(stored.value)[1]
        decision["cause"]["topic"] = deployment.cluster.short(decision["cause"]["topic"])
        decision.pop("received_ts", None)  # the broker's time differs between two runs
        if decision.get("version") is not None:
            del decision["ts"]  # `settings apply` dates its request by the clock
        found.setdefault((stored.topic, stored.partition), []).append(decision)
    return found


def check_journal_has_each_input_once(deployment):
    with Reader(deployment.cluster) as reader:
        for partition in range(deployment.partitions):
            journaled, published = {topic: [] for topic in _INPUTS}, {topic: [] for topic in _INPUTS}
            for stored in reader.read_all([(topic, partition) for topic in ("journal", *_INPUTS)]):
                if stored.topic != "journal":
                    published[stored.topic].append(stored.offset)
                else:
                    for entry in entries_in(stored.value):
                        if entry.offset >= 0:  # a tick of the clock comes from no topic
                            journaled[_INPUTS[entry.source]].append(entry.offset)
            assert journaled == published, f"partition {partition} lost or repeated input"


def check_sound(deployment):
    """With a worker running: all input gets decided, once, and the journal proves every decision."""
    deployment.wait()
    deployment.cli("verify")
    check_journal_has_each_input_once(deployment)


def parked(worker, partition=0):
    """The cause and cure that a worker gives for parking a partition."""
    worker.await_log(f"partition {partition}: parked: ")
    assert worker.process.poll() is None, worker.log
    return re.findall(rf"partition {partition}: parked: (.*)", worker.log)[-1]


def last_words(worker):
    """The message of a worker that must stop by itself."""
    assert worker.exit_status() == 1, worker.log
    assert "Traceback" not in worker.log, worker.log
    return worker.log.splitlines()[-1]
